"""The lfdr given p and covariates, as a pure function."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators.adaptive.adaptive_msl import adaptive_msl
from jaxfdr.estimators.base.estimate import Estimate
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.models.covariates.pure import mixture
from jaxfdr.models.covariates.pure.features import (
    MOST_COVARIATES,
    CovariateAxis,
    cell_bounds,
    cells_per_stratum,
    feature_groups,
    grid_cells,
    grid_features,
    grid_row,
    main_effects,
)
from jaxfdr.models.covariates.pure.mixture import CovariateTable
from jaxfdr.models.covariates.pure.shifts import fit_counts, place_among_bins, score_tests
from jaxfdr.solvers.arithmetic import tangent_only
from jaxfdr.solvers.counting import histogram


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
    sample = Sample.of(p, where)
    layout = Layout.of(as_columns(covariates, sample.kept), sample.values.dtype)
    shapes = jnp.asarray(mixture.standard_shapes(), sample.values.dtype)
    fit, plain = fit_counts(layout.table(sample), shapes), adaptive_msl(p, where=where)
    tests = jnp.nan_to_num(plain.lfdr), sample.values, layout.rows, layout.strata
    scores = score_tests(fit, plain.pi0, None, *tests)
    lfdr, prior = (jnp.where(jnp.isnan(plain.lfdr), jnp.nan, score) for score in scores)
    converged = plain.converged & fit.converged
    return replace(
        plain, lfdr=lfdr, weights=1 - lfdr, prior_null=prior, converged=converged, _p=None
    )


def as_columns(covariates: ArrayLike, kept: Array) -> Array:
    x, n = jnp.asarray(covariates), len(kept)
    if x.shape[:1] != (n,) or x.ndim > 2 or not 1 <= x.size // n <= MOST_COVARIATES:
        raise ValueError(
            f"covariates must have shape ({n},) or ({n}, d) with d up to {MOST_COVARIATES}, "
            f"not {x.shape}"
        )
    return jnp.where(kept[:, None], lax.stop_gradient(x).reshape(n, -1), jnp.nan)


class Layout(NamedTuple):
    """Each test's row and strata, and all else that a `CovariateTable` has but its counts."""

    rows: Array
    strata: Array
    features: Array
    groups: Array
    row_strata: Array

    @classmethod
    def of(cls, x: Array, dtype: Any) -> "Layout":
        axes = (CovariateAxis.ordered(x.shape[1]),) * x.shape[1]
        cells = jnp.stack([_cells(column, axes[0]) for column in x.T], axis=1)
        row_cells: Any
        features: Any
        if len(axes) <= 2:
            rows, row_cells, features = grid_row(cells, axes), grid_cells(axes), grid_features(axes)
        else:
            rows, row_cells = jnp.arange(len(x), dtype=jnp.int32), cells
            features = jnp.asarray(main_effects(axes[0]), dtype)[cells].reshape(len(x), -1)
        features, groups = (jnp.asarray(x, dtype) for x in (features, feature_groups(axes)))
        per_stratum = cells_per_stratum(axes)[None]
        return cls(rows, cells // per_stratum, features, groups, row_cells // per_stratum)

    def table(self, sample: Sample) -> CovariateTable:
        counts = _count(sample, self.rows, len(self.features))
        return CovariateTable(counts, self.features, self.groups, self.row_strata)


def _count(sample: Sample, rows: Array, height: int) -> Array:
    """The tests by row and bin of p. In a gradient, they flow between the bins' centres."""
    size, inner = height * mixture.BINS, jnp.asarray(mixture.P_EDGES[1:-1], sample.values.dtype)
    bins = jnp.sum(sample.values[:, None] > inner[None], axis=1, dtype=jnp.int32)
    at = place_among_bins(sample.values)
    left = rows * mixture.BINS + jnp.minimum(at.astype(jnp.int32), mixture.BINS - 2)
    moved = tangent_only(at * sample.counts)
    flow = histogram(left + 1, moved, size) - histogram(left, moved, size)
    return (histogram(rows * mixture.BINS + bins, sample.counts, size) + flow).reshape(height, -1)


def _cells(x: Array, axis: CovariateAxis) -> Array:
    missing = jnp.isnan(x)
    bounds = cell_bounds(jnp.sort(x), jnp.sum(~missing, dtype=x.dtype), axis)
    return jnp.where(missing, axis.cells, jnp.searchsorted(bounds, x, "right"))
