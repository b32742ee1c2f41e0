"""The caller's estimates, standard errors and df: checked, and widened if they are rounded."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxfdr._options import FEW_TESTS
from jaxfdr.estimators.student import NORMAL_FROM
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.host.values import aligned, as_numbers, refuse_any
from jaxfdr.models.plain.worst_case import last_place

_SAMPLE = 2**16
_WIDEST_RANGE = 1e30  # of the standard errors, and of z; their squares must not overflow


warning = Messages(
    few_estimates=(
        "With only {n} estimates the prior is rough, and leans toward no effect. The effects may "
        "be shrunk too far, and the intervals be too narrow."
    ),
    unusable_estimates=(
        "In {count:,} of the rows the standard error is 0 or infinite, or the estimate is "
        "infinite, as from a model that did not converge. They are left out, and get NaN."
    ),
    unknown_df=(
        "The standard errors may be estimated from few samples, and estimate / se is then a t. "
        "Taking it for a z would list noise, so there is no list. Give the degrees of "
        "freedom (df, --df), which are 4 for three samples against three. If the errors are "
        "exact, give inf."
    ),
    no_small_estimates=(
        "The table has too few estimates near 0, or none of one sign, as if it was filtered. Any "
        "list could then be mostly false, so there is none. Use the full table if you can. Or give "
        "the number of tests that were run (n_tests, --n-tests). If no test was left out, say so "
        "(complete=True, --complete)."
    ),
)


class Estimates(NamedTuple):
    """Of one family's usable tests."""

    values: np.ndarray
    se: np.ndarray  # for the list
    likely_se: np.ndarray  # for the prior: it differs where only a bound on the error is known
    printed_se: np.ndarray  # before they were widened
    df: np.ndarray
    usable: np.ndarray  # among all of the family's
    warnings: list[FitWarning]
    assumptions: list[str]

    def least_z(self) -> np.ndarray:
        """For a proof: each estimate a last digit nearer 0, and its error a last digit larger.

        Errors count as rounded only if the estimates are, and never if they are all the same.
        """
        places, se = last_place(self.values), self.printed_se
        if np.median(places) > 0 and np.ptp(se) > 0:
            se = se + last_place(se)
        return np.maximum(np.abs(self.values) - places, 0) / se

    @property
    def typical_df(self) -> float:
        df = float(np.quantile(self.df[:: len(self.df) // _SAMPLE + 1], 0.5, method="lower"))
        return df if df < NORMAL_FROM else math.inf


class GroupedEstimates(NamedTuple):
    grouping: Grouping
    estimates: list[Estimates | None]  # None where no test is usable
    is_df_known: bool

    def per_test(self, of_usable: Callable[[int], np.ndarray]) -> np.ndarray:
        def compute(family: int) -> np.ndarray:
            if not (given := self.estimates[family]):
                return np.full(len(np.asarray(self.grouping.members[family])), np.nan)
            if len(values := of_usable(family)) == given.usable.size:
                return values
            answer = np.full(given.usable.size, np.nan)
            answer[given.usable] = values
            return answer

        return self.grouping.per_test(compute)


def as_estimates(
    estimate: Any, se: Any, df: Any, by: Any = None, is_bound: Any = False
) -> GroupedEstimates:
    """Where an error `is_bound`, as from a p of "<0.001", it is the largest that is possible."""
    values = as_numbers(estimate).astype(float, copy=False)
    if values.size == 0:
        raise ValueError("there are no usable estimates: the input is empty")
    errors = _per_test("se", se, estimate, values.shape)
    refuse_any(errors < 0, errors, "cannot be a standard error, which is never negative")
    freedom = _per_test("df", math.inf if df is None else df, estimate, values.shape)
    refuse_any(freedom < 1, freedom, "cannot be the degrees of freedom, which are at least 1")
    grouping = Grouping.of(values.shape, aligned("by", by, estimate), None)
    columns = values, errors, freedom, np.broadcast_to(is_bound, values.shape)
    estimates = [
        _usable(*(grouping.part(x, family) for x in columns))
        for family in range(len(grouping.labels))
    ]
    if not any(estimates):
        raise ValueError("there are no usable estimates with a positive, finite standard error")
    return GroupedEstimates(grouping, estimates, df is not None)


def _usable(
    values: np.ndarray, errors: np.ndarray, freedom: np.ndarray, is_bound: np.ndarray
) -> Estimates | None:
    given = ~(np.isnan(values) | np.isnan(errors) | np.isnan(freedom))
    usable = given & np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    if not usable.any():
        return None
    left_out = int(np.count_nonzero(given & ~usable))
    values, errors, freedom = (x if usable.all() else x[usable] for x in (values, errors, freedom))
    if max(errors.max() / errors.min(), np.abs(values / errors).max()) > _WIDEST_RANGE:
        raise ValueError(
            f"the standard errors, or the estimates over them, span more than {_WIDEST_RANGE:g}. "
            "Look for a code that stands for a missing value, and make it NaN"
        )
    widened, said = _allowing_for_rounding(_rounding_step(values), errors)
    found = [warning("unusable_estimates", count=left_out)] if left_out else []
    found += [warning("few_estimates", n=len(values))] if len(values) < FEW_TESTS else []
    likely = _likely_errors(widened, is_bound[usable]) if is_bound.any() else widened
    return Estimates(values, widened, likely, errors, freedom, usable, found, said)


def _likely_errors(se: np.ndarray, is_bound: np.ndarray) -> np.ndarray:
    """For an upper bound: the median of the known errors below it."""
    known, likely = np.sort(se[~is_bound]), se.copy()
    if len(known):
        likely[is_bound] = np.minimum(se[is_bound], known[known.searchsorted(se[is_bound]) // 2])
    return likely


def _per_test(name: str, given: Any, estimate: Any, shape: tuple[int, ...]) -> np.ndarray:
    numbers = as_numbers(aligned(name, given, estimate)).astype(float, copy=False)
    if np.ndim(given) and numbers.shape != shape:
        raise ValueError(
            f"{name} must be one number or one per test: its shape is {numbers.shape}, not {shape}"
        )
    return np.broadcast_to(numbers, shape)


def _allowing_for_rounding(step: float, se: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Rounding adds Sheppard's variance. A rounded standard error counts at its upper end."""
    if not step:
        return se, []
    if se.min() < se.max() and _is_on_lattice(se, step):
        se = se + step / 2
    said = f"Taking the estimates as rounded to {step:.3g}, which widens their standard errors."
    return np.hypot(se, step / math.sqrt(12)), [said]


def _rounding_step(values: np.ndarray) -> float:
    """The step of which all the values are multiples, if they have ties; otherwise 0."""
    sample = np.abs(values[:: len(values) // _SAMPLE + 1])
    distinct = np.unique(sample)
    if len(distinct) < 3 or len(distinct) > 0.9 * len(sample):
        return 0.0
    step = float(np.diff(distinct).min())
    return step if _is_on_lattice(sample, step) else 0.0


def _is_on_lattice(values: np.ndarray, step: float) -> bool:
    multiples = values / step
    return bool(np.all(np.abs(multiples - np.rint(multiples)) < 1e-3 + 2e-7 * multiples))
