"""The lfdr given p and covariates, as a pure function."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax, nn
from jax.scipy.special import logit, ndtri
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators import covariate_mixture as mixture
from jaxfdr.estimators.adaptive import adaptive_msl
from jaxfdr.estimators.covariate_features import (
    MOST_COVARIATES,
    Axis,
    feature_groups,
    grid_features,
    main_effects,
)
from jaxfdr.estimators.covariate_mixture import Cells, CovariateFit
from jaxfdr.estimators.estimate import Estimate
from jaxfdr.estimators.sample import Sample
from jaxfdr.smoothing.grid import histogram
from jaxfdr.solvers.arithmetic import tangent_only


@jit
def covariate_msl(
    p: ArrayLike, covariates: ArrayLike, *, where: ArrayLike | None = None
) -> Estimate:
    """`adaptive_msl`, with each test's odds shifted by what its covariates say.

    This is the method of `fit(p, covariates=...)`, without its checks: each covariate must be
    independent of p among the null tests. Only the covariates' ranks matter, and NaN is a level
    of its own. One or two may interact, and up to ten enter additively.

    `lfdr`, `weights` and `prior_null` are given the covariates. `pi0`, `density`, `lfdr_at` and
    `pfdr` describe all tests together. The gradient in p is as for `adaptive_msl`. That in the
    covariates is 0, since their ranks are steps.

    Args:
        p: The p-values, a 1-D array.
        covariates: Numbers, of shape (n,) or (n, d).
        where: False for entries to leave out. Their lfdr is NaN.

    >>> model = jaxfdr.simulation.CovariateModel(pi0=0.85)
    >>> draw = jaxfdr.simulation.sample(model, jax.random.key(0), 5000)
    >>> est = jaxfdr.covariate_msl(draw.p, draw.covariates)
    >>> bool(est.prior_null[draw.covariates.argmax()] < 0.6 < est.pi0)
    True
    """
    sample, x = Sample.of(p, where), jnp.asarray(covariates)
    n, dtype = len(sample.values), sample.values.dtype
    if x.shape[:1] != (n,) or x.ndim > 2 or not 1 <= x.size // n <= MOST_COVARIATES:
        raise ValueError(
            f"covariates must have shape ({n},) or ({n}, d) with d up to {MOST_COVARIATES}, "
            f"not {x.shape}"
        )
    x = lax.stop_gradient(x).reshape(n, -1)
    axes = (Axis.ordered(x.shape[1]),) * x.shape[1]
    cells = [_cells(column, sample.kept, axes[0]) for column in x.T]
    if len(axes) <= 2:
        rows = cells[0] if len(axes) == 1 else cells[0] * (axes[0].cells + 1) + cells[1]
        features = jnp.asarray(grid_features(axes), dtype)
    else:
        rows = jnp.arange(n, dtype=jnp.int32)
        features = jnp.hstack([jnp.asarray(main_effects(axes[0]), dtype)[cell] for cell in cells])
    limits = jnp.finfo(dtype)
    smallest, largest = float(limits.tiny) ** 0.5, 1 - float(limits.epsneg)
    z = -ndtri(jnp.clip(sample.values, smallest, largest))
    counts = _count(sample, z, rows, len(features))
    fit = mixture.fit_covariates(
        Cells(counts, features, jnp.asarray(feature_groups(axes), dtype)),
        jnp.asarray(mixture.standard_shapes(), dtype),
    )

    plain = adaptive_msl(p, where=where)
    log_odds = -logit(jnp.clip(jnp.nan_to_num(plain.lfdr), smallest, largest))
    shown = ~jnp.isnan(plain.lfdr)
    lfdr = jnp.where(shown, nn.sigmoid(-_shifted(fit, log_odds, z, rows)), jnp.nan)
    prior = mixture.prior_null(fit, plain.pi0)[rows]
    return replace(plain, lfdr=lfdr, weights=1 - lfdr, prior_null=jnp.where(shown, prior, jnp.nan))


def _count(sample: Sample, z: Array, rows: Array, height: int) -> Array:
    """The tests by row and bin of p. In a gradient, they flow between the bins' centres."""
    dtype, size = z.dtype, height * mixture.BINS
    inner = jnp.asarray(mixture.P_EDGES[1:-1], dtype)
    bins = jnp.searchsorted(inner, lax.stop_gradient(sample.values), method="compare_all")
    at = jnp.interp(
        -z, jnp.asarray(-mixture.BIN_SCORES, dtype), jnp.arange(mixture.BINS, dtype=dtype)
    )
    left = rows * mixture.BINS + jnp.minimum(at.astype(jnp.int32), mixture.BINS - 2)
    moved = tangent_only(at * sample.counts)
    flow = histogram(left + 1, moved, size) - histogram(left, moved, size)
    return (histogram(rows * mixture.BINS + bins, sample.counts, size) + flow).reshape(height, -1)


def _cells(x: Array, kept: Array, axis: Axis) -> Array:
    """By mid-rank, so that tied values share a cell."""
    x = jnp.where(kept, x, jnp.nan)
    ordered, missing = jnp.sort(x), jnp.isnan(x)
    twice_rank = jnp.searchsorted(ordered, x, "left") + jnp.searchsorted(ordered, x, "right")
    share = twice_rank.astype(x.dtype) / (2 * jnp.maximum(jnp.sum(~missing, dtype=x.dtype), 1))
    cell = jnp.minimum((share * axis.cells).astype(jnp.int32), axis.cells - 1)
    return jnp.where(missing, axis.cells, cell)


def _shifted(fit: CovariateFit, log_odds: Array, z: Array, rows: Array) -> Array:
    """Start from the lower of two plain odds: the mixture's own, and those of `adaptive_msl`.

    They say how strong a test's p is, and so where to read its row's shift.
    """
    at_bins = fit.plain_log_odds
    own = jnp.interp(-z, jnp.asarray(-mixture.BIN_SCORES, z.dtype), at_bins, left=1e3)
    cautious = jnp.minimum(log_odds, own)
    at = jnp.interp(-cautious, -at_bins, jnp.arange(mixture.BINS, dtype=z.dtype))
    left = jnp.minimum(at.astype(jnp.int32), mixture.BINS - 2)
    shift = fit.shift[rows, left] + (at - left) * (
        fit.shift[rows, left + 1] - fit.shift[rows, left]
    )
    return log_odds + fit.weight * (cautious + shift - log_odds)
