"""One family's way through the stages: count, diagnose, estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxfdr.analysis.count.intervals import Intervals, count_intervals
from jaxfdr.analysis.count.tally import Tally, tally
from jaxfdr.analysis.diagnose.cuts import Coverage
from jaxfdr.analysis.diagnose.diagnosis import diagnose
from jaxfdr.analysis.estimate.family import estimate
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.analysis.settings import Settings, check_n_tests
from jaxfdr.estimators.pi0 import PERCENT_BINS, estimate_pi0

_HARMLESS_STEP = 5e-4  # of p; finer rounding moves next to nothing between bins of 0.05


def fit_family(
    values: np.ndarray, null: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Whatever gives the `null`, the same fit and the same floor on pi0 come after it."""
    if not isinstance(null, EstimatedNull):
        return _fit_unlabelled(values, null, settings, known)
    model = _fit_unlabelled(values, null, replace(settings, floor=null.floor), known)
    excess, upper = null.excess_in_centre(), model.null_level_upper
    said = filter(None, [null.resolution.describe(), null.describe()])
    return replace(
        model,
        pi0_upper=min(model.pi0_upper * excess, 1),
        null_level_upper=min(upper * excess, max(upper, model.n)),
        assumptions=(*said, *model.assumptions),
        # A null that is estimated on the cautious side makes a hill that is not the data's.
        warnings=tuple(item for item in model.warnings if item.code != "not_decreasing"),
    )


def _fit_unlabelled(
    values: np.ndarray, statistic: Statistic, settings: Settings, known: np.ndarray | None
) -> FamilyFit:
    """Known effects are set aside, and known nulls are not.

    People label what they already believe, so labels say nothing about the other tests. But all
    the nulls are in what remains, so it can be fitted like any table.
    """
    is_effect = known is not None and (known == 1) & ~np.isnan(values)
    effects = int(np.count_nonzero(is_effect))
    if not effects or effects == (n := int(np.count_nonzero(~np.isnan(values)))):
        return fit_tally(tally(values, statistic), statistic, settings, values)
    check_n_tests(settings.n_tests, n)
    rest, share = values[~np.asarray(is_effect)], 1 - effects / (settings.n_tests or n)
    given = None if isinstance(settings.pi0, str) else settings.pi0
    settings = replace(
        settings,
        pi0=settings.pi0 if given is None else min(given / share, 1),
        n_tests=settings.n_tests and settings.n_tests - effects,
    )
    model = fit_tally(tally(rest, statistic), statistic, settings, rest)
    pi0 = model.pi0 * share if given is None else given
    return replace(model, n=n, pi0=pi0, pi0_upper=max(model.pi0_upper * share, pi0))


def fit_tally(
    totals: Tally, statistic: Statistic, settings: Settings, values: np.ndarray | None = None
) -> FamilyFit:
    """Only the classical estimates of pi0 need the `values`."""
    if totals.n == 0:
        return FamilyFit.empty(statistic)
    check_n_tests(settings.n_tests, totals.n)
    intervals = count_intervals(totals, statistic, settings.floor)
    diagnosis = diagnose(intervals, settings.n_tests)
    pi0 = None
    if values is not None and isinstance(settings.pi0, str) and settings.pi0 != "adaptive":
        pi0 = _classical_pi0(settings.pi0, intervals, values, diagnosis.coverage)
    return estimate(intervals, diagnosis, settings, pi0)


def _classical_pi0(
    method: str, intervals: Intervals, values: np.ndarray, coverage: Coverage
) -> float:
    """Through a histogram of fixed size, which loses nothing and compiles once."""
    edges = np.arange(PERCENT_BINS + 1) / PERCENT_BINS
    if coverage.unseen or intervals.resolution.width_at(0.9) > _HARMLESS_STEP:
        counts = coverage.completed(intervals.histogram).between(edges)
    else:
        p = intervals.statistic.to_p(values)
        counts = np.histogram(p[~np.isnan(p)], edges)[0].astype(float)
    centres = (edges[1:] + edges[:-1]) / 2
    return float(_pi0_of_counts(centres, counts, method=method))


@Program
def _pi0_of_counts(p: Any, counts: Any, *, method: str) -> Any:
    return estimate_pi0(p, method, counts=counts)
