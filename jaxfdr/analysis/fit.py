"""`fit`: from the caller's values and options to a `Result`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfdr._options import check_choice
from jaxfdr.analysis.apply import Scores
from jaxfdr.analysis.engine import float64
from jaxfdr.analysis.estimate import fit_family
from jaxfdr.analysis.families import Families, Members
from jaxfdr.analysis.fit_warnings import emit, warning
from jaxfdr.analysis.model import Model
from jaxfdr.analysis.passes import count_cells, in_threads
from jaxfdr.analysis.result import Result
from jaxfdr.analysis.settings import Method, Settings
from jaxfdr.analysis.values import Statistic, as_known_labels, as_numbers
from jaxfdr.estimators.empirical_null import empirical_null
from jaxfdr.estimators.pi0 import PERCENT_BINS, estimate_pi0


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
) -> Result:
    """Estimate each test's local false discovery rate.

    The default is the method of `adaptive_msl`, with repairs and warnings for awkward input.
    Changing `method`, `scale`, `kernel`, `bandwidth` or `monotone` runs the paper's estimator of
    that name instead. It computes in float64 and leaves the caller's JAX settings alone.

    Args:
        values: A list, an array, or a pandas or polars column. NaN and None are missing values.
        method: "msl", "kerfdr", "rwk", "naive", "grenander" or "msl_optax".
        statistic: "p", "neglog10p", "log10p", "logp" (natural log), or "z" for signed z-scores,
            whose two tails get separate fits.
        pi0: The share of true nulls, or "adaptive", "bootstrap", "smoother" or "histogram".
        n_tests: How many tests were run per family, if the larger p-values were filtered out.
        by: A label per value. Each family is fitted separately.
        axis: The axis along which one family lies; None makes the whole array one family.
        null: For z-scores: "theoretical" is N(0, 1), "empirical" estimates the mean and SD, and
            a pair gives them.
        known: 1 for a known alternative, 0 for a known null, otherwise NaN.
        floor: p-values at or below it count as censored. A floor of ties is found unasked.
        scale: "probit" or "p". "auto" is the adaptive scale for the default, otherwise probit.
        kernel: As for `msl`.
        bandwidth: A number, "silverman" or "cv", as for `msl`.
        monotone: Make the lfdr rise with p.

    Raises:
        ValueError: For a value or an option that cannot be right, or if no value is usable.

    >>> rng = np.random.default_rng(0)
    >>> result = jaxfdr.fit(np.r_[rng.random(8_000), rng.beta(0.2, 8, 2_000)])
    >>> round(result.pi0, 1), bool(result.discoveries(fdr=0.05).sum() > 1_000)
    (0.8, True)
    """
    estimator = Method(method, scale, kernel, bandwidth, monotone)
    if hasattr(pi0, "item"):  # a NumPy or JAX scalar
        pi0 = pi0.item()  # type: ignore[union-attr]
    settings = Settings(estimator, "adaptive" if pi0 is None else pi0, n_tests, floor)
    reading = _reading(statistic, null)
    numbers = as_numbers(values)
    if numbers.size == 0:
        raise ValueError("there are no usable values: the input is empty")
    reading.check(numbers)
    families, flat = Families.of(numbers.shape, by, axis), numbers.reshape(-1)
    labels = None if known is None else as_known_labels(known, numbers.shape)
    empirical = isinstance(null, str) and null == "empirical"

    def fit_members(members: Members) -> Model:
        part = flat[members]
        fitted_null = _fit_null(part) if empirical else reading
        model = _fit_values(
            part, fitted_null or reading, settings, None if labels is None else labels[members]
        )
        if fitted_null is None and model.n:
            model = replace(model, warnings=(warning("no_empirical_null"), *model.warnings))
        elif empirical:  # a fitted SD that is a little too large makes a harmless hill
            kept = (item for item in model.warnings if item.code != "not_decreasing")
            model = replace(model, warnings=tuple(kept))
        return model

    models = in_threads(fit_members, families.members)
    if not any(model.n for model in models):
        raise ValueError(f"there are no usable values: all {numbers.size:,} are missing")
    result = Result(Scores(flat, families, models, labels))
    emit(result.warnings)
    return result


def _fit_values(
    values: np.ndarray, reading: Statistic, settings: Settings, labels: np.ndarray | None
) -> Model:
    counts = count_cells(values, reading)
    pi0 = known = None
    if isinstance(settings.pi0, str) and settings.pi0 != "adaptive" and counts.any():
        pi0 = _classical_pi0(reading.to_p(values), settings.pi0, settings.n_tests)
    if labels is not None:
        known = np.array([count_cells(values[labels == k], reading) for k in (0, 1)], float)
    return fit_family(counts, reading, settings, pi0, known)


def _classical_pi0(p: np.ndarray, method: str, n_tests: int | None) -> float:
    """Through a histogram of fixed size, which loses nothing and compiles once."""
    p, edges = p[~np.isnan(p)], np.arange(PERCENT_BINS + 1) / PERCENT_BINS
    counts = np.histogram(p, edges)[0].astype(float)
    if n_tests and n_tests > len(p):
        counts += (n_tests - len(p)) * np.diff(np.interp(edges, [min(p.max(), 0.99), 1], [0, 1]))
    with float64():
        return float(estimate_pi0((edges[1:] + edges[:-1]) / 2, method, counts=counts))


def _fit_null(z: np.ndarray) -> Statistic | None:
    z = z[~np.isnan(z)].clip(-1e9, 1e9)
    first, third = np.quantile(z, [0.25, 0.75]) if len(z) >= 20 else (0, 0)
    if first == third:
        return None
    reach = float(first - 3 * (third - first)), float(third + 3 * (third - first))
    counts, edges = np.histogram(z.astype(float).clip(*reach), 8192, reach)
    with float64():
        null = empirical_null((edges[1:] + edges[:-1]) / 2, counts=counts.astype(float))
        return Statistic("z", float(null.mean), float(null.sd)) if null.converged else None


def _reading(statistic: str, null: str | tuple[float, float]) -> Statistic:
    if isinstance(null, str):
        check_choice("null", null, ("theoretical", "empirical"))
        reading, standard = Statistic(statistic), null == "theoretical"
    elif np.shape(null) == (2,) and math.isfinite(null[0]) and 0 < null[1] < math.inf:
        reading, standard = Statistic(statistic, float(null[0]), float(null[1])), False
    else:
        raise ValueError(f"null must be a name, or a mean and a positive SD; got {null!r}")
    if not (standard or reading.signed):
        raise ValueError("only signed z-scores can have another null: set the statistic to z")
    return reading
