"""Standard errors that are shrunk toward each other (Smyth, 2004)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import digamma, polygamma

from jaxfdr.estimators.student import NORMAL_FROM
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import repeat

_FITTED = 2048  # tests, at even steps in the standard error, from which the prior is fitted
_LEAST_EXCESS = 1e-3  # a prior of 2,000 df
_LEAST_VARIANCE = 1e-5  # of the median: what a variance of 0 counts as, here and in limma
# With fewer tests or df, the error of limma's prior takes an FDR of 0.1 up to 0.24. It is widened.
_TESTS_AS_LIMMA, _DF_AS_LIMMA = 500, 4
_FEWEST_FOR_TREND = 100
_EXPLAINED = 1e-5  # what is left of a term that the others explain


def variance_prior(se: Array, df: Array, counts: Array) -> tuple[Array, Array]:
    """The df and the scale of the true variances' inverse chi-square prior (Smyth, 2004).

    They match the mean and the variance of the log variances. That variance is raised by its
    standard error, since a prior that is too narrow does more harm than one that is too wide.
    """
    (logs, noises), n = _log_variances(se, df), counts.sum()
    mean, noise = (jnp.average(x, weights=counts) for x in (logs, noises))
    variance = jnp.sum(counts * (logs - mean) ** 2) / (n - 1)
    return _with_moments(mean, _raised(variance, noise, n) - noise)


def trended_prior(variance: Array, df: Array, level: Array) -> tuple[Array, Array]:
    """The prior's df, and its scale at each `level`, as in limma's trend. A df of 0 is left out."""
    is_kept, n = df > 0, jnp.sum(df > 0)
    typical = jnp.nanmedian(jnp.where(is_kept & (variance > 0), variance, jnp.nan))
    se = jnp.sqrt(jnp.maximum(variance, _LEAST_VARIANCE * typical))
    logs, noises = (jnp.where(is_kept, x, 0) for x in _log_variances(se, jnp.maximum(df, 1)))
    basis = _natural_spline(level, is_kept, n >= _FEWEST_FOR_TREND)
    inverse = jnp.linalg.pinv(jnp.where(is_kept[:, None], basis, 0), rtol=_EXPLAINED)
    trend, terms = (
        dot(basis, dot(inverse, logs)),
        jnp.rint(jnp.sum(inverse.T * basis, where=is_kept[:, None])),
    )
    spread = jnp.sum(jnp.where(is_kept, logs - trend, 0) ** 2) / jnp.maximum(n - terms, 1)
    noise = noises.sum() / n
    is_rough = (n < _TESTS_AS_LIMMA) | (df.max() < _DF_AS_LIMMA)
    spread = jnp.where(is_rough, _raised(spread, noise, n), spread)
    prior_df, scale = _with_moments(trend, spread - noise)
    # The scale is an estimate too, and so a few other tests can lend only a part of their df.
    return jnp.clip((df.sum() - df.max()) / 4, _LEAST_EXCESS, prior_df), scale


def _natural_spline(x: Array, is_kept: Array, is_wanted: Array) -> Array:
    """Its basis, with knots at the thirds of x. Unless it `is_wanted`, only the constant."""
    knots = jnp.nanquantile(jnp.where(is_kept, x, jnp.nan), jnp.linspace(0, 1, 4))
    x, knots = (divide(y - knots[0], knots[-1] - knots[0]) for y in (x, knots))
    cubes = divide(jnp.maximum(x[:, None] - knots[None, :3], 0) ** 3, 1 - knots[None, :3])
    curves = jnp.column_stack([x, cubes[:, :2] - cubes[:, 2:]])
    return jnp.column_stack([jnp.ones_like(x), jnp.where(is_wanted, curves, 0)])


def _log_variances(se: Array, df: Array) -> tuple[Array, Array]:
    """Without their bias; and the variance that sampling gives each."""
    half = jnp.minimum(df, NORMAL_FROM) / 2
    return 2 * jnp.log(se) - digamma(half) + jnp.log(half), polygamma(1, half)


def _raised(variance: Array, noise: Array, n: Array) -> Array:
    return (variance + noise / n) * (1 + jnp.sqrt(4 / n))


def _with_moments(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The df and the scale of the prior whose log has this mean and variance."""
    excess = jnp.maximum(variance, _LEAST_EXCESS)

    def newton_step(half: Array) -> Array:  # on 1 / trigamma, which is nearly straight
        trigamma = polygamma(1, half)
        return half + trigamma * (1 - trigamma / excess) / polygamma(2, half)

    half = repeat(newton_step, 0.5 + 1 / excess, 12)
    return 2 * half, jnp.exp(mean + digamma(half) - jnp.log(half))


def moderated(
    se: Any, df: Any, kept: Any = None, fit: Callable[..., Any] = variance_prior
) -> tuple[Any, Any]:
    """The standard errors and their df, under the prior of those `kept`. In JAX or in NumPy."""
    xp = se.__array_namespace__()
    n = len(se) if kept is None else kept.sum(dtype=se.dtype)
    order = xp.argsort(se if kept is None else xp.where(kept, se, xp.inf))
    size, steps = xp.minimum(n, _FITTED), xp.arange(_FITTED, dtype=se.dtype)
    some = order[((steps % size + 0.5) * (n / size)).astype("int32")]
    unit = se[some[(size // 2).astype("int32")]]
    prior_df, scale = fit(se[some] / unit, df[some], (steps < size) * (n / size))
    weight = prior_df / (prior_df + df)
    return unit * xp.sqrt(weight * scale + (1 - weight) * (se / unit) ** 2), prior_df + df
