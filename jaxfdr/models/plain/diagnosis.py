"""What the counts show beyond a uniform plus something decreasing.

A diagnosis chooses the words of a warning, or adds caution. It never makes an answer bolder.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from jaxfdr._options import USUAL_FDR
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.models.plain.cuts import Coverage, coverage_of, may_be_incomplete
from jaxfdr.models.plain.histogram import ExactHistograms, Histogram, Histograms
from jaxfdr.models.plain.intervals import TINY, Intervals
from jaxfdr.models.plain.messages import cost_of_surplus, rises_against_relabellings, warning
from jaxfdr.models.plain.permutation import PermutationNull
from jaxfdr.models.plain.resolution import PRINTED_SCALES
from jaxfdr.models.plain.rounding import gap_above_zero
from jaxfdr.models.plain.tally import position
from jaxfdr.smoothing.cells import EDGES, WIDTHS
from jaxfdr.solvers.arithmetic import ramp

_NEXT_TO_ONE = 0.95
_RISES = "pile_at_one", "u_shaped", "not_decreasing"

_BREAKS = np.array([0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# Every window between two breaks, and every pair of adjacent ones with their union.
_WINDOWS = {
    ends: index for index, ends in enumerate(itertools.combinations(range(len(_BREAKS)), 2))
}
_START, _END = np.array(list(_WINDOWS)).T
_LEFT, _RIGHT, _UNION = np.array(
    [
        (_WINDOWS[start, middle], _WINDOWS[middle, end], _WINDOWS[start, end])
        for start, middle, end in itertools.combinations(range(len(_BREAKS)), 3)
    ]
).T.copy()
_RISE_Z = 4.2  # uniform samples pass it in some window less than once in a hundred
_RISE_RATIO = 1.03  # a smaller rise is not worth a warning, however significant

NOTABLE_REPEATS = 1.5
_FEW_DISTINCT = 200
_CROWDED_FLOOR = 10
_UNDERFLOW = 1e-17, 1e-28  # 1 - cdf gives 0 under the first; a float32 soon after the second
_ZEROS_PER_NEIGHBOUR = 5
_LONE_ZEROS = 2  # an overwhelming effect needs no neighbours, and placeholders come in numbers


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
    is_odd = dispersion(histograms) > NOTABLE_REPEATS
    return is_odd | may_be_incomplete(histograms) | rises(histograms).any(axis=-1)


def warnings_about(
    intervals: Intervals, diagnosis: Diagnosis, null_level: float
) -> list[FitWarning]:
    rise, found = diagnosis.rise, []
    if diagnosis.is_adjusted or diagnosis.peaks_in_the_middle:
        found = [warning("looks_adjusted" if diagnosis.is_adjusted else "not_decreasing")]
    elif rise is not None:
        # Without the surplus, Storey's count would be read below the rise.
        end = min(max(rise, 0.5), diagnosis.coverage.complete_to)
        levels = null_level, intervals.histogram.density(end / 2, end)
        cost = cost_of_surplus(USUAL_FDR, *(_storey_discoveries(intervals, x) for x in levels))
        code = "pile_at_one" if rise >= _NEXT_TO_ONE else "u_shaped"
        found = [warning(code, start=rise, cost=cost)]
    if isinstance(intervals.statistic, PermutationNull) and rise is not None:
        found = [rises_against_relabellings(x.code, rise) if x.code in _RISES else x for x in found]
    repeats = 1 if diagnosis.is_adjusted else diagnosis.repeats
    return [*found, *(stray_zeros(intervals) or tie_warnings(intervals, repeats))]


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


def start_of_rise(histogram: Histogram, design_effect: float = 1) -> float | None:
    """The largest p up to which the counts do not rise, or None if they never do."""
    found = rises(histogram, design_effect)
    return float(_BREAKS[_END[_RIGHT[found]].min() - 1]) if found.any() else None


def rises(histogram: Histograms, design_effect: float = 1) -> np.ndarray:
    """Each right window is held against its left neighbour by a binomial likelihood-ratio test.

    Repeated values multiply the counts' variance by the `design_effect`.
    """
    cdf = histogram.cdf(_BREAKS).T  # with the windows first, each is gathered as a whole row
    widths = _BREAKS[_END] - _BREAKS[_START]
    counts = cdf[_END] - cdf[_START] + 1e-9
    density = (counts.T / widths).T
    fit = counts * np.log(density)
    is_clear = fit[_LEFT] + fit[_RIGHT] - fit[_UNION] > design_effect * _RISE_Z**2 / 2
    return (is_clear & (density[_RIGHT] > _RISE_RATIO * density[_LEFT])).T


def peaks_in_the_middle(histogram: Histogram, start: float) -> bool:
    """Whether the rise begins on the left, and lifts the middle to a flat histogram's level."""
    is_early = start < 0.5 or histogram.density(0, 0.2) < 0.8 * histogram.density(0.4, 0.8)
    return bool(
        is_early and histogram.density(0.2, np.array([0.8, 0.95])).max() > 0.95 * histogram.n
    )


def inflation_factor(histogram: Histogram) -> float | None:
    """The median chi-square over the null's, if p is plainly denser below 0.5 than above it."""
    below, above = histogram.between([0.1, 0.5, 1])
    if below / 0.4 - above / 0.5 <= _RISE_Z * np.sqrt(below / 0.4**2 + above / 0.5**2):
        return None
    median = histogram.upper[histogram.from_the_top(histogram.n / 2)]
    observed, expected = PRINTED_SCALES["chi-square"].from_p(np.array([median, 0.5]))
    return float(observed / expected) if observed > expected else None


def stray_zeros(intervals: Intervals) -> list[FitWarning]:
    """A 0 must be where the small p-values lead: to underflow, or to a limit that they crowd."""
    tally, resolution = intervals.tally, intervals.resolution
    if not tally.zeros or intervals.statistic.name != "p" or resolution.floor:
        return []
    counts, smallest = (
        tally.counts.sum(axis=0),
        tally.largest.min(where=tally.largest > 0, initial=1),
    )

    def up_to(p: float) -> int:
        return int(counts[: int(position(p)) + 1].sum()) - tally.zeros

    neighbours = up_to(TINY if smallest > _UNDERFLOW[0] else _UNDERFLOW[1])
    if gap_above_zero(counts)[1] >= _ZEROS_PER_NEIGHBOUR:
        neighbours = max(neighbours, up_to(10 * smallest))
    is_rounded = (
        smallest <= 10 * resolution.step or resolution.zero < smallest <= 20 * resolution.zero
    )
    if is_rounded or tally.zeros <= _ZEROS_PER_NEIGHBOUR * neighbours + _LONE_ZEROS:
        return []
    return [warning("isolated_zeros", count=tally.zeros, smallest=smallest)]


def tie_warnings(intervals: Intervals, repeats: float) -> list[FitWarning]:
    histogram, resolution = intervals.histogram, intervals.resolution
    counts, per_cell = histogram.counts, intervals.tally.counts.sum(axis=0)
    if repeats > NOTABLE_REPEATS:
        return [warning("repeated_values", repeats=repeats)]
    tied, distinct = (
        histogram.wide & (counts > 1) & (histogram.upper > TINY),
        np.count_nonzero(per_cell),
    )
    below_one = histogram.upper < 1  # a pile at 1 has a warning of its own
    mostly_tied = counts[tied & below_one].sum() >= counts[below_one].sum() / 2
    if distinct < _FEW_DISTINCT and tied.any() and mostly_tied:
        return [warning("discrete", distinct=distinct)]
    at_floor = tied[0] and histogram.lower[0] == 0 and counts[0] >= _CROWDED_FLOOR
    if at_floor and not resolution.floor:
        return [warning("tied_floor", count=round(counts[0]), floor=histogram.upper[0])]
    return []


def design_effect(intervals: Intervals) -> float:
    """On how many rows a row's value stands on average, if tests are repeated. Otherwise 1.

    Repeats are as common at small p as at large, and fall anywhere. The ties of rounded, discrete
    and adjusted values lie on a lattice, grow with p, or pile up at 1.
    """
    counts, largest = intervals.tally.counts.sum(axis=0), intervals.tally.largest.max(axis=0)
    # Different values seldom share a cell whose neighbours are empty.
    alone = (counts[1:-1] > 0) & (counts[:-2] + counts[2:] == 0)
    alone &= WIDTHS[1:-1] > intervals.resolution.step
    smallest = 1 + np.flatnonzero(alone[: int(position(0.5))])[:50]
    runs, gaps = counts[smallest], np.diff(largest[smallest])
    if np.sum(runs > 1) < 5 or intervals.tally.ones.sum() > counts.sum() / 10:
        return 1.0
    if np.median(np.abs(np.diff(np.log(gaps)))) < 0.5:  # it is log 3 for random values
        return 1.0
    (in_middle,) = dispersion(ExactHistograms([intervals.tally]))
    return float(in_middle) if 1 < in_middle < 3 * np.sum(runs**2) / runs.sum() else 1.0


def dispersion(histograms: ExactHistograms) -> np.ndarray:
    """Half the squared differences of neighbouring cells, per test, for p from 0.05 to 0.5.

    It is 1 for Poisson counts, and the rows per value if values repeat.
    """
    cells, (start, end) = histograms.cells, position(np.array([0.05, 0.5])).astype(int)
    counts = histograms.counts * ((cells >= start) & (cells < end))
    neighbour = np.append(0, counts[:-1]) * (histograms.gaps == 0)
    # The first and the last cell have one difference each, and the others two.
    own = counts * np.where((cells == start) | (cells == end - 1), 0.5, 1)
    return histograms.total(counts * (own - neighbour)) / np.maximum(histograms.total(counts), 0.5)


def looks_adjusted(intervals: Intervals) -> bool:
    """Whether the values are tied, and crowd toward 1 even if each tie counts for little.

    Benjamini-Hochberg's do both. The ties of repeated or discrete tests may be large, but they lie
    all over the range. Each sign is a rank test, which no single tie can swing, at three SDs.
    Variants in linkage pass those by chance, but do not double in density toward 1.
    """
    counts = intervals.tally.counts.sum(axis=0)[:-1]  # a pile at 1 says nothing
    # Windows of 1/200 are wide enough to hold a cluster of near ties, as from variants in linkage.
    windows = np.diff(
        np.interp(np.arange(201) / 200, EDGES[:-1], np.r_[0, counts.cumsum()])
    ).round()
    top, middle = windows[180:], windows[20:100]
    _, place, tied = np.unique(np.r_[top, middle], return_inverse=True, return_counts=True)
    ranks = (tied.cumsum() - (tied + len(place)) / 2)[place]
    crowds = ranks[: len(top)].sum() > 3 * ranks.std() * np.sqrt(
        len(top) * len(middle) / len(place)
    )
    # Two Poisson counts differ by more than the SD of their difference about one time in three.
    large = counts[int(position(0.75)) :]
    large = large[large > 0]
    is_uneven, pairs = np.diff(large) ** 2 > large[1:] + large[:-1], max(len(large) - 1, 0)
    crowds &= top.mean() > 2 * middle.mean()
    return bool(crowds and is_uneven.sum() > pairs / 3 + 3 * np.sqrt(2 * pairs / 9))
