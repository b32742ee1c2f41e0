"""What the counts show beyond a uniform plus something decreasing.

A diagnosis chooses the words of a warning, or adds caution. It never makes an answer bolder.
"""

from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.count.exact_histograms import ExactHistograms
from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.diagnose.cuts import Coverage, coverage_of, may_be_incomplete
from jaxfdr.analysis.diagnose.shape import peaks_in_the_middle, rises, start_of_rise
from jaxfdr.analysis.diagnose.ties import (
    NOTABLE_REPEATS,
    design_effect,
    dispersion,
    looks_adjusted,
    tie_warnings,
)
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
    peaks_in_the_middle: bool
    repeats: float  # rows per value

    @property
    def least_pi0(self) -> float:
        """Adjusted values, or a peak in the middle, are no mixture of nulls and effects."""
        return 1.0 if self.is_adjusted or self.peaks_in_the_middle else self.coverage.least_pi0


def diagnose(intervals: Intervals, n_tests: int | None) -> Diagnosis:
    histogram, repeats = intervals.histogram, design_effect(intervals)
    coverage, rise = coverage_of(histogram, n_tests), start_of_rise(histogram, repeats)
    return Diagnosis(
        coverage,
        _null_shares(intervals, coverage.complete_to),
        rise,
        is_adjusted=rise is not None and looks_adjusted(intervals),
        peaks_in_the_middle=rise is not None
        and peaks_in_the_middle(coverage.completed(histogram), rise),
        repeats=repeats,
    )


def needs_diagnosis(histograms: ExactHistograms) -> np.ndarray:
    """For each family of exact values: whether `diagnose` could find anything to act on."""
    largest = histograms.largest[histograms.starts + histograms.sizes - 1]
    is_odd = (largest < 0.5) | (dispersion(histograms) > NOTABLE_REPEATS)
    return is_odd | may_be_incomplete(histograms) | rises(histograms).any(axis=-1)


def warnings_about(
    intervals: Intervals, diagnosis: Diagnosis, n_tests: int | None, null_level: float
) -> list[FitWarning]:
    largest, rise, found = float(intervals.tally.largest.max()), diagnosis.rise, []
    if diagnosis.coverage.cut >= 0.5 or (largest < 0.5 and not n_tests):
        if_whole = _storey_discoveries(intervals, intervals.tally.n)
        found = [warning("no_large_p_values", largest=largest, if_whole=if_whole, fdr=USUAL_FDR)]
    elif diagnosis.is_adjusted or diagnosis.peaks_in_the_middle:
        found = [warning("looks_adjusted" if diagnosis.is_adjusted else "not_decreasing")]
    elif rise is not None:
        # Without the surplus, Storey's count would be read below the rise.
        end = min(max(rise, 0.5), diagnosis.coverage.complete_to)
        levels = null_level, intervals.histogram.density(end / 2, end)
        cost = cost_of_surplus(USUAL_FDR, *(_storey_discoveries(intervals, x) for x in levels))
        code = "pile_at_one" if rise >= _NEXT_TO_ONE else "u_shaped"
        found = [warning(code, start=rise, cost=cost)]
    return [*found, *tie_warnings(intervals, 1 if diagnosis.is_adjusted else diagnosis.repeats)]


def _storey_discoveries(intervals: Intervals, null_level: float) -> int:
    """The size of the q-values' list, with this many nulls per unit of p."""
    through = np.cumsum(intervals.tally.counts.sum(axis=0))
    p = np.maximum.accumulate(intervals.resolution.bounds(intervals.tally.largest.max(axis=0))[1])
    return int(through[null_level * p <= USUAL_FDR * through].max(initial=0))


def _null_shares(intervals: Intervals, end: float) -> np.ndarray:
    """Half of the nulls lie on each side, unless the weakest z-scores plainly say otherwise.

    They do if the signs were dropped. The thinner side keeps its half, which is the safe choice.
    """
    if not intervals.statistic.signed:
        return np.ones(1)
    weakest = np.array([side.histogram.between([end / 2, end])[0] for side in intervals.sides])
    total = max(weakest.sum(), 1)
    excess = weakest / total - 0.5
    return 0.5 + excess * ramp(2 * excess * np.sqrt(total), 2.5, 4)
