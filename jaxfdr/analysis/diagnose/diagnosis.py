"""Stage 2: over which range of p do the counts look like a uniform plus something decreasing?

Each doubt is a weight between 0 and 1, and the estimate averages over the ranges that they leave.
So the answer follows the data continuously.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.diagnose.ties import looks_adjusted, tie_warnings
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.ramp import ramp

# A cut table may keep a few rows beyond the cut: up to a tenth of all, and at most this many.
_MOST_BEYOND_CUT = 20
_TOO_FEW_TO_SEE_A_CUT = 5, 10
# Under a low cut, any number of weak signals would fit. No more are assumed than this many for
# each one that shows.
_HIDDEN_PER_SEEN = 1.5
_CUT_STEP = 1.02  # cuts that differ by less than this factor share one fit

NEARLY_ALL = 0.94  # a range that ends above this lacks only a sliver next to 1

_BREAKS = np.array([0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# Every pair of adjacent windows: left is [start, middle), right is [middle, end).
_START, _MIDDLE, _END = np.array(list(itertools.combinations(range(len(_BREAKS)), 3))).T
_RIGHT_SHARE = (_BREAKS[_END] - _BREAKS[_MIDDLE]) / (_BREAKS[_END] - _BREAKS[_START])
_RISE_Z = 4.2, 5.7  # uniform samples pass the first in some window less than once in a hundred
_RISE_RATIO = 1.03, 1.07  # a smaller rise is harmless, however significant

_DENT_STARTS, _DENT_ENDS = (0.8, 0.85, 0.9, 0.95, 0.98, 0.99), (0.95, 0.98, 1)
_DENT_WINDOWS = np.array([(a, b) for a in _DENT_STARTS for b in _DENT_ENDS if a < b]).T
_DENT_Z = 3.0, 4.5
_BEFORE_DENTS = 0.75


class Range(NamedTuple):
    """One reading of the counts: those up to `end` can be trusted."""

    end: float
    weight: float
    is_cut: bool = False  # tests beyond it are missing


class Hill(NamedTuple):
    """How sure it is that the nulls are not uniform, and the least pi0 that is safe then."""

    weight: float = 0.0
    height: float = 0.0


@dataclass(frozen=True)
class Diagnosis:
    ranges: list[Range]  # their weights sum to 1
    null_shares: np.ndarray  # of each side
    least_pi0: float = 0.0
    dent: float = 0.0  # how sure it is that the stretch next to 1 is too thin
    censored_from: float = 1.0  # with a known number of tests, where the missing ones begin
    warnings: tuple[FitWarning, ...] = ()
    hill: Hill = field(default_factory=Hill)

    def mean(self, per_range: Any) -> Any:
        if len(self.ranges) == 1:
            return per_range[0]
        return np.average(per_range, axis=0, weights=[reading.weight for reading in self.ranges])

    @property
    def cut(self) -> float:
        return sum(reading.weight for reading in self.ranges if reading.is_cut)


def diagnose(intervals: Intervals, n_tests: int | None) -> Diagnosis:
    histogram = intervals.histogram
    if n_tests and n_tests > intervals.tally.n:
        start = _start_of_censoring(histogram)
        shares = _null_shares(intervals, start)
        seen = max(histogram.cdf(start) / n_tests - start, 0) / (1 - start)
        least_pi0 = max(1 - (1 + _HIDDEN_PER_SEEN) * seen, 0)
        return Diagnosis([Range(1, 1)], shares, least_pi0, 0, start, tie_warnings(intervals))

    cuts = [] if n_tests else _cuts(histogram)
    ranges, hill, found = _rises(intervals)
    dent = _dent(histogram)
    ranges = [
        *(Range(end, weight * (1 - dent)) for end, weight, _ in ranges),
        *(Range(min(end, _BEFORE_DENTS), weight * dent) for end, weight, _ in ranges),
    ]
    cut = min(sum(reading.weight for reading in cuts), 1)
    ranges = _merged(
        [*cuts, *(Range(end, weight * (1 - cut)) for end, weight, _ in ranges)], histogram
    )
    # The less of the range a table keeps, the less it says of pi0.
    unknown = sum(weight * ramp(end, 0.8, 0.5) for end, weight, _ in cuts)
    if len(histogram.upper) == 1:
        unknown = 1
    largest = float(intervals.tally.largest.max())
    if cut >= 0.5 or (largest < 0.5 and not n_tests):
        found = [warning("no_large_p_values", largest=largest)]
    least_pi0 = round(unknown, 12)
    shares = _null_shares(intervals, min(reading.end for reading in ranges))
    return Diagnosis(
        ranges,
        shares,
        least_pi0,
        dent * (1 - cut),
        warnings=(*found, *tie_warnings(intervals)),
        hill=hill,
    )


def _allowed_beyond_cut(histogram: Histogram) -> int:
    return min(max(round(histogram.n) // 10, 1), _MOST_BEYOND_CUT)


def _start_of_censoring(histogram: Histogram) -> float:
    """The interval at the cut is only partly there, so it counts as censored too."""
    last = histogram.from_the_top(_allowed_beyond_cut(histogram))
    return float(histogram.lower[last] if last else min(histogram.upper[0], 0.999))


def _cuts(histogram: Histogram) -> list[Range]:
    """Any of the largest values may be the last before a cut.

    The sign of one is that many more tests would lie beyond it, if the density just below it held.
    """
    allowed, n = _allowed_beyond_cut(histogram), histogram.n
    ranks = np.arange(1, allowed + 1)
    last, earlier = histogram.from_the_top(np.array([ranks, ranks + 2 * _MOST_BEYOND_CUT]))
    ends = histogram.upper[last]
    # The wider window keeps a pile next to 1 from passing for a cut.
    density = np.minimum(*histogram.density(np.array([histogram.lower[earlier], ends / 2]), ends))
    expected_beyond = density * (1 - ends)
    by_chance = 2 * allowed + 8
    doubts = np.maximum(ramp(expected_beyond, by_chance, 2 * by_chance), ramp(ends, 0.55, 0.45))
    doubts *= ramp(n, *_TOO_FEW_TO_SEE_A_CUT)
    if not doubts.any():
        return []
    # The interval at the cut is only partly there.
    ends = np.where(last > 0, histogram.lower[last], ends)
    ends = np.where(last > 0, _CUT_STEP ** np.floor(np.log(ends) / np.log(_CUT_STEP)), ends)
    return [
        Range(end, doubt / allowed, True) for end, doubt in zip(ends, doubts, strict=True) if doubt
    ]


def _rises(intervals: Intervals) -> tuple[list[Range], Hill, list[FitWarning]]:
    """Trust the counts up to where they rise. A rise on the left sets a least pi0 instead."""
    histogram = intervals.histogram
    doubt_by_end = _rise_doubts(histogram.cdf(_BREAKS))
    doubt = doubt_by_end[-1]
    if not doubt:
        return [Range(1, 1)], Hill(), []
    weights, ends = np.diff(doubt_by_end), _BREAKS[:-1]
    likeliest = float(ends[weights.argmax()])
    # A steady climb may take long to become significant.
    climbing = ramp(histogram.density(0, 0.2) / max(histogram.density(0.4, 0.8), 1), 0.9, 0.7)
    on_the_left = max(weights[ends < 0.5].sum(), doubt * climbing)
    # Over wide windows, so that a few big ties do not pass for the level of the nulls.
    hill = min(histogram.density(0.2, np.array([0.8, 1])).max() / histogram.n, 1)
    adjusted = looks_adjusted(intervals)
    if adjusted >= 0.5:
        found = warning("looks_adjusted")
    elif on_the_left >= doubt / 2 and hill > 0.95:
        found = warning("not_decreasing")
    else:
        found = warning("pile_at_one" if likeliest > NEARLY_ALL else "u_shaped", start=likeliest)
    ranges = [
        Range(end if end >= 0.5 else 1, weight) for end, weight in zip(ends, weights, strict=True)
    ]
    return (
        [*ranges, Range(1, 1 - doubt)],
        Hill(round(max(on_the_left, doubt * adjusted), 12), max(hill, adjusted)),
        [found],
    )


def _rise_doubts(cdf: np.ndarray) -> np.ndarray:
    """For each break, how sure it is that the counts rise somewhere below it.

    Each right window is held against its left neighbour by a binomial likelihood-ratio test.
    """
    left, right = cdf[_MIDDLE] - cdf[_START] + 1e-9, cdf[_END] - cdf[_MIDDLE] + 1e-9
    left_ratio, right_ratio = (
        left / ((left + right) * (1 - _RIGHT_SHARE)),
        right / ((left + right) * _RIGHT_SHARE),
    )
    deviance = 2 * (left * np.log(left_ratio) + right * np.log(right_ratio))
    z = np.sqrt(np.maximum(deviance, 0))
    doubts = np.zeros(len(_BREAKS))
    if z.max() > _RISE_Z[0]:
        rises = ramp(right_ratio / left_ratio, *_RISE_RATIO)
        np.maximum.at(doubts, _END, ramp(z, *_RISE_Z) * rises)
    return np.maximum.accumulate(doubts)


def _dent(histogram: Histogram) -> float:
    """How sure it is that a stretch next to 1 falls short of the trend before it."""
    start, end = _DENT_WINDOWS
    base = 0.2  # the width of each of the two windows that set the trend
    far, near = (
        histogram.density(start - 2 * base, start - base),
        histogram.density(start - base, start),
    )
    mean, fall = (near + far) / 2, np.maximum(far - near, 0)
    # A fall that chance could explain is not carried on.
    noise = 2 * np.maximum(mean, 1) / base
    reach = (2 * base + end - start) / (2 * base) * (1 - noise / np.maximum(fall**2, noise))
    variance = np.maximum(mean, 1) * (1 / (2 * base) + 2 * reach**2 / base + 1 / (end - start))
    shortfall = mean - reach * fall - histogram.density(start, end)
    return float(ramp(np.max(shortfall / np.sqrt(variance)), *_DENT_Z))


def _merged(ranges: list[Range], histogram: Histogram) -> list[Range]:
    """One range for each end, with none ending inside an interval."""
    weights: dict[tuple[float, bool], float] = {}
    for end, weight, is_cut in ranges:
        if weight > 1e-12:
            key = max(float(histogram.snap(np.array(end))), float(histogram.upper[0])), is_cut
            weights[key] = weights.get(key, 0) + float(weight)
    return [Range(end, weight, is_cut) for (end, is_cut), weight in weights.items()]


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
