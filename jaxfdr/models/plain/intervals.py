"""From a tally of values to counts in the intervals of p that they stand for."""

import functools
import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.resolution import Resolution
from jaxfdr.models.plain.rounding import infer_resolutions
from jaxfdr.models.plain.tally import Tally, position, tally
from jaxfdr.smoothing.cells import CELLS, EDGES, WIDTHS
from jaxfdr.solvers.arithmetic import ramp

TINY = 1e-10  # below it the cells are too coarse to tell ties from values that are merely close
_TIE_EVIDENCE = 40, 80  # repeats, times the empty cells before them
# Continuous values share a cell after such a gap 0.3 times a sample at most, and over three times
# in one sample of a thousand.
_BEYOND_CHANCE = 3, 5
_NOTABLE_REPEATS = 1.5
_MIDDLE = slice(*position(np.array([0.05, 0.5])).astype(int))  # cells


@dataclass(frozen=True, eq=False)
class Side:
    """All the values, or for z-scores those on one side of the null's mean."""

    histogram: Histogram
    first_cell: np.ndarray  # in which the printed values of each interval lie
    last_cell: np.ndarray

    def compact(self) -> "Side":
        """Without what its histogram has cached: a result may hold thousands."""
        own = self.histogram
        return Side(
            Histogram(own.lower, own.upper, own.counts, own.is_exact),
            self.first_cell,
            self.last_cell,
        )


@dataclass(frozen=True, eq=False)
class Intervals:
    statistic: Statistic
    resolution: Resolution
    tally: Tally
    sides: list[Side]

    @cached_property
    def histogram(self) -> Histogram:
        """Both sides together."""
        return functools.reduce(operator.add, (side.histogram for side in self.sides))

    @cached_property
    def repeats(self) -> float:
        """On how many rows a row's value stands on average, if tests are repeated. Otherwise 1.

        Repeats are as common at small p as at large, and fall anywhere. The ties of rounded,
        discrete and adjusted values lie on a lattice, grow with p, or pile up at 1.
        """
        counts = self.tally.per_cell
        # Half the squared differences of neighbouring cells, per test, is 1 for Poisson counts.
        differences = counts[_MIDDLE][1:] - counts[_MIDDLE][:-1]
        in_middle = differences @ differences / max(2 * counts[_MIDDLE].sum(), 1)
        if in_middle <= _NOTABLE_REPEATS or sum(self.tally.ones) > self.tally.n / 10:
            return 1.0
        # Different values seldom share a cell whose neighbours are empty.
        alone = (
            (counts[1:-1] > 0)
            & (counts[:-2] + counts[2:] == 0)
            & (WIDTHS[1:-1] > self.resolution.step)
        )
        smallest = 1 + np.flatnonzero(alone[: _MIDDLE.stop])[:50]
        runs, gaps = (
            counts[smallest],
            np.diff(self.tally.by_cell(self.tally.largest).max(axis=0)[smallest]),
        )
        # For random values, the median of that is log 3.
        if np.sum(runs > 1) < 5 or np.median(np.abs(np.diff(np.log(gaps)))) < 0.5:
            return 1.0
        return float(in_middle) if in_middle < 3 * np.sum(runs**2) / runs.sum() else 1.0


def count_intervals(
    values: np.ndarray, statistic: Statistic, floor: float | None = None
) -> Intervals:
    totals = tally(values, statistic)
    return intervals_of(totals, statistic, *infer_resolutions([totals], statistic, floor))


def intervals_of(tally: Tally, statistic: Statistic, resolution: Resolution) -> Intervals:
    if not statistic.signed:
        return Intervals(
            statistic,
            resolution,
            tally,
            [_side(tally.cells, tally.counts, tally.largest, resolution, 0)],
        )
    counts, largest = tally.by_cell(tally.counts), tally.by_cell(tally.largest)
    if ones := sum(tally.ones):  # a z-score at the null's mean belongs to both sides
        counts[:, -1] -= tally.ones
        weak = counts[:, int(position(0.5)) :].sum(axis=1) + 1e-9
        counts[:, -1] += np.round(ones * weak / weak.sum(), 3)
        largest[:, -1] = 1
    sides = [
        _side(cells, counts[side, cells], largest[side, cells], resolution, side)
        for side, cells in enumerate(map(np.flatnonzero, counts))
    ]
    return Intervals(statistic, resolution, tally, sides)


def _side(
    cells: np.ndarray, counts: np.ndarray, largest: np.ndarray, resolution: Resolution, side: int
) -> Side:
    lower, upper = resolution.bounds(largest, side)
    if lower is upper and not _may_be_tied(cells, counts):
        return Side(
            Histogram(EDGES[cells], EDGES[1:][cells], counts, is_exact=True),
            *[cells.astype(np.int16)] * 2,
        )
    exact = lower == upper
    lower, upper = np.minimum(lower, EDGES[cells]), np.where(exact, EDGES[cells + 1], upper)
    first_cell = last_cell = cells = cells.astype(np.int16)
    if not exact.all():
        # An exact value among rounded ones joins the interval that it falls in.
        next_start = np.minimum.accumulate(np.where(exact, np.inf, lower)[::-1])[::-1]
        next_end = np.minimum.accumulate(np.where(exact, np.inf, upper)[::-1])[::-1]
        upper = np.maximum.accumulate(np.where(exact & (upper > next_start), next_end, upper))
        starts = np.flatnonzero(np.diff(upper, prepend=-1))
        counts, lower = np.add.reduceat(counts, starts), np.minimum.reduceat(lower, starts)
        upper, first_cell, last_cell = (
            upper[starts],
            cells[starts],
            np.maximum.reduceat(cells, starts),
        )
    if resolution.floor and len(cells) and lower[0] == 0:
        last_cell[0] = max(last_cell[0], min(int(position(resolution.floor)), CELLS - 1))
    lower, upper = _widen_ties(lower, upper, counts)
    return Side(Histogram(lower, upper, counts), first_cell, last_cell)


def _may_be_tied(cells: np.ndarray, counts: np.ndarray) -> bool:
    """A quick limit on the evidence that `_widen_ties` weighs."""
    repeats = counts[1:] - 1
    after_a_gap = repeats * (cells[1:] - cells[:-1]) > _TIE_EVIDENCE[0]
    return bool(repeats @ after_a_gap + (counts[0] - 1 if len(counts) else 0) > _BEYOND_CHANCE[0])


def _widen_ties(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A discrete test's p stands for the whole gap below it.

    If that leaves p = 1 with half of its share, the ties rather come from a statistic that was
    rounded on some unknown scale, and each stands for half of the gap on either side.
    """
    previous = np.concatenate([[0], upper])[:-1]
    lower = np.maximum(lower, previous)
    start, end = position(lower), position(upper)
    gap = (start - position(previous)) / np.maximum(end - start, 1)
    tied = ramp((counts - 1) * gap, *_TIE_EVIDENCE) * (upper > TINY)
    if not (beyond_chance := ramp(tied @ (counts - 1), *_BEYOND_CHANCE)):
        return lower, upper
    tied *= beyond_chance
    below = tied * (lower - previous)
    if len(upper) > 2 and upper[-1] == 1 and tied[-2:].all():
        before, last = counts[-2:] / (upper - previous)[-2:]
        shift = ramp(last / before, 0.85, 0.6) * tied[-2:].min() / 2
        upper = upper + shift * np.append(below[1:], 0)
        below[1:] *= 1 - shift
    return np.maximum(lower - below, np.append(0, upper)[:-1]), upper
