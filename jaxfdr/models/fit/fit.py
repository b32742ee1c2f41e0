"""`fit`: each family's null and fit, then the prior, then the `Result`."""

from typing import Any

import numpy as np

from jaxfdr._options import FEW_TESTS
from jaxfdr.host.fit_warnings import emit
from jaxfdr.host.values import pandas_axes
from jaxfdr.models.covariates.report import describe_covariates
from jaxfdr.models.covariates.scores import CovariateScores
from jaxfdr.models.fit.arguments import (
    PriorEvidence,
    as_evidence,
    as_null,
    as_statistic,
    check_pairs,
    closed_flags,
    given_options,
    with_prior,
)
from jaxfdr.models.fit.pooled_covariates import PooledCovariateScores, describe_both
from jaxfdr.models.fit.result import Result, Section
from jaxfdr.models.plain.evidence import Evidence, fit_evidence
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.scores import Scores
from jaxfdr.models.plain.settings import Method, Settings, as_pi0
from jaxfdr.models.plain.vouching import filtered_families, vouched
from jaxfdr.models.pooling.report import describe_pool
from jaxfdr.models.pooling.scores import PooledScores


def fit(
    values: Any,
    method: str = "msl",
    *,
    statistic: str = "p",
    pi0: float | str | None = "adaptive",
    n_tests: int | None = None,
    by: Any = None,
    axis: int | None = -1,
    null: str | tuple[float, float] = "theoretical",
    known: Any = None,
    floor: float | None = None,
    scale: str = "auto",
    kernel: str = "gaussian",
    bandwidth: float | str | None = None,
    monotone: bool = True,
    covariates: Any = None,
    permuted: Any = None,
    pool: bool = False,
    complete: bool = False,
    independent: bool = False,
) -> Result:
    """Estimate each test's local false discovery rate.

    The default is the method of `adaptive_msl`, made safe for rounded values.
    Changing `method`, `scale`, `kernel`, `bandwidth` or `monotone` runs the paper's estimator of
    that name instead. It computes in float64 and leaves the caller's JAX settings alone.

    Where it cannot vouch for a family's list, as in a table that looks filtered, it lists nothing.
    Every rate is then 1, and a warning that `stops` says what to give.

    Args:
        values: A list, an array, or a pandas or polars column. NaN and None are missing values.
        method: "msl", "kerfdr", "rwk", "naive", "grenander" or "msl_optax".
        statistic: "p", "neglog10p", "log10p", "logp" (natural log), or "z" for signed z-scores,
            whose two tails get separate fits.
        pi0: The share of true nulls, or "adaptive", "bootstrap", "smoother" or "histogram".
        n_tests: How many tests were run per family, if some were filtered out by their results.
        by: A label per value, or several columns of labels, whose combinations are the families.
            Without `pool`, each is fitted separately. pandas objects are matched by their index,
            here and in `known`.
        axis: The axis along which one family lies; None makes the whole array one family. `by`
            takes its place.
        null: The null of the z-scores. "theoretical" is N(0, 1), and a pair gives the mean and SD.
            "empirical" estimates them, or from two-sided p-values the SD alone.
        known: 1 for a known effect, 0 for a known null, otherwise NaN. They get an lfdr of 0 and
            1, and the known effects are left out of the fit to the rest.
        floor: p-values at or below it count as censored. A floor of ties is found unasked.
        scale: "probit" or "p". "auto" is the adaptive scale for the default, otherwise probit.
        kernel: As for `msl`.
        bandwidth: A number, "silverman" or "cv", as for `msl`.
        monotone: Make the lfdr rise with p.
        covariates: Up to ten columns that may tell real effects from nulls, but are independent
            of the null p-values, such as a mean count: an array of shape (n,) or (n, d), a data
            frame or a dict. They may hold numbers or labels, with missing values.
        permuted: The same tests on at least 19 relabellings of the data, better 100 or more: an
            array of shape (B, n), or an iterable of B arrays, which is counted one at a time. They
            give the null, and make the bounds allow for correlation between the tests.
        pool: Learn from all families what families are like, and judge each test by its own
            family's evidence. The FDR is then that of all families' discoveries together. The tests
            of a family may be correlated, and families must be independent. With covariates, a
            family says how many of its tests are real, and they say which.
        complete: No test was left out, though the table looks filtered, as when most effects are
            real.
        independent: The tests are independent, or with `pool` the families are. The bounds are then
            far tighter. The list is the same either way.

    Raises:
        ValueError: For a value or an option that cannot be right, for two options that exclude
            each other, or if no value is usable.

    >>> rng = np.random.default_rng(0)
    >>> result = jaxfdr.fit(np.r_[rng.random(8_000), rng.beta(0.2, 8, 2_000)])
    >>> round(result.pi0, 1), bool(result.discoveries(fdr=0.05).sum() > 1_000)
    (0.8, True)
    """
    estimator = Method(method, scale, kernel, bandwidth, monotone)
    settings = Settings(estimator, "adaptive" if pi0 is None else as_pi0(pi0), n_tests, floor)
    null_name = null if isinstance(null, str) else "given"
    others = {"covariates": covariates, "permuted": permuted, "known": known, "pool": pool or None}
    others |= {"by": by, "axis": axis} if axis not in (-1, None) and np.ndim(values) > 1 else {}
    given = given_options(settings, **others, null=None if null_name == "theoretical" else null)
    check_pairs(given)
    evidence = as_evidence(values, as_statistic(statistic, null), by, axis, known)
    evidence, prior = with_prior(evidence, values, covariates, pool)
    null_of_family = as_null(evidence, values, null_name, permuted, settings)

    models, positions = fit_evidence(evidence, null_of_family, settings, not prior.pooled)
    shape = evidence.families.shape
    is_transposed = by is None and axis == -1 and not pool and _looks_transposed(values, shape)
    filtered = filtered_families(models, evidence.values, evidence.statistic)
    models = [
        vouched(x, y and not complete, independent, is_transposed)
        for x, y in zip(models, filtered, strict=True)
    ]
    result = Result(
        *_score(evidence, models, positions, prior), pandas_axes(values), closed_flags(given)
    )
    if is_transposed:
        result.warnings.insert(0, warning("short_rows", rows=shape[0], columns=shape[1]))
    emit(result.warnings)
    return result


def _looks_transposed(values: Any, shape: tuple[int, ...]) -> bool:
    """A data frame has its tests in rows, and so does an array whose rows are too short to fit."""
    if len(shape) != 2 or not shape[0] > shape[1] > 1:
        return False
    return hasattr(values, "columns") or shape[1] < FEW_TESTS


def _score(
    evidence: Evidence, models: list[FamilyFit], positions: np.ndarray | None, prior: PriorEvidence
) -> tuple[Scores, list[Section]]:
    if prior.pooled and prior.covariates:
        both = PooledCovariateScores(evidence.values, models[0], prior.pooled, prior.covariates)
        return both, [describe_both]
    if prior.pooled:
        return PooledScores(evidence.values, models[0], prior.pooled), [describe_pool]
    plain = evidence.values, evidence.families, models, evidence.known, positions
    if prior.covariates:
        return CovariateScores(*plain, prior.covariates), [describe_covariates]
    return Scores(*plain), []
