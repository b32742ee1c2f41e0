"""`proved_discoveries`, and its default learner: the model of covariates, on censored p-values."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import USUAL_FDR, check_level
from jaxfdr._pytree import jit
from jaxfdr.estimators import proved
from jaxfdr.estimators.base.sample import Sample, as_vector
from jaxfdr.models.covariates.pure import mixture
from jaxfdr.models.covariates.pure.covariate_msl import Layout, as_columns
from jaxfdr.models.covariates.pure.features import MOST_COVARIATES
from jaxfdr.models.covariates.pure.mixture import P_EDGES, CovariateTable, LadderMixture
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.counting import histogram

Learner = Callable[[Array, Any, Array], ArrayLike]


def proved_discoveries(
    p: ArrayLike, covariates: Any = None, fdr: ArrayLike = USUAL_FDR, learner: Learner | None = None
) -> Array:
    """A mask of discoveries whose FDR is at most `fdr` by a theorem, whatever the learner does.

    The tests must be independent, and each null p valid given the covariates. With neither
    covariates nor a learner, this is the rule of Storey, Taylor and Siegmund (2004). Otherwise it
    is the cross-weighting of Ignatiadis and Huber (2021). A poor learner costs only discoveries.

    Args:
        p: The p-values, a 1-D array. NaN is a missing value. If any other lies outside [0, 1],
            nothing is listed.
        covariates: Numbers, with a row per test. For the default learner, as in `covariate_msl`.
        fdr: The level.
        learner: `learner(p, covariates, where)` gives every test a weight, best the largest p at
            which it should be listed. It is called once for each of five folds, and learns from
            the tests that `where` marks. A p of theirs up to twice `fdr` is given as `fdr`, and any
            other test's is 1. It must not reach the p-values in another way. Outside `jit` and
            `vmap` it need not be written in JAX. The default is the model of `covariate_msl`.

    >>> model = jaxfdr.simulation.Model2(pi0=0.8, mu=3)
    >>> draw = jaxfdr.simulation.sample(model, jax.random.key(0), 1000)
    >>> bool(jaxfdr.proved_discoveries(draw.p, fdr=0.1).sum() > 150)
    True
    """
    if isinstance(fdr, int | float):
        check_level("fdr", fdr)
    p = as_vector(p)
    level, x = jnp.asarray(fdr, p.dtype), None if covariates is None else jnp.asarray(covariates)
    if x is not None and x.shape[:1] != p.shape:
        raise ValueError(f"covariates must have a row for each of {len(p):,} tests, not {x.shape}")
    is_valid = ~jnp.any((p < 0) | (p > 1)) & (level <= 1)
    if learner is None:
        return is_valid & (_storey(p, level) if x is None else _by_our_model(p, x, level))
    folds = _folds(p, x)

    def weights_for(fold: int) -> Array:
        censored, where = proved.for_learning(p, folds, fold, level)
        weights = jnp.asarray(learner(censored, x, where), p.dtype)
        if weights.shape != p.shape:
            raise ValueError(f"the learner must give one weight per test, not {weights.shape}")
        return weights

    return is_valid & proved.cross_weighted(p, folds, level, weights_for)


_storey = jax.jit(proved.storey)


@jax.jit
def _folds(p: Array, x: Array | None) -> Array:
    columns = [] if x is None else list(x.reshape(len(p), -1).T[:MOST_COVARIATES])
    return proved.folds_of(columns, p)


@jit
def _by_our_model(p: Array, covariates: Array, level: Array) -> Array:
    kept, folds = ~jnp.isnan(p), _folds(p, covariates)
    layout = Layout.of(as_columns(covariates, kept), p.dtype)
    tests = histogram(layout.rows, kept.astype(p.dtype), len(layout.features))

    def learn(fold: Array) -> Array:
        table = layout.table(Sample.of(*proved.for_learning(p, folds, fold, level)))
        ladder, coefficients = fit_censored(table, level)
        return row_weights(ladder, dot(table.features, coefficients.T), tests, level)

    weights = lax.map(learn, jnp.arange(proved.FOLDS, dtype=jnp.int32))
    return proved.cross_weighted(p, folds, level, lambda fold: weights[fold][layout.rows])


def fit_censored(table: CovariateTable, level: Array) -> tuple[LadderMixture, Array]:
    """What all rows share, and the coefficients of a and b."""
    dtype = table.counts.dtype
    shapes = proved.as_censored(jnp.asarray(mixture.standard_shapes()[0], dtype), P_EDGES, level)
    counts = proved.as_censored(table.counts, P_EDGES, level)
    table = CovariateTable(counts, table.features, table.groups, table.strata)
    return mixture.maximise(table, jnp.maximum(shapes, 1e-30), mixture.prior_mean(dtype))[:2]


def row_weights(ladder: LadderMixture, ab: Array, tests: Array, level: Array) -> Array:
    """For rows with these a and b, and so many tests."""
    shapes = jnp.asarray(mixture.standard_shapes()[0], ab.dtype)
    share = jax.nn.sigmoid(ladder.intercept + ab[:, :1])
    real = share * dot(mixture.shape_weights(ladder, ab[:, 1]), shapes[1:])
    return proved.thresholds((1 - share) * shapes[:1], real, tests, P_EDGES, level)
