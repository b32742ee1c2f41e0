"""From p-values or the lfdr to a list, or to a rate for each test below which it is listed."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators.base.lists import least_nulls, stepped_up
from jaxfdr.estimators.base.sample import as_vector
from jaxfdr.solvers.arithmetic import least_from_here
from jaxfdr.solvers.compiler import take
from jaxfdr.solvers.sorting import order_of


@jit
def step_up(
    p: ArrayLike,
    fdr: ArrayLike,
    pi0: ArrayLike = 1.0,
    weights: ArrayLike | None = None,
    where: ArrayLike | None = None,
) -> Array:
    """Benjamini and Hochberg's list, as a mask. It needs no sort.

    It holds the k tests with the least p / weight, for the largest k at which the k-th is at most
    k fdr / (pi0 n). A p outside [0, 1], or any other bad value, leaves the list empty.

    Args:
        p: The p-values, a 1-D array. NaN is a missing value.
        fdr: The level.
        pi0: The share of true nulls. 1 + 1/2 + ... + 1/n gives Benjamini and Yekutieli's list.
        weights: One for each test. They are used as given, and not rescaled. For the FDR to hold,
            they must average at most 1, or be e-values, and must not depend on p.
        where: False for entries to leave out.

    >>> jaxfdr.step_up(jnp.array([0.01, 0.04, 0.03, 0.8]), 0.05).tolist()
    [True, False, False, False]
    """
    p, kept, is_valid = _usable(p, where)
    fdr, pi0 = _one_number("fdr", fdr, p), _one_number("pi0", pi0, p)
    scores = pi0 * kept.sum(dtype=jnp.int32).astype(p.dtype) * p
    if weights is not None:
        weights = jnp.broadcast_to(jnp.asarray(weights, p.dtype), p.shape)
        scores, is_valid = scores / jnp.abs(weights), is_valid & jnp.all(weights >= 0, where=kept)
    found = stepped_up(lax.stop_gradient(jnp.where(kept, scores, jnp.nan)), lax.stop_gradient(fdr))
    return found & is_valid & (pi0 >= 0) & (fdr >= 0) & (fdr <= 1)


@jit
def qvalue(p: ArrayLike, pi0: ArrayLike = 1.0, where: ArrayLike | None = None) -> Array:
    """Storey's q-values: the least pi0 n p / rank of any p that is at least as large.

    With pi0 = 1 they are Benjamini and Hochberg's adjusted p-values. They are differentiable in p
    and pi0. A value outside [0, 1] makes all of them NaN.

    Args:
        p: The p-values, a 1-D array. NaN is a missing value.
        pi0: The share of true nulls.
        where: False for entries to leave out. Their answer is NaN.

    >>> jaxfdr.qvalue(jnp.array([0.01, 0.04, 0.03, 0.8])).round(3).tolist()
    [0.04, 0.053, 0.053, 0.8]
    """
    p, kept, is_valid = _usable(p, where)
    pi0 = _one_number("pi0", pi0, p)
    order, ranks = _ranking(p, kept)
    n = kept.sum(dtype=p.dtype)
    rates = jnp.where(ranks <= n, pi0 * take(p, order) * (n / ranks), jnp.inf)
    return _unsorted(_least_from_here(rates), order, kept & is_valid & (pi0 >= 0) & (pi0 <= 1))


@jit
def running_fdr(
    lfdr: ArrayLike,
    where: ArrayLike | None = None,
    *,
    p: ArrayLike | None = None,
    pi0: ArrayLike | None = None,
) -> Array:
    """The FDR of calling each test and all stronger ones: the mean of their lfdr.

    Tied tests share one rate. It is differentiable in the lfdr. A value outside [0, 1] makes all
    the rates NaN.

    Args:
        lfdr: A 1-D array. NaN is a missing value.
        where: False for entries to leave out. Their answer is NaN.
        p: Rank the tests by these p-values, as the paper and `fit` do, and not by their lfdr. It
            matters only where the lfdr is flat in p, or falls.
        pi0: With `p`, raise a list's FDR where Storey's count of its nulls plainly contradicts the
            mean, as `fit` does.

    >>> jaxfdr.running_fdr(jnp.array([0.1, 0.9, 0.2])).round(3).tolist()
    [0.1, 0.4, 0.15]
    """
    lfdr, kept, is_valid = _usable(lfdr, where)
    score = lfdr
    if p is not None:
        score, kept, has_valid_p = _usable(p, kept)
        is_valid &= has_valid_p
    order, ranks = _ranking(score, kept)
    ranked = jnp.where(kept, score, jnp.inf)[order]
    end_of_tie = _next(jnp.append(ranked[1:] > ranked[:-1], True))
    means = jnp.cumsum(lfdr[order]) / ranks.astype(lfdr.dtype)
    rates = means[end_of_tie]
    if pi0 is not None:
        if p is None:
            raise ValueError("pi0 needs the p-values too: give p")
        nulls = jnp.asarray(pi0, score.dtype) * kept.sum(dtype=score.dtype) * score[order]
        counted = jnp.where(kept[order], least_nulls(nulls, ranks) / ranks, 1)
        rates = jnp.maximum(rates, _least_from_here(jnp.minimum(counted, 1)))
    return _unsorted(rates, order, kept & is_valid)


@jax.custom_jvp
def _least_from_here(rates: Array) -> Array:
    return least_from_here(rates)


@_least_from_here.defjvp
def _of_the_entry_taken(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    least = _least_from_here(*primals)
    return least, tangents[0][_next(primals[0] == least)]


def _usable(given: ArrayLike, where: ArrayLike | None) -> tuple[Array, Array, Array]:
    values = as_vector(given)
    kept = ~jnp.isnan(values) & jnp.asarray(True if where is None else where, bool)
    values = jnp.where(kept, values, 0)
    return values, kept, jnp.all((values >= 0) & (values <= 1))


def _one_number(name: str, given: ArrayLike, like: Array) -> Array:
    if jnp.ndim(given):
        raise ValueError(f"{name} must be one number, not of shape {jnp.shape(given)}")
    return jnp.asarray(given, like.dtype)


def _ranking(score: Array, kept: Array) -> tuple[Array, Array]:
    order = order_of(jnp.where(kept, score, 1.5))
    return order, jnp.arange(1, len(score) + 1, dtype=score.dtype)


def _next(is_marked: Array) -> Array:
    """For each place, the first marked one from there on."""
    places = jnp.arange(len(is_marked), dtype=jnp.int32)
    return lax.cummin(jnp.where(is_marked, places, len(places) - 1), reverse=True)


def _unsorted(ranked: Array, order: Array, shown: Array) -> Array:
    rates = jnp.zeros_like(ranked).at[order].set(ranked, unique_indices=True)
    return jnp.where(shown, rates, jnp.nan)
