"""What a family's ties, zeros and shape say of it.

A diagnosis chooses the words of a warning, or adds caution. It never makes an answer bolder.
"""

import numpy as np

from jaxfdr._options import USUAL_FDR
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.intervals import TINY, Intervals
from jaxfdr.models.plain.messages import cost_of_surplus, rises_against_relabellings, warning
from jaxfdr.models.plain.permutation import PermutationNull
from jaxfdr.models.plain.pure.shape import RISE_Z, HistogramShape
from jaxfdr.models.plain.resolution import PRINTED_SCALES
from jaxfdr.models.plain.rounding import gap_above_zero
from jaxfdr.models.plain.tally import position
from jaxfdr.smoothing.cells import EDGES
from jaxfdr.solvers.arithmetic import ramp

_NEXT_TO_ONE = 0.95
_RISES = "pile_at_one", "u_shaped", "not_decreasing"

_FEW_DISTINCT = 200
_CROWDED_FLOOR = 10
_UNDERFLOW = 1e-17, 1e-28  # 1 - cdf gives 0 under the first; a float32 soon after the second
_ZEROS_PER_NEIGHBOUR = 5
_LONE_ZEROS = 2  # an overwhelming effect needs no neighbours, and placeholders come in numbers


def no_mixture(intervals: Intervals, rise: float, completed: HistogramShape) -> str | None:
    """Adjusted values, or a peak in the middle, are no mixture of nulls and effects. Say which."""
    if rise < 1 and looks_adjusted(intervals):
        return "looks_adjusted"
    is_early = rise < 0.5 or (rise < 1 and completed.is_low_at_first)
    return "not_decreasing" if is_early and completed.is_high_in_the_middle else None


def warnings_about(
    intervals: Intervals, flaw: str | None, rise: float, complete_to: float, null_level: float
) -> list[FitWarning]:
    """`flaw` is the answer of `no_mixture`."""
    found = [warning(flaw)] if flaw else []
    if rise < 1 and not flaw:
        # Without the surplus, Storey's count would be read below the rise.
        end = min(max(rise, 0.5), complete_to)
        levels = null_level, intervals.histogram.density(end / 2, end)
        cost = cost_of_surplus(USUAL_FDR, *(_storey_discoveries(intervals, x) for x in levels))
        code = "pile_at_one" if rise >= _NEXT_TO_ONE else "u_shaped"
        found = [warning(code, start=rise, cost=cost)]
    if isinstance(intervals.statistic, PermutationNull) and rise < 1:
        found = [rises_against_relabellings(x.code, rise) if x.code in _RISES else x for x in found]
    if intervals.repeats > 1 and flaw != "looks_adjusted":
        return [
            *found,
            *(stray_zeros(intervals) or [warning("repeated_values", repeats=intervals.repeats)]),
        ]
    return [*found, *(stray_zeros(intervals) or _tie_warnings(intervals))]


def _storey_discoveries(intervals: Intervals, null_level: float) -> int:
    """The size of the q-values' list, with this many nulls per unit of p."""
    through, largest = (
        np.cumsum(intervals.tally.per_cell),
        intervals.tally.by_cell(intervals.tally.largest),
    )
    p = np.maximum.accumulate(intervals.resolution.bounds(largest.max(axis=0))[1])
    return int(through[null_level * p <= USUAL_FDR * through].max(initial=0))


def null_shares(intervals: Intervals, end: float) -> np.ndarray:
    """Half of the nulls lie on each side, unless the weakest z-scores plainly say otherwise.

    They do if the signs were dropped. The thinner side keeps its half, which is the safe choice.
    """
    if not intervals.statistic.signed:
        return np.ones(1)
    weakest = np.array([side.histogram.between([end / 2, end])[0] for side in intervals.sides])
    total = max(weakest.sum(), 1)
    excess = weakest / total - 0.5
    return 0.5 + excess * ramp(2 * excess * np.sqrt(total), 2.5, 4)


def inflation_factor(histogram: Histogram) -> float | None:
    """The median chi-square over the null's, if p is plainly denser below 0.5 than above it."""
    below, above = histogram.between([0.1, 0.5, 1])
    if below / 0.4 - above / 0.5 <= RISE_Z * np.sqrt(below / 0.4**2 + above / 0.5**2):
        return None
    median = histogram.upper[histogram.from_the_top(histogram.n / 2)]
    observed, expected = PRINTED_SCALES["chi-square"].from_p(np.array([median, 0.5]))
    return float(observed / expected) if observed > expected else None


def stray_zeros(intervals: Intervals) -> list[FitWarning]:
    """A 0 must be where the small p-values lead: to underflow, or to a limit that they crowd."""
    tally, resolution = intervals.tally, intervals.resolution
    if not tally.zeros or intervals.statistic.name != "p" or resolution.floor:
        return []
    counts, smallest = tally.per_cell, tally.largest.min(where=tally.largest > 0, initial=1)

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


def _tie_warnings(intervals: Intervals) -> list[FitWarning]:
    histogram, resolution = intervals.histogram, intervals.resolution
    if histogram.is_exact:
        return []
    counts = histogram.counts
    tied = histogram.wide & (counts > 1) & (histogram.upper > TINY)
    distinct = np.count_nonzero(intervals.tally.per_cell)
    below_one = histogram.upper < 1  # a pile at 1 has a warning of its own
    mostly_tied = counts[tied & below_one].sum() >= counts[below_one].sum() / 2
    if distinct < _FEW_DISTINCT and tied.any() and mostly_tied:
        return [warning("discrete", distinct=distinct)]
    at_floor = tied[0] and histogram.lower[0] == 0 and counts[0] >= _CROWDED_FLOOR
    if at_floor and not resolution.floor:
        return [warning("tied_floor", count=round(counts[0]), floor=histogram.upper[0])]
    return []


def looks_adjusted(intervals: Intervals) -> bool:
    """Whether the values are tied, and crowd toward 1 even if each tie counts for little.

    Benjamini-Hochberg's do both. The ties of repeated or discrete tests may be large, but they lie
    all over the range. Each sign is a rank test, which no single tie can swing, at three SDs.
    Variants in linkage pass those by chance, but do not double in density toward 1.
    """
    counts = intervals.tally.per_cell[:-1]  # a pile at 1 says nothing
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
