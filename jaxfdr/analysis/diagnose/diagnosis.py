"""What the counts show beyond a uniform plus something decreasing.

A diagnosis chooses the words of a warning, or adds caution. It never makes an answer bolder.
"""

from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.diagnose.cuts import Coverage, coverage_of
from jaxfdr.analysis.diagnose.shape import is_hill, start_of_rise, storey_discoveries
from jaxfdr.analysis.diagnose.ties import looks_adjusted, tie_warnings
from jaxfdr.analysis.fit_warnings import FitWarning, cost_of_surplus, warning
from jaxfdr.analysis.ramp import ramp
from jaxfdr.analysis.settings import USUAL_FDR

_NEXT_TO_ONE = 0.95


@dataclass(frozen=True)
class Diagnosis:
    coverage: Coverage
    null_shares: np.ndarray  # of each side
    rise: float | None  # the p above which the histogram rises
    is_adjusted: bool
    is_hill: bool

    @property
    def least_pi0(self) -> float:
        """Adjusted values and hills are no mixture of nulls and effects, so none is claimed."""
        return 1.0 if self.is_adjusted or self.is_hill else self.coverage.least_pi0


def diagnose(intervals: Intervals, n_tests: int | None) -> Diagnosis:
    histogram = intervals.histogram
    coverage = coverage_of(histogram, n_tests)
    end = min(coverage.unseen_from if coverage.unseen else 1, coverage.ranges[0].end)
    shares = _null_shares(intervals, end)
    if (n_tests or 0) > intervals.tally.n or (rise := start_of_rise(histogram)) is None:
        return Diagnosis(coverage, shares, None, False, False)
    return Diagnosis(coverage, shares, rise, looks_adjusted(intervals), is_hill(histogram, rise))


def warnings_about(
    intervals: Intervals, diagnosis: Diagnosis, n_tests: int | None, null_level: float
) -> list[FitWarning]:
    largest, found = float(intervals.tally.largest.max()), []
    if diagnosis.coverage.cut >= 0.5 or (largest < 0.5 and not n_tests):
        found = [warning("no_large_p_values", largest=largest)]
    elif diagnosis.is_adjusted or diagnosis.is_hill:
        found = [warning("looks_adjusted" if diagnosis.is_adjusted else "not_decreasing")]
    elif diagnosis.rise is not None:
        found = [_surplus(intervals.histogram, diagnosis.rise, null_level)]
    return [*found, *tie_warnings(intervals)]


def _surplus(histogram: Histogram, start: float, null_level: float) -> FitWarning:
    # Without the surplus, Storey's count would be read below the rise.
    end = max(start, 0.5)
    found, without = (
        storey_discoveries(histogram, level, USUAL_FDR)
        for level in (null_level, histogram.density(end / 2, end))
    )
    cost = cost_of_surplus(found, without, USUAL_FDR)
    return warning("pile_at_one" if start >= _NEXT_TO_ONE else "u_shaped", start=start, cost=cost)


def _null_shares(intervals: Intervals, end: float) -> np.ndarray:
    """Half of the nulls lie on each side, unless the weakest z-scores plainly say otherwise.

    They do if the signs were dropped. The thinner side keeps its half, which is the safe choice.
    """
    if not intervals.statistic.signed:
        return np.ones(1)
    weakest = np.array([np.diff(side.histogram.cdf([end / 2, end]))[0] for side in intervals.sides])
    total = max(weakest.sum(), 1)
    excess = weakest / total - 0.5
    return 0.5 + excess * ramp(2 * excess * np.sqrt(total), 2.5, 4)
