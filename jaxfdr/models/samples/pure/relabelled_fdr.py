"""The list: Benjamini and Hochberg's, on p-values that are read against their relabellings."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.calibration import calibrated
from jaxfdr.estimators.decisions import qvalue
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.cells import BIN_EDGES
from jaxfdr.solvers.arithmetic import divide, dot, running_total
from jaxfdr.solvers.counting import histogram

_THIN = 0.2  # the centile of the relabellings' large p-values that counts as all null
_STRATA, _SMALL_P, _LEAST_WEIGHT = 8, 0.05, 0.1


@pytree
class RelabelledFdr:
    """The outcome of `relabelled_fdr`.

    Attributes:
        fdr: The FDR of the list that ends at each test.
        pi0: The share of true nulls.
        weights: Each test's weight, from its covariate. Their mean is 1.
        weighted_p: Each p, after its weight.
        weighted_pi0: The nulls' share of the weights.
        counts: Each relabelling's weighted p below (k / 256)⁸, for k from 0 to 256.
    """

    fdr: Array
    pi0: Array
    weights: Array
    weighted_p: Array
    weighted_pi0: Array
    counts: Array


@jit
def relabelled_fdr(
    p: ArrayLike, relabelled: ArrayLike, covariate: ArrayLike | None = None
) -> RelabelledFdr:
    """Each test's FDR, where the tests are correlated and their p-values may be miscalibrated.

    A p is raised to the share of all relabelled p that are as small. It is never lowered, since
    noise that follows the tested term is missing from the residuals, just when it matters. pi0 is
    the number of p above 0.5, over the 20th centile of that number in the relabellings.

    Args:
        p: The p-values. NaN is a missing value.
        relabelled: A row of the same tests for each relabelling, as from `relabelled_tests`.
        covariate: A number for each test. If the small p follow it more than in any relabelling,
            each eighth of the tests is weighted by its excess of them.

    >>> p = jax.random.uniform(jax.random.key(0), (51, 1000)).at[0, :100].multiply(1e-4)
    >>> bool((jaxfdr.relabelled_fdr(p[0], p[1:]).fdr[:100] <= 0.05).all())
    True
    """
    p, relabelled = jnp.asarray(p), jnp.asarray(relabelled)
    if p.ndim != 1 or relabelled.shape[1:] != p.shape:
        raise ValueError(f"relabelled needs rows of shape {p.shape}, not {relabelled.shape[1:]}")
    tested = ~jnp.isnan(p)
    weights = 1.0 * tested if covariate is None else _weights(p, relabelled, jnp.asarray(covariate))
    weights = weights.astype(p.dtype)
    both = jnp.stack([tested, weights]).astype(relabelled.dtype)

    def count(row: Array) -> tuple[Array, Array]:
        bins = cells.cell_of(_weighted(row, both[1])) // cells.MERGED
        counts = histogram(bins, both[0] * ~jnp.isnan(row), len(BIN_EDGES) - 1)
        return counts.astype(p.dtype), dot(both, row > 0.5)

    counts, large = lax.map(count, relabelled)
    counts, weighted_p = running_total(counts), _weighted(p, weights)
    thin = jnp.quantile(large, _THIN, axis=0).astype(p.dtype)
    pi0, weighted_pi0 = jnp.minimum((1 + dot(both, p > 0.5)) / thin, 1)
    fdr = qvalue(raised(weighted_p, counts), weighted_pi0)
    return RelabelledFdr(
        fdr, pi0, jnp.where(tested, weights, jnp.nan), weighted_p, weighted_pi0, counts
    )


def raised(p: Any, counts: Any) -> Any:
    """As far as the relabellings plainly show. It takes JAX's arrays or NumPy's.

    Under correlation their total rests on a few wide ones, and that part of its error is taken off.
    """
    xp = counts.__array_namespace__()
    error = xp.sqrt(xp.maximum(counts.var(axis=0) - counts.mean(axis=0), 0) * len(counts))
    through = xp.maximum.accumulate(xp.maximum(counts.sum(axis=0) - Z_95 * error, 0))
    return xp.maximum(calibrated(p, BIN_EDGES, through), p)


def _weighted(p: Array, weights: Array) -> Array:
    """About p / weight where that is small, and never above 1."""
    return lax.cond(jnp.any(weights > 1), lambda: -jnp.expm1(jnp.log1p(-p) / weights), lambda: p)


def _weights(p: Array, relabelled: Array, covariate: Array) -> Array:
    tested = ~jnp.isnan(p)
    edges = jnp.nanquantile(jnp.where(tested, covariate, jnp.nan), jnp.arange(1, _STRATA) / _STRATA)
    strata = jnp.sum(covariate[None] > edges[:, None], axis=0)
    members = jnp.asarray(
        (strata[None] == jnp.arange(_STRATA)[:, None]) & tested[None], jnp.float32
    )
    small = lax.map(lambda row: dot(members, row <= _SMALL_P), relabelled)
    small, sizes = jnp.vstack([dot(members, p <= _SMALL_P), small]), members.sum(axis=1)
    shares = divide(small - small[1:].mean(axis=0, keepdims=True), sizes[None])
    # Correlation also moves the tests of one stratum together, and more small p vary more.
    spreads = jnp.var(shares, axis=1, where=sizes[None] > 0) / jnp.maximum(small.sum(axis=1), 1)
    helps = (spreads[0] > spreads[1:].max()) & (shares[0].max() > 0)
    weights = jnp.maximum(shares[0], _LEAST_WEIGHT * shares[0].clip(0).mean())
    return tested * jnp.where(helps, divide(weights * sizes.sum(), dot(weights, sizes))[strata], 1)
