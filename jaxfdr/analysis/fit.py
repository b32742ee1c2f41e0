"""`fit`: from the caller's values and options to a `Result`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.analysis import pairs
from jaxfdr.analysis.count.tally import tally
from jaxfdr.analysis.covariates.family import CovariateScores, fit_with_covariates
from jaxfdr.analysis.estimate.exact import suit_exact_fit
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.fit_warnings import emit, warning
from jaxfdr.analysis.inputs.covariates import as_covariates
from jaxfdr.analysis.inputs.families import Families
from jaxfdr.analysis.inputs.frame import pandas_axes
from jaxfdr.analysis.inputs.relabellings import relabellings
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import aligned, as_known_labels, as_numbers
from jaxfdr.analysis.nulls.counting import NullCounter
from jaxfdr.analysis.nulls.empirical import empirical_null_of
from jaxfdr.analysis.pool import pool_families
from jaxfdr.analysis.results.pooled_scores import PooledScores
from jaxfdr.analysis.results.result import Result
from jaxfdr.analysis.results.scores import Scores
from jaxfdr.analysis.runtime.pieces import each_in_threads, in_threads
from jaxfdr.analysis.runtime.progress import watched
from jaxfdr.analysis.settings import FEW_TESTS, Method, Settings, as_pi0
from jaxfdr.analysis.stages import fit_family, fit_many, fit_tally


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
) -> Result:
    """Estimate each test's local false discovery rate.

    The default is the method of `adaptive_msl`, made safe for rounded values and cut tables.
    Changing `method`, `scale`, `kernel`, `bandwidth` or `monotone` runs the paper's estimator of
    that name instead. It computes in float64 and leaves the caller's JAX settings alone.

    Args:
        values: A list, an array, or a pandas or polars column. NaN and None are missing values.
        method: "msl", "kerfdr", "rwk", "naive", "grenander" or "msl_optax".
        statistic: "p", "neglog10p", "log10p", "logp" (natural log), or "z" for signed z-scores,
            whose two tails get separate fits.
        pi0: The share of true nulls, or "adaptive", "bootstrap", "smoother" or "histogram".
        n_tests: How many tests were run per family, if the larger p-values were filtered out.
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
            of a family may be correlated, and families must be independent.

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
    reading, null_name = _reading(statistic, null), null if isinstance(null, str) else "given"
    if null_name == "given":
        pairs.check_null(statistic)
    numbers = reading.checked(as_numbers(values))
    if numbers.size == 0:
        raise ValueError("there are no usable values: the input is empty")
    families = Families.of(numbers.shape, aligned("by", by, values), axis)
    flat, labels, pooled = numbers.reshape(-1), None, None
    if pool:
        others = {"covariates": covariates, "permuted": permuted, "known": known}
        pairs.check_pool(settings, bool(families.layout), **others)
        pooled, families = families, Families.of(numbers.shape, None, None)  # first one fit to all
    if known is not None:
        labels = as_known_labels(aligned("known", known, values), numbers.shape)
    columns = [] if covariates is None else as_covariates(covariates, values, numbers.shape)

    sizes = (np.count_nonzero(~np.isnan(flat[members])) for members in families.members)
    is_filtered = pairs.is_filtered(n_tests, map(int, sizes))
    counters = []
    if permuted is not None:
        pairs.check_permuted(null_name, is_filtered)
        counters = [NullCounter(flat[members], reading, floor) for members in families.members]
        for row in relabellings(permuted, values, numbers, reading):
            for counter, members in zip(counters, families.members, strict=True):
                counter.add(row[members])

    def fit_one_family(family: int) -> FamilyFit:
        members = families.members[family]
        own = flat[members]
        own_null: Statistic | None = None
        if counters and not np.isnan(own).all():
            own_null = counters[family].finish()
        elif null_name == "empirical":
            own_null = empirical_null_of(own, reading, floor)
        own_labels = None if labels is None else labels[members]
        model = fit_family(own, own_null or reading, settings, own_labels)
        if null_name == "empirical" and own_null is None and model.n:
            return replace(model, warnings=(warning("no_empirical_null"), *model.warnings))
        return model

    total, positions = len(families.members), None
    is_plain = not counters and null_name != "empirical" and labels is None
    if is_plain and total == 1 and not pool:  # the second pass starts where the first put a value
        positions = np.empty(flat.size)
        models = [fit_tally(tally(flat, reading, positions), reading, settings, flat)]
    elif is_plain and families.are_many_and_small and suit_exact_fit(reading, settings):
        models = fit_many([flat[members] for members in families.members], reading, settings)
    else:
        models = list(watched(each_in_threads(fit_one_family, range(total)), total))
    if not any(model.n for model in models):
        raise ValueError(f"there are no usable values: all {numbers.size:,} are missing")

    def fit_its_covariates(family: int) -> CovariateScores:
        return fit_with_covariates(models[family], flat, columns, labels, families.members[family])

    by_covariates = in_threads(fit_its_covariates, range(total if columns else 0))
    if pooled:
        scores = PooledScores(flat, models[0], pool_families(models[0], flat, pooled))
        result = Result(scores, pandas_axes(values))
        result.warnings += [] if scores.pool.converged else [warning("not_converged")]
    else:
        result = Result(
            Scores(flat, families, models, labels, by_covariates, positions), pandas_axes(values)
        )
    if by is None and axis == -1 and not pool and _looks_transposed(values, numbers.shape):
        result.warnings.insert(
            0, warning("short_rows", rows=len(numbers), columns=numbers.shape[1])
        )
    has_by_and_axis = by is not None and numbers.ndim > 1 and axis not in (-1, None)
    result.warnings += pairs.conflicts(estimator, null_name, is_filtered, has_by_and_axis)
    emit(result.warnings)
    return result


def _looks_transposed(values: Any, shape: tuple[int, ...]) -> bool:
    """A data frame has its tests in rows, and so does an array whose rows are too short to fit."""
    if len(shape) != 2 or not shape[0] > shape[1] > 1:
        return False
    return hasattr(values, "columns") or shape[1] < FEW_TESTS


def _reading(statistic: str, null: str | tuple[float, float]) -> Statistic:
    if isinstance(null, str):
        check_choice("null", null, ("theoretical", "empirical"))
        return Statistic(statistic)
    if np.shape(null) == (2,) and math.isfinite(null[0]) and 0 < null[1] < math.inf:
        return Statistic(statistic, float(null[0]), float(null[1]))
    raise ValueError(f"null must be a name, or a mean and a positive SD; got {null!r}")
