"""Lists whose FDR is a theorem. docs/guarantees.md has their assumptions, sources and proofs.

Each rule gives every test a score, and `stepped_up` makes the list. A p of NaN is missing. The
rules take JAX's arrays or NumPy's.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.base.lists import stepped_up
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.fixed_point import halved

LAMBDA = 0.5  # Storey's
FOLDS = 5
_LOG_ODDS_RANGE, _HALVINGS = (-10.0, 30.0), 16
_SHARPNESS = 4  # per unit of log odds: a list then ends over about one bin


def benjamini_hochberg(p: Any, level: Any, tests: Any = None) -> Any:
    """`tests` is how many were run, if more than are given."""
    xp = p.__array_namespace__()
    return stepped_up(p * (tests or xp.sum(~xp.isnan(p), dtype=p.dtype)), level)


def harmonic_number(tests: int) -> float:
    """At the level over this, Benjamini-Hochberg holds under any dependence."""
    return float(np.sum(1 / np.arange(1, tests + 1)))


def null_count(large: Any) -> Any:
    """From the number of p above λ. With one more, its inverse is not too large on average."""
    return (1 + large) / (1 - LAMBDA)


def storey(p: Any, level: Any) -> Any:
    """Storey, Taylor and Siegmund (2004)."""
    xp = p.__array_namespace__()
    nulls = null_count(xp.sum(p > LAMBDA, dtype=p.dtype))
    return stepped_up(xp.where(p <= LAMBDA, nulls * p, xp.inf), level)


def censoring(level: Any) -> Any:
    """τ: no larger p is listed, and no learner can tell the smaller ones apart.

    Where effects are dense, a list reaches past p = level. A larger τ would hide more
    from the learner.
    """
    return 2 * level + (2 * level > LAMBDA) * (LAMBDA - 2 * level)


def folds_of(columns: list[Any], p: Any) -> Any:
    """The tests are dealt out in the order of their covariates. A missing one is in no fold.

    Ties are shuffled, always alike. Left in the order of the rows, a table that is sorted by p
    would give each fold a likeness of the others.
    """
    xp = p.__array_namespace__()
    places = xp.arange(len(p), dtype=np.uint32)
    order = xp.lexsort((_scrambled(places), *columns[::-1], xp.isnan(p)))
    return xp.where(xp.isnan(p), -1, xp.argsort(order).astype(np.int32) % FOLDS)


def _scrambled(x: Any) -> Any:
    """A one-to-one hash of 32-bit numbers, with MurmurHash3's constants."""
    x = x + np.uint32(1)
    for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1):
        x = (x ^ (x >> shift)) * np.uint32(factor)
    return x


def for_learning(p: Any, folds: Any, fold: Any, level: Any) -> tuple[Any, Any]:
    """All that a fold's weights may rest on: the other folds' censored p, and which those are."""
    xp, tau, where = p.__array_namespace__(), censoring(level), (folds >= 0) & (folds != fold)
    return xp.where(where, xp.where(p <= tau, tau / 2, p), 1), where


def cross_weighted(p: Any, folds: Any, level: Any, weights_for: Callable[[int], Any]) -> Any:
    """Ignatiadis and Huber (2021), with censoring, and with Storey's count in each fold.

    A weight that is NaN or negative counts as 0. A fold that has no other gets equal weights.
    """
    xp = p.__array_namespace__()
    scores, tests = xp.full_like(p, xp.inf), xp.sum(folds >= 0, dtype=p.dtype)
    for fold in range(FOLDS):
        own, given = folds == fold, weights_for(fold)
        weights = xp.where(own & (given > 0), xp.minimum(given, xp.finfo(p.dtype).max ** 0.5), 0)
        weights = xp.where(weights.max() > 0, weights, own)
        weights /= xp.where(own.any(), weights.max(), 1)
        nulls = null_count(xp.sum(weights * (p > LAMBDA)))
        per_p = nulls * tests / xp.maximum(xp.sum(own, dtype=p.dtype), 1)
        can_pass = (weights > 1e-30) & (p <= censoring(level))
        scores = xp.where(can_pass, p * per_p / xp.where(can_pass, weights, 1), scores)
    return stepped_up(scores, level)


def as_censored(mass: Array, edges: np.ndarray, level: Array) -> Array:
    """Along the last axis, the bins that reach below τ are all added to the first."""
    lower = jnp.asarray(edges[:-1], mass.dtype)
    is_censored = jnp.broadcast_to(lower <= censoring(level), mass.shape)
    total = jnp.sum(mass * is_censored, axis=-1)
    return (mass * ~is_censored).at[..., 0].set(total)


def thresholds(null: Array, real: Array, tests: Array, edges: np.ndarray, level: Array) -> Array:
    """The weights that a model gives: for each row of tests, the p at which their list would end.

    A row has so many `tests`. Each is in each bin with the chances `null` and `real`.
    """
    lower, widths = (jnp.asarray(x[None], null.dtype) for x in (edges[:-1], np.diff(edges)))
    below_tau = jnp.clip((censoring(level) - lower) / widths, 0, 1)
    log_odds = jnp.log(real + 1e-30) - jnp.log(null + 1e-30)

    def listed(limit: Array) -> Array:
        return below_tau * jax.nn.sigmoid(_SHARPNESS * (log_odds - limit))

    def is_low(limit: Array) -> Array:
        shares = listed(limit)
        false, true = (dot(tests, shares * x).sum() for x in (null, real))
        return false > level * jnp.maximum(false + true, 1)

    low, high = (jnp.full_like(level, x) for x in _LOG_ODDS_RANGE)
    return jnp.sum(listed(halved(is_low, low, high, _HALVINGS)[1]) * widths, axis=1)
