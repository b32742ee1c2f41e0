"""The correlation of the studies' noise, as from shared samples. It shows in the weakest tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.models.studies.pure.bins import BINS, STUDY_EDGES, z_edges
from jaxfdr.models.studies.pure.rows import STAND_IN_FROM, pairs_of
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import repeat

# The bins with |z| up to 2. The one next to 0 is left out: it may hold rows that were not tested.
WEAK = np.flatnonzero((STUDY_EDGES[:-1] > 0.04) & (STUDY_EDGES[1:] < 1)).astype(np.int32)
FEWEST_WEAK = 50  # tests that two studies need in common, to estimate their correlation
_CORRELATIONS = np.linspace(-0.96, 0.96, 193)
_LARGEST_LOADING = 0.98
NODES = 1, 7, 15, 41  # of the shared factor
_NEGLIGIBLE = 0.03  # correlation; it moves a null z by under a tenth of its SD
_ALIKE, _COMPARED = 0.3, 256


class Overlap(NamedTuple):
    """Each study's noise is its loading times a shared normal factor, plus noise of its own."""

    correlation: Array
    loadings: Array
    own_sd: Array
    excess: Array  # of the variance, for correlation that one factor cannot describe
    error: Array  # the typical SD of an estimated correlation

    @property
    def reach(self) -> Array:
        """How far out the factor matters: further, the more of a large z it can explain."""
        return 3 + 2.5 * abs(self.loadings).max()

    @property
    def nodes(self) -> Any:
        """Of NODES, enough for steps of 1.4 SDs of the factor, given all the studies' noise."""
        xp = self.loadings.__array_namespace__()
        precision = 1 + xp.sum((self.loadings / self.own_sd) ** 2)
        is_negligible = xp.abs(xp.triu(self.correlation, 1)).max() < _NEGLIGIBLE
        needed = xp.where(is_negligible, 1, 1 + 2 * self.reach * xp.sqrt(precision) / 1.4)
        return xp.asarray(NODES)[xp.sum(needed > xp.asarray(NODES[:-1], needed.dtype))]


def are_copies(first: Any, second: Any, to_z: Callable[[Any], Any]) -> Any:
    """Whether two studies' p mostly agree more closely than distinct samples could.

    Noise with a correlation of 0.9 puts half of the |z| within 0.3, and unlike effects only move
    them apart. Tests that are weak in both, or at the floor of both, agree in any case. It takes
    JAX's arrays or NumPy's.
    """
    xp = first.__array_namespace__()
    is_above_floor = (first > xp.nanmin(first)) | (second > xp.nanmin(second))
    telling = xp.cumsum((xp.minimum(first, second) < STAND_IN_FROM) & is_above_floor)
    ranks = xp.arange(_COMPARED, dtype=telling.dtype) * (telling[-1] // _COMPARED + 1) + 1
    some, is_used = xp.searchsorted(telling, ranks) % len(first), ranks <= telling[-1]
    one, other = (to_z(xp.where(is_used, p[some], 1)) for p in (first, second))
    alike, compared = (
        x.sum(dtype=one.dtype) for x in (is_used & (abs(one - other) < _ALIKE), is_used)
    )
    return alike > (compared + 3 * xp.sqrt(compared)) / 2


def has_lost_signs(p: Any, z: Any) -> Any:
    """Of one study. Were the nulls all on one side, their signs would always agree."""
    up, down = (((p > 0.5) & side).sum(axis=0, dtype=p.dtype) for side in (z > 0, z < 0))
    return (abs(up - down) > 0.8 * (up + down)) & ((up - down) ** 2 > 16 * (up + down))


def correlations(tables: Array, edges: Array, *, signed: bool) -> tuple[Array, Array]:
    """From the cross table of each pair of studies: their matrix, and its typical error."""
    pairs = pairs_of(len(edges))
    means, errors = lax.map(lambda x: pair_correlation(*x, signed=signed), (tables, edges[pairs]))
    upper = jnp.zeros((len(edges),) * 2, means.dtype).at[tuple(pairs.T)].set(means)
    return upper + upper.T + jnp.eye(len(edges), dtype=means.dtype), jnp.median(errors)


def with_hidden(seen: Array, modelled: Array) -> Array:
    """Real effects that look weak have unlucky noise, and hide some correlation.

    The same estimate from the fitted model's own tables shows how much. If it is negligible, the
    answer is what was `seen`.
    """
    hidden = jnp.sign(seen) * (seen - modelled)
    matters = (hidden * (abs(seen) > _NEGLIGIBLE)).max() > _NEGLIGIBLE / 2
    return jnp.sign(seen) * jnp.minimum(abs(seen) + matters * hidden.clip(0), 1)


def pair_correlation(counts: Array, edges: Array, *, signed: bool) -> tuple[Array, Array]:
    """Its posterior mean and SD, from two studies' cross table and their two rows of edges.

    A normal density is its margins times exp(z z' rho / (1 - rho²)). The margins are left free, for
    nulls that are not uniform. Without signs, cosh takes the place of exp.
    """
    # A slice, since JAX 0.7.2 scrambles columns that are gathered from a constant.
    middles = z_edges((edges[:, :-1] + edges[:, 1:])[:, WEAK[0] : WEAK[-1] + 1] / 2)
    weak = np.append(WEAK, BINS + WEAK) if signed else WEAK
    counts, z = counts[weak][:, weak], jnp.hstack([-middles, middles]) if signed else middles
    rho = jnp.asarray(_CORRELATIONS if signed else _CORRELATIONS[_CORRELATIONS >= 0], counts.dtype)

    def log_likelihood(rho: Array) -> Array:
        products = jnp.outer(z[0], z[1]) * rho / (1 - rho**2)
        logs = products if signed else jnp.logaddexp(products, -products)
        logs -= (z[0][:, None] ** 2 + z[1][None] ** 2) * rho**2 / (1 - rho**2) / 2

        def match_margins(table: Array) -> Array:
            table *= divide(counts.sum(1), table.sum(1))[:, None]
            return table * divide(counts.sum(0), table.sum(0))[None]

        fitted = repeat(match_margins, jnp.exp(logs), 15)
        return jnp.sum(counts * jnp.log(jnp.maximum(fitted, 1e-30)))

    chances = jax.nn.softmax(jax.vmap(log_likelihood)(rho) + 2 * jnp.log1p(-jnp.abs(rho)))
    mean = dot(chances, rho)
    sd = jnp.sqrt(dot(chances, (rho - mean) ** 2))
    return jnp.where(counts.sum() < FEWEST_WEAK, 0, mean), sd


def one_factor(correlation: Array, error: Array) -> Overlap:
    """By the principal-axis method.

    What the factor leaves out is added to every variance, beyond its sampling error. The noise that
    is assumed is then in no direction narrower than the true one.
    """
    identity = jnp.eye(len(correlation), dtype=correlation.dtype)
    between = correlation * (1 - identity)

    def principal_axis(loadings: Array) -> Array:
        value, vector = _top_eigenpair(between + identity * loadings[None] ** 2)
        return (jnp.sqrt(jnp.maximum(value, 0)) * vector).clip(-_LARGEST_LOADING, _LARGEST_LOADING)

    loadings = repeat(principal_axis, jnp.sqrt(jnp.abs(between).max(axis=1)), 20)
    left_out = _top_eigenpair(between - jnp.outer(loadings, loadings) * (1 - identity))[0]
    excess = jnp.maximum(left_out - 2 * error * len(correlation) ** 0.5, 0)
    return Overlap(correlation, loadings, jnp.sqrt(1 - loadings**2 + excess), excess, error)


def _top_eigenpair(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values[-1], vectors[:, -1] * jnp.where(vectors[0, -1] < 0, -1, 1)
