"""From a table of counts, a row per family, to the lfdr of each family and of its tests."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.estimators.neighbours import RANKS, Neighbours, count_neighbours, counted_fdr, rank_of
from jaxfdr.models.pooling.pure import kinds
from jaxfdr.models.pooling.pure.correlation import (
    chances_of_wide_nulls,
    correlation_in_blocks,
    structure_weights,
    structures,
    wide_nulls,
)
from jaxfdr.models.pooling.pure.kinds import (
    FAMILY_WIDTHS,
    MOST_TESTS,
    Places,
    in_bins,
    log_densities,
    relative,
)
from jaxfdr.models.pooling.pure.limits import (
    family_q_values,
    least_log_odds,
    log_e_value,
    shift_to_total,
)
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.compiler import fast_log
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import blocks, in_blocks, repeat
from jaxfdr.solvers.newton import mixture_weights

BLOCK = 256  # families that are held in memory under all the shapes at once
# The wide nulls are about 0.4 apart in z, and the mean of 25 tests has a standard error of half
# that. At a correlation of 1, no family counts for more tests.
_RESOLVED_TESTS = 25

# The wide nulls only come near the true ones, which costs them likelihood. Without this factor on
# their prior, the FDR of families is about 0.12 at level 0.1 under weak or mixed correlation.
_MISFIT = 3
STAND_IN_FROM = 0.5  # of p
TINY = 1e-30
_USUAL_LEVELS = 0.2  # a larger Bonferroni value finds nothing, and would flatter a null

# Made-up families: without any effect, and of all the other kinds together. A small share of weak
# effects is hard to tell from none, and this decides it for none.
_IDLE, _ACTIVE = 5.0, 1.0
_SIZE_CLASSES = 12  # by powers of 2
# A family counts a quarter as much for families of twice or half its size.
_NEARNESS = 0.25 ** abs(np.arange(_SIZE_CLASSES)[:, None] - np.arange(_SIZE_CLASSES))
_MOST_FOR_THE_START = 4096  # families; Newton's method holds several copies of their evidence
_EM_STEPS = 10


class PooledFit(NamedTuple):
    log_odds: Array  # that a test is null, by family and bin
    if_moved: Array  # the same for one of the family's stand-ins for nulls, were it moved there
    family_lfdr: Array  # the chance that a family holds no real effect
    family_q: Array  # from its own p-value
    correlation: Array  # within families: the mean over the fitted structures
    log_e_value: Array  # against the hypothesis that every test is null
    neighbours: Neighbours
    converged: Array


def fit_counts(
    counts: Array, least_p: Array, edges: Array, places: Places, pi0: Array
) -> PooledFit:
    """`pi0` is from one fit to all tests. The `edges` may have moved to suit rounded values."""
    of_structures, found_structures = structure_weights(counts, edges)
    correlation = dot(of_structures[1:], jnp.asarray(structures().correlations, counts.dtype))
    of_nulls = dot(of_structures, jnp.asarray(chances_of_wide_nulls(), counts.dtype))
    model, tests = FamilyShapes(edges, of_nulls), counts.sum(axis=1, keepdims=True)
    discount = 1 / (1 + jnp.maximum(tests - 1, 0) * correlation / _RESOLVED_TESTS)

    evidence = in_blocks(lambda x: model.by_kind(model.likelihoods(x)), [counts * discount], BLOCK)
    by_size, found_prior = priors_by_size(evidence, tests[:, 0])

    def judge(counts: Array, discount: Array) -> tuple[Array, ...]:
        found = model.likelihoods(counts * discount)
        evidence = model.by_kind(found)
        prior = from_the_others(by_size, evidence, counts.sum(axis=1))
        prior /= jnp.sum(prior * evidence, axis=1, keepdims=True)
        none_real = jnp.exp(counts.sum(1, keepdims=True) * discount * model.log_pi0[None])
        family_lfdr = evidence[:, 0] * jnp.sum(prior * none_real, axis=1)
        return *model.log_odds(found * model.by_shape(prior), discount), family_lfdr

    log_odds, if_moved, family_lfdr = in_blocks(judge, (counts, discount), BLOCK)
    log_odds = rising(log_odds, edges)
    shift = shift_to_total(log_odds, counts, pi0 * tests.sum() * jnp.diff(edges), correlation)
    # A family's odds go up as those of its likely effects do.
    real = counts * jax.nn.sigmoid(-log_odds)
    factor = jnp.exp(divide(dot(real, jnp.maximum(shift, 0)), real.sum(axis=1)))
    family_lfdr = jnp.minimum(family_lfdr, 1)
    family_lfdr *= factor / (factor * family_lfdr + 1 - family_lfdr)
    log_odds = rising(log_odds + shift[None], edges)

    if_moved = rising(rising(if_moved, edges) + shift[None], edges)
    least = least_log_odds(log_odds, counts, correlation_in_blocks(of_structures))
    log_odds, if_moved = (rising(jnp.maximum(x, least), edges) for x in (log_odds, if_moved))
    by_block = lax.map(
        lambda block: count_moved(block[0], block[1], edges, places),
        blocks((if_moved, dot(counts, model.window)), BLOCK),
    )
    neighbours = Neighbours(*(x.sum(axis=0) for x in by_block))
    log_e, converged = log_e_value(counts, edges), found_structures & found_prior
    family_q = family_q_values(counts, edges, least_p)
    family_lfdr = jnp.maximum(family_lfdr, family_q)
    return PooledFit(
        log_odds, if_moved, family_lfdr, family_q, correlation, log_e, neighbours, converged
    )


class PooledRates(NamedTuple):
    """From a test's log odds and its p to its rates. It takes JAX's arrays or NumPy's."""

    floors: Any  # the counted FDR at each rank
    log_e_value: Any
    least_q: Any  # of all the tests' Benjamini-Hochberg values
    tests: Any

    @classmethod
    def of(cls, fit: PooledFit, log_odds: Any, counts: Any, least_q: Any, tests: Any) -> Self:
        floors = counted_fdr(fit.neighbours, histogram(rank_of(log_odds), counts, RANKS))
        return cls(floors, fit.log_e_value, least_q, tests)

    def limited(self, rate: Any, p: Any) -> Any:
        """At least a p-value for "all is noise", and at most the test's own Bonferroni value.

        That p-value is Simes's, the least Benjamini-Hochberg value, or else ten over the e-value.
        So on noise the chance of any lfdr under a level is at most 1.1 times the level. And a lone
        strong test is found whatever its family.
        """
        xp, bonferroni = rate.__array_namespace__(), self.tests * p
        least = xp.minimum(self.least_q, 10 * xp.exp(-self.log_e_value))
        return xp.maximum(
            xp.minimum(rate, xp.where(bonferroni > _USUAL_LEVELS, 1, bonferroni)), least
        )

    def of_tests(self, log_odds: Any, p: Any) -> tuple[Any, Any]:
        """The lfdr, and the least FDR of a list with the test."""
        xp, floor = p.__array_namespace__(), self.floors[rank_of(log_odds)]
        odds = xp.exp(log_odds.clip(max=80))
        return self.limited(xp.maximum(odds / (1 + odds), floor), p), self.limited(floor, p)


def count_moved(log_odds: Array, stand_ins: Array, edges: Array, places: Places) -> Neighbours:
    """Each row of `log_odds` has so many `stand_ins`, which are moved to each of the `places`."""
    table = rising(log_odds, edges)
    low, high = table[:, places.left], table[:, places.right]
    chances = places.widths[None] / jnp.sum(jnp.diff(edges) * (edges[1:] > STAND_IN_FROM))
    return count_neighbours(low + places.fraction[None] * (high - low), chances, stand_ins)


def rising(log_odds: Array, edges: Array) -> Array:
    """With p. A bin without width has no say."""
    return lax.cummax(jnp.where(jnp.diff(edges)[None] > 0, log_odds, math.log(TINY)), 1)


class FamilyShapes:
    """The shapes: each fine kind with a uniform null, then each coarse kind with each wide null."""

    def __init__(self, edges: Array, of_nulls: Array) -> None:
        fine, coarse, wide = kinds.fine(), kinds.coarse(), wide_nulls()[1:]
        nulls = (
            np.outer(1 - fine.shares, FAMILY_WIDTHS),
            np.kron((1 - coarse.shares)[:, None], wide),
        )
        signals = fine.signals, np.repeat(coarse.signals, len(wide), axis=0)
        null, signal = (in_bins(np.vstack(parts), edges) for parts in (nulls, signals))
        both = null + signal
        self.window = (edges[1:] > STAND_IN_FROM).astype(edges.dtype)
        in_window = dot(both, self.window)[:, None]
        pairs = ((null / x, signal / x) for x in (both, 1, in_window))
        self._parts = jnp.hstack([part for pair in pairs for part in pair])
        self._log_density = log_densities(both, edges)
        chances = (
            jnp.repeat(of_nulls[0], len(fine.shares)),
            jnp.tile(_MISFIT * of_nulls[1:], len(coarse.shares)),
        )
        self._log_prior = jnp.log(jnp.concatenate(chances) + TINY)
        self._stand_ins, self._wide = jnp.asarray(kinds.stand_ins(), edges.dtype), len(wide)
        self.log_pi0 = jnp.asarray(np.log1p(-fine.shares), edges.dtype)

    def likelihoods(self, counts: Array) -> Array:
        tests = counts.sum(axis=1, keepdims=True)
        uniform, wide = jnp.split(dot(counts, self._log_density), [len(self._stand_ins)], axis=1)
        # A large family would take a wide null for any small flaw in the kinds.
        lead = jnp.maximum(wide.max(1, keepdims=True) - uniform.max(1, keepdims=True), 0)
        wide -= lead * (1 - MOST_TESTS / jnp.maximum(tests, MOST_TESTS))
        wide = jnp.where(tests > 1, wide, -jnp.inf)  # one test has nothing to be correlated with
        return relative(jnp.hstack([uniform, wide]) + self._log_prior[None])

    def by_kind(self, by_shape: Array) -> Array:
        uniform, wide = jnp.split(by_shape, [len(self._stand_ins)], axis=1)
        return uniform + dot(wide.reshape(len(wide), -1, self._wide).sum(axis=2), self._stand_ins.T)

    def by_shape(self, weights: Array) -> Array:
        return jnp.hstack([weights, jnp.repeat(dot(weights, self._stand_ins), self._wide, axis=1)])

    def log_odds(self, posterior: Array, discount: Array) -> tuple[Array, ...]:
        """Of a test in each bin; and of one of the family's stand-ins, were it moved there.

        A test's own p must count once, and in the posterior it counts `discount` times. The mean
        of null / g adds nothing to that, and the ratio of the means adds one time.
        """
        parts = jnp.split(dot(posterior, self._parts) + TINY, 6, axis=1)
        as_it_is, once_more, moved = (fast_log(parts[i] / parts[i + 1]) for i in (0, 2, 4))
        return tuple(discount * x + (1 - discount) * once_more for x in (as_it_is, moved))


def priors_by_size(evidence: Array, tests: Array) -> tuple[Array, Array]:
    """How many families of each kind each size class has seen, and whether the fit converged.

    `evidence` is each family's likelihood under each kind. Families of like size count most, since
    large families often differ from small ones.
    """
    made_up = jnp.asarray(_made_up_families(), evidence.dtype)
    is_used = (tests > 0).astype(tests.dtype)
    some = slice(None, None, -(-len(tests) // _MOST_FOR_THE_START))
    cost = jnp.full_like(made_up, is_used[some].sum() + made_up.sum())
    overall, converged = mixture_weights(evidence[some].T, is_used[some], made_up, cost)

    members = (
        jax.nn.one_hot(_size_class(tests), _SIZE_CLASSES, dtype=tests.dtype) * is_used[:, None]
    )
    nearness = jnp.asarray(_NEARNESS, tests.dtype)

    def em_step(weights: Array) -> Array:
        per_family = members / dot(evidence, weights.T)
        return dot(nearness, weights * dot(per_family.T, evidence)) + made_up[None]

    return repeat(em_step, jnp.tile(overall, (_SIZE_CLASSES, 1)), _EM_STEPS), converged


def from_the_others(by_size: Array, evidence: Array, tests: Array) -> Array:
    """Each family's prior, up to a factor. Left in, a lucky one would vouch for itself."""
    weights = by_size[_size_class(tests)]
    own = weights * evidence
    least = jnp.asarray(_made_up_families(), evidence.dtype)[None]
    return jnp.maximum(weights - own / own.sum(axis=1, keepdims=True), least)


def _size_class(tests: Array) -> Array:
    return jnp.clip(jnp.log2(tests + 0.5), 0, _SIZE_CLASSES - 1).astype(jnp.int32)


def _made_up_families() -> np.ndarray:
    """Many weak effects look like fewer, stronger ones. The smaller share is the safer guess."""
    active = (1 - kinds.fine().shares[1:]) ** 2
    return np.append(_IDLE, _ACTIVE * active / active.sum())
