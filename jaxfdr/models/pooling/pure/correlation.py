"""How a family's null p-values lie if its tests are correlated, and how common each way is.

Correlated tests share a normal factor. Given the factor they are independent, but not uniform.
Averaged over the factor they are uniform again, so some families' nulls are as much too narrow as
others' are too wide. Real effects only widen a family, and that tells the two apart.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators import gaussian
from jaxfdr.models.pooling.pure import kinds
from jaxfdr.models.pooling.pure.kinds import (
    BINS,
    FAMILY_EDGES,
    FAMILY_WIDTHS,
    MOST_TESTS,
    in_bins,
    log_densities,
    nearest,
    one_sided,
    relative,
    two_sided,
)
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import repeat
from jaxfdr.solvers.newton import mixture_weights

_CORRELATIONS = 0.1, 0.22, 0.4, 0.6, 0.8, 0.92
_BLOCKS, _WITHIN_BLOCK, _DRAWS = (2, 5, 12), 0.85, 3
_NODES = 11  # of the factor
_UNIFORM_SHARE = 1e-3  # of every null, so that one test cannot rule a null out

_EM_STEPS = 50
# Made-up families: with independent tests, and with all the other structures together.
_INDEPENDENT, _CORRELATED = 1.0, 0.3


class Structures(NamedTuple):
    """Ways in which the tests of a family may be correlated."""

    correlations: np.ndarray  # the root mean square over its pairs of tests
    nulls: np.ndarray  # a row per value of the factors, of every structure: each bin's probability
    chances: np.ndarray  # of each such row, under each structure


@functools.cache
def structures() -> Structures:
    sizes, signed = np.linspace(0.2, 4.2, _NODES), np.linspace(-2.5, 4, _NODES)
    found = []
    for rho in _CORRELATIONS:
        loading, rest = np.sqrt([rho, 1 - rho])
        found += [
            (rho, two_sided(loading * sizes, rest), _normal_weights(sizes)),
            (rho, one_sided(loading * signed, rest), _normal_weights(signed)),
            (rho, _with_uneven_loadings(rho, sizes), _normal_weights(sizes)),
        ]
    found += [(_WITHIN_BLOCK / blocks**0.5, *_in_blocks(blocks)) for blocks in _BLOCKS]
    correlations, nulls, chances = zip(*found, strict=True)
    owner = np.repeat(np.eye(len(found)), [len(rows) for rows in nulls], axis=0)
    mixed = (1 - _UNIFORM_SHARE) * np.vstack(nulls) + _UNIFORM_SHARE * FAMILY_WIDTHS
    return Structures(np.array(correlations), mixed, owner * np.concatenate(chances)[:, None])


@functools.cache
def wide_nulls() -> np.ndarray:
    """The few nulls that tests are judged against. Row 0 is the uniform, and none is narrower.

    A narrow null looks just like valid, conservative p-values, whose tail may be uniform after all.
    """
    shifts = np.array([1, 1.4, 1.8, 2.2, 2.7, 3.3])[:, None]
    clusters = two_sided([2.2, 2.7, 3.2, 3.7], 0.45)
    nulls = [
        FAMILY_WIDTHS,
        two_sided(shifts, [0.45, 0.8]),
        two_sided(0, np.sqrt([1.15, 1.35, 1.65, 2.1, 2.8, 4, 6, 10])),
        one_sided(np.array([0.15, 0.35, 0.6, 0.9])[:, None], [0.6, 0.9]),
        *((1 - share) * FAMILY_WIDTHS + share * clusters for share in (0.08, 0.2, 0.5)),
    ]
    return _at_least_uniform(np.vstack([x.reshape(-1, BINS) for x in nulls]))


@functools.cache
def chances_of_wide_nulls() -> np.ndarray:
    """A row for independent tests, and one for each structure."""
    closest = nearest(_at_least_uniform(structures().nulls), wide_nulls())
    return np.vstack([np.eye(1, len(wide_nulls())), structures().chances.T @ closest])


def _with_uneven_loadings(rho: float, sizes: np.ndarray) -> np.ndarray:
    """The squared loadings have the mean `rho`, and spread as far as they can."""
    squares = rho + min(rho, 0.95 - rho) * np.linspace(-1, 1, 5)
    return two_sided(np.outer(sizes, np.sqrt(squares)), np.sqrt(1 - squares)).mean(axis=1)


def _in_blocks(blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Each block has a factor. The largest is on a grid, and the rest are drawn below it."""
    largest = np.linspace(0.3, 4, _NODES)
    within = 2 * gaussian.cdf((largest[1:] + largest[:-1]) / 2) - 1
    chances = np.diff(within**blocks, prepend=0, append=1)
    largest = np.repeat(largest, _DRAWS)[:, None]
    # Multiples of the golden ratio fill [0, 1] evenly, and need no seed.
    draws = np.arange(1, 1 + len(largest) * (blocks - 1)).reshape(blocks - 1, -1).T * 1.6180339887
    others = gaussian.quantile(0.5 + draws % 1 * (gaussian.cdf(largest) - 0.5))
    nulls = two_sided(_WITHIN_BLOCK**0.5 * np.hstack([largest, others]), (1 - _WITHIN_BLOCK) ** 0.5)
    return nulls.mean(axis=1), np.repeat(chances / _DRAWS, _DRAWS)


def _normal_weights(nodes: np.ndarray) -> np.ndarray:
    density = np.exp(-(nodes**2) / 2)
    return density / density.sum()


def _at_least_uniform(nulls: np.ndarray) -> np.ndarray:
    """Raised to the uniform below p = 0.05, and below the mode. The rest makes room for that."""
    mode = np.argmax(nulls / FAMILY_WIDTHS, axis=-1, keepdims=True)
    floor = FAMILY_WIDTHS * ((np.arange(BINS) < mode) | (FAMILY_EDGES[1:] < 0.05))
    rest = np.maximum(nulls - floor, _UNIFORM_SHARE * FAMILY_WIDTHS)
    return floor + rest * (1 - floor.sum(-1, keepdims=True)) / rest.sum(-1, keepdims=True)


def structure_weights(counts: Array, edges: Array) -> tuple[Array, Array]:
    """The share of families with independent tests, and then with each of the `structures`.

    It also says whether the fit converged.

    The real effects are a nuisance here. Their kinds get weights too, in the same EM iteration.
    """
    counts, stands_for = _representatives(counts * (counts.sum(axis=1, keepdims=True) > 1))
    counts /= jnp.maximum(counts.sum(axis=1, keepdims=True) / MOST_TESTS, 1)
    fine, coarse, correlated = kinds.fine(), kinds.coarse(), structures()
    stand_ins, chances = (
        jnp.asarray(x, counts.dtype) for x in (kinds.stand_ins(), correlated.chances)
    )
    mixed = (1 - coarse.shares)[:, None, None] * correlated.nulls + coarse.signals[:, None]
    shapes = in_bins(np.vstack([fine.independent, mixed.reshape(-1, BINS)]), edges)
    found = relative(dot(counts, log_densities(shapes, edges)))
    if_independent, rest = jnp.split(found, [len(fine.shares)], axis=1)
    if_correlated = dot(rest.reshape(-1, len(chances)), chances).reshape(len(counts), -1)

    def em_step(weights: tuple[Array, Array]) -> tuple[Array, Array]:
        of_kinds, of_structures = weights
        independent = of_structures[0] * of_kinds
        pairs = jnp.outer(dot(of_kinds, stand_ins), of_structures[1:])
        per_family = stands_for / (
            dot(if_independent, independent) + dot(if_correlated, pairs.ravel())
        )
        independent *= dot(per_family, if_independent)
        pairs *= dot(per_family, if_correlated).reshape(pairs.shape)
        through_stand_ins = dot(stand_ins, divide(pairs.sum(axis=1), dot(of_kinds, stand_ins)))
        of_kinds = independent + of_kinds * through_stand_ins + made_up[0]
        of_structures = jnp.append(independent.sum(), pairs.sum(axis=0)) + made_up[1]
        return of_kinds / of_kinds.sum(), of_structures / of_structures.sum()

    made_up = (
        _first_and_rest(1, 1, len(fine.shares), counts),
        _first_and_rest(_INDEPENDENT, _CORRELATED, 1 + chances.shape[1], counts),
    )
    start = made_up[0] / 2, _first_and_rest(0.5, 0.5, len(made_up[1]), counts)
    of_kinds = repeat(em_step, start, _EM_STEPS)[0]
    # EM is slow to tell a weak correlation from none.
    by_kind = if_correlated.reshape(len(counts), len(coarse.shares), -1)
    evidence = dot(if_independent, of_kinds), dot(dot(of_kinds, stand_ins), by_kind)
    cost = jnp.full_like(made_up[1], stands_for.sum() + made_up[1].sum())
    return mixture_weights(jnp.column_stack(evidence).T, stands_for, made_up[1], cost)


def correlation_in_blocks(of_structures: Array) -> Array:
    """The part of the mean correlation that comes from blocks of tests, as under linkage."""
    blocks = slice(-len(_BLOCKS), None)
    correlations = jnp.asarray(structures().correlations[blocks], of_structures.dtype)
    return dot(of_structures[blocks], correlations)


def _first_and_rest(first: float, rest: float, size: int, like: Array) -> Array:
    """`rest` is shared evenly."""
    return jnp.asarray(np.append(first, np.full(size - 1, rest / (size - 1))), like.dtype)


def _representatives(counts: Array) -> tuple[Array, Array]:
    """Families at even steps from the widest to the narrowest, and how many each stands for."""
    size = min(len(counts), int(np.clip(len(counts) // 8, 256, 2048)))
    tests, used = counts.sum(axis=1), jnp.sum(counts.any(axis=1), dtype=counts.dtype)
    bin_sums = dot(counts, jnp.arange(BINS, dtype=counts.dtype))
    narrowness = divide(bin_sums - tests * divide(bin_sums.sum(), tests.sum()), jnp.sqrt(tests))
    step = jnp.maximum(used / size, 1)
    ranks = jnp.floor((jnp.arange(size, dtype=counts.dtype) + 0.5) * step)
    order = jnp.argsort(jnp.where(tests > 0, narrowness, jnp.inf))
    return counts[order[ranks.astype(jnp.int32)]], jnp.where(ranks < used, step, 0)
