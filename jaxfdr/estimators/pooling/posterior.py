"""From a table of counts, a row per family, to the lfdr of each family and of its tests."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.estimators.pooling import kinds
from jaxfdr.estimators.pooling.bins import FAMILY_WIDTHS
from jaxfdr.estimators.pooling.calibration import shift_to_total
from jaxfdr.estimators.pooling.correlated_nulls import chances_of_wide_nulls, structures, wide_nulls
from jaxfdr.estimators.pooling.correlation import structure_weights
from jaxfdr.estimators.pooling.likelihood import MOST_TESTS, in_bins, log_densities, relative
from jaxfdr.estimators.pooling.prior import from_the_others, priors_by_size
from jaxfdr.solvers.arithmetic import divide, dot, fast_log

BLOCK = 256  # families that are held in memory under all the shapes at once
# The wide nulls are about 0.4 apart in z, and the mean of 25 tests has a standard error of half
# that. At a correlation of 1, no family counts for more tests.
_RESOLVED_TESTS = 25
# The wide nulls only come near the true ones, which costs them likelihood. Without this factor on
# their prior, the FDR of families is about 0.12 at level 0.1 under weak or mixed correlation.
_MISFIT = 3
_TINY = 1e-30


class PooledFit(NamedTuple):
    log_odds: Array  # that a test is null, by family and bin
    family_lfdr: Array  # the chance that a family holds no real effect
    correlation: Array  # within families: the mean over the fitted structures
    log_e_value: Array  # against the hypothesis that every test is null
    converged: Array


def fit_families(counts: Array, edges: Array, pi0: Array) -> PooledFit:
    """`pi0` is from one fit to all tests. The `edges` may have moved to suit rounded values."""
    of_structures = structure_weights(counts, edges)
    correlation = dot(of_structures[1:], jnp.asarray(structures().correlations, counts.dtype))
    of_nulls = dot(of_structures, jnp.asarray(chances_of_wide_nulls(), counts.dtype))
    model, tests = _Model(edges, of_nulls), counts.sum(axis=1, keepdims=True)
    discount = 1 / (1 + jnp.maximum(tests - 1, 0) * correlation / _RESOLVED_TESTS)

    evidence = _in_blocks(lambda rows: model.by_kind(model.likelihoods(rows)), counts * discount)
    by_size, converged = priors_by_size(evidence, tests[:, 0])

    def judge(counts: Array, discount: Array) -> tuple[Array, Array]:
        found = model.likelihoods(counts * discount)
        evidence = model.by_kind(found)
        prior = from_the_others(by_size, evidence, counts.sum(axis=1))
        prior /= jnp.sum(prior * evidence, axis=1, keepdims=True)
        none_real = jnp.exp(counts.sum(1, keepdims=True) * discount * model.log_pi0[None])
        family_lfdr = evidence[:, 0] * jnp.sum(prior * none_real, axis=1)
        return model.log_odds(found * model.by_shape(prior), discount), family_lfdr

    log_odds, family_lfdr = _in_blocks(judge, counts, discount)
    log_odds = _rising(log_odds, edges)
    shift = shift_to_total(log_odds, counts, pi0 * tests.sum() * jnp.diff(edges), correlation)
    # A family's odds go up as those of its likely effects do.
    real = counts * jax.nn.sigmoid(-log_odds)
    factor = jnp.exp(divide(dot(real, jnp.maximum(shift, 0)), real.sum(axis=1)))
    family_lfdr = jnp.minimum(family_lfdr, 1)
    family_lfdr *= factor / (factor * family_lfdr + 1 - family_lfdr)
    log_odds = _rising(log_odds + shift[None], edges)
    return PooledFit(log_odds, family_lfdr, correlation, log_e_value(counts, edges), converged)


def log_e_value(counts: Array, edges: Array) -> Array:
    """If all tests are null, the e-value's mean is at most 1, however a family's tests depend.

    That holds for each test's likelihood ratio, which falls with p; for its mean over a family;
    and for the product over independent families, of which some share is taken to be active.
    """
    signal = kinds.fine().signals.sum(axis=0, keepdims=True)
    ratios = jnp.exp(log_densities(in_bins(signal / signal.sum(), edges), edges))
    gains = divide(dot(counts, ratios - 1), counts.sum(axis=1, keepdims=True))
    shares = jnp.asarray(0.5 ** np.arange(1, 17), counts.dtype)
    return jax.nn.logsumexp(jnp.log1p(gains * shares[None]).sum(axis=0)) - math.log(len(shares))


class _Model:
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
        self._parts = jnp.hstack([null / both, signal / both, null, signal])
        self._log_density = log_densities(both, edges)
        chances = (
            jnp.repeat(of_nulls[0], len(fine.shares)),
            jnp.tile(_MISFIT * of_nulls[1:], len(coarse.shares)),
        )
        self._log_prior = jnp.log(jnp.concatenate(chances) + _TINY)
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

    def log_odds(self, posterior: Array, discount: Array) -> Array:
        """A test's own p must count once, and in the posterior it counts `discount` times.

        The mean of null / g adds nothing to that, and the ratio of the means adds one time.
        """
        parts = jnp.split(dot(posterior, self._parts) + _TINY, 4, axis=1)
        as_it_is, once_more = (fast_log(parts[i] / parts[i + 1]) for i in (0, 2))
        return discount * as_it_is + (1 - discount) * once_more


def _rising(log_odds: Array, edges: Array) -> Array:
    """With p. A bin without width has no say."""
    return lax.cummax(jnp.where(jnp.diff(edges)[None] > 0, log_odds, math.log(_TINY)), 1)


def _in_blocks(function: Callable[..., Any], *tables: Array) -> Any:
    rows = len(tables[0])
    size = min(rows, BLOCK)
    blocks = [jnp.pad(x, ((0, -rows % size), (0, 0))).reshape(-1, size, x.shape[1]) for x in tables]
    answers = lax.map(lambda block: function(*block), blocks)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:rows], answers)
