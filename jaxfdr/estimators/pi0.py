"""Estimators of pi0, the share of true null hypotheses."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import jit
from jaxfdr.estimators.adaptive.adaptive_msl import fit_counts
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.pi0_limits import pi0_floor
from jaxfdr.smoothing.cells import BIN_EDGES, count_bins
from jaxfdr.solvers.counting import histogram

_LAMBDAS = np.arange(1, 20) / 20
PERCENT_BINS = 100  # the classical methods see the data through this many equal bins


@jit
def estimate_pi0(
    p: ArrayLike,
    method: str = "bootstrap",
    *,
    lambda_: ArrayLike = 0.5,
    where: ArrayLike | None = None,
    counts: ArrayLike | None = None,
) -> Array:
    """Estimate the share of true nulls. The answer lies in [0, 1], or is NaN for bad input.

    "adaptive" and "lower_limit" have a gradient in p. The others are step functions of p.

    Args:
        p: The p-values.
        method: "fixed" is pi0(λ) = #{p ≥ λ} / (n (1 - λ)). "bootstrap" picks λ as Storey does,
            and is the paper's choice. "smoother" is Storey and Tibshirani's spline through
            pi0(λ). "histogram" is the last bin of a cross-validated histogram. "adaptive" is the
            pi0 of `adaptive_msl`. "lower_limit" is the floor under that: the least pi0(λ), less its
            standard error. Hold a pi0 that you learn above it.
        lambda_: λ for the fixed method.
        where: False for entries to leave out.
        counts: How many times each value occurs.

    >>> float(jaxfdr.estimate_pi0(jnp.array([0.01, 0.02, 0.3, 0.8]), "fixed", lambda_=0.5))
    0.5
    """
    sample = Sample.of(p, where, counts)
    lambda_ = sample.scalar(lambda_)
    methods: dict[str, Any] = METHODS | {
        "fixed": functools.partial(_fixed, lambda_),
        "lower_limit": _lower_limit,
    }
    pi0 = jnp.clip(choose("method", method, methods)(sample.values, sample.counts), 0, 1)
    return jnp.where(sample.valid & (lambda_ >= 0) & (lambda_ < 1), pi0, jnp.nan)


def resolve_pi0(sample: Sample, pi0: ArrayLike | str | None) -> Array:
    if not (pi0 is None or isinstance(pi0, str)):
        return sample.as_pi0(pi0)
    if sample.custom_null:
        raise ValueError("with a null density of your own, give pi0 as a number")
    p = sample.values if sample.scale.takes_p_values else 2 * ndtr(-jnp.abs(sample.values))
    method = choose("pi0", pi0 or "bootstrap", METHODS)
    return jnp.clip(method(p, sample.counts), 0, 1)


def _fixed(lambda_: Array, p: Array, counts: Array) -> Array:
    return jnp.sum(counts, where=p >= lambda_) / (counts.sum() * (1 - lambda_))


def _equal_bins(p: Array, counts: Array, bins: int) -> Array:
    return histogram(jnp.minimum((p * bins).astype(jnp.int32), bins - 1), counts, bins)


def _storey_curve(p: Array, counts: Array) -> tuple[Array, Array]:
    """pi0(λ) over the usual λ, and its binomial variance."""
    from_here = jnp.cumsum(_equal_bins(p, counts, 20)[::-1])[::-1]
    n, above = from_here[0], from_here[1:]
    expected = n * jnp.asarray(1 - _LAMBDAS, p.dtype)
    return above / expected, above * (1 - above / n) / expected**2


def _bootstrap(p: Array, counts: Array) -> Array:
    """The bootstrap's mean squared error has a closed form, so no resampling is needed."""
    pi0, variance = _storey_curve(p, counts)
    error = variance + (pi0 - jnp.quantile(pi0, jnp.asarray(0.1, p.dtype))) ** 2
    return pi0[jnp.argmin(error)]


def _smoother(p: Array, counts: Array) -> Array:
    return jnp.sum(jnp.asarray(_spline_end_weights(), p.dtype) * _storey_curve(p, counts)[0])


@functools.cache
def _spline_end_weights() -> np.ndarray:
    """The last row of the hat matrix of a cubic smoothing spline with 3 degrees of freedom."""
    size = len(_LAMBDAS)
    second_difference = np.diff(np.eye(size), 2, axis=0)
    overlap = (4 * np.eye(size - 2) + np.eye(size - 2, k=1) + np.eye(size - 2, k=-1)) / 6
    roughness, basis = np.linalg.eigh(
        second_difference.T @ np.linalg.solve(overlap, second_difference)
    )
    penalties = np.geomspace(1e4, 1, 2000)
    degrees_of_freedom = (1 / (1 + np.outer(penalties, roughness))).sum(axis=1)
    penalty = np.interp(3, degrees_of_freedom, penalties)
    return (basis / (1 + penalty * roughness) @ basis.T)[-1]


def _histogram(p: Array, counts: Array) -> Array:
    """After Celisse and Robin: equal bins up to λ, then one bin to 1, whose height is pi0.

    The bin width and λ minimise the leave-one-out estimate of the L2 risk.
    """
    fine = _equal_bins(p, counts, PERCENT_BINS)
    n = jnp.maximum(fine.sum(), 2)

    def risk(share: Array, width: ArrayLike) -> Array:
        return (2 * share - (n + 1) * share**2) / ((n - 1) * width)

    risks, heights = [], []
    for bins in (2, 4, 5, 10, 20, 25, 50, 100):
        share = fine.reshape(bins, -1).sum(axis=1) / fine.sum()
        last, last_width = jnp.cumsum(share[::-1])[::-1], 1 - jnp.arange(bins, dtype=p.dtype) / bins
        before = jnp.cumsum(jnp.pad(risk(share, 1 / bins), (1, 0)))[:-1]
        risks.append(before + risk(last, last_width))
        heights.append(last / last_width)
    return jnp.concatenate(heights)[jnp.argmin(jnp.concatenate(risks))]


def _adaptive(p: Array, counts: Array) -> Array:
    return fit_counts(count_bins(p, counts)).pi0


def _lower_limit(p: Array, counts: Array) -> Array:
    return pi0_floor(count_bins(p, counts), BIN_EDGES)


METHODS: dict[str, Callable[[Array, Array], Array]] = {
    "adaptive": _adaptive,
    "bootstrap": _bootstrap,
    "smoother": _smoother,
    "histogram": _histogram,
}
