"""From a tally of values to counts in the intervals of p that they stand for."""

import functools
import operator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.histogram import ExactHistograms, Histogram
from jaxfdr.models.plain.resolution import Resolution
from jaxfdr.models.plain.rounding import infer_resolution
from jaxfdr.models.plain.tally import Tally, position
from jaxfdr.smoothing.cells import CELLS, EDGES
from jaxfdr.solvers.arithmetic import ramp

TINY = 1e-10  # below it the cells are too coarse to tell ties from values that are merely close
_TIE_EVIDENCE = 40, 80  # repeats, times the empty cells before them
# Continuous values share a cell after such a gap 0.3 times a sample at most, and over three times
# in one sample of a thousand.
_BEYOND_CHANCE = 3, 5


@dataclass(frozen=True, eq=False)
class Side:
    """All the values, or for z-scores those on one side of the null's mean."""

    histogram: Histogram
    first_cell: np.ndarray  # in which the printed values of each interval lie
    last_cell: np.ndarray

    def compact(self) -> "Side":
        """Without what its histogram has cached: a result may hold thousands."""
        cells = (cell.astype(np.int16) for cell in (self.first_cell, self.last_cell))
        return Side(replace(self.histogram), *cells)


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


def count_intervals(tally: Tally, statistic: Statistic, floor: float | None = None) -> Intervals:
    resolution = infer_resolution(tally, statistic, floor)
    counts, largest = tally.counts.astype(float), tally.largest.copy()
    if statistic.signed and tally.ones.any():  # a z-score at the null's mean belongs to both sides
        counts[:, -1] -= tally.ones
        weak = counts[:, int(position(0.5)) :].sum(axis=1) + 1e-9
        counts[:, -1] += np.round(tally.ones.sum() * weak / weak.sum(), 3)
        largest[:, -1] = 1
    sides = [_side(counts[side], largest[side], resolution, side) for side in range(len(counts))]
    return Intervals(statistic, resolution, tally, sides)


def has_ties(histograms: ExactHistograms) -> np.ndarray:
    tied = _tie_weights(histograms.counts, histograms.gaps, histograms.upper)
    return histograms.total(tied * (histograms.counts - 1)) > _BEYOND_CHANCE[0]


def _tie_weights(counts: np.ndarray, gaps: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return ramp((counts - 1) * gaps, *_TIE_EVIDENCE) * (upper > TINY)


def _side(counts: np.ndarray, largest: np.ndarray, resolution: Resolution, side: int) -> Side:
    cells = np.flatnonzero(counts > 0)
    lower, upper = resolution.bounds(largest[cells], side)
    exact = lower == upper
    lower, upper = np.minimum(lower, EDGES[cells]), np.where(exact, EDGES[cells + 1], upper)
    counts, first_cell, last_cell = counts[cells], cells, cells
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


def _widen_ties(
    lower: np.ndarray, upper: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A discrete test's p stands for the whole gap below it.

    If that leaves p = 1 with half of its share, the ties rather come from a statistic that was
    rounded on some unknown scale, and each stands for half of the gap on either side.
    """
    previous = np.append(0, upper)[:-1]
    lower = np.maximum(lower, previous)
    start, end = position(lower), position(upper)
    gap = (start - np.append(0, end)[:-1]) / np.maximum(end - start, 1)
    tied = _tie_weights(counts, gap, upper)
    tied *= ramp(np.sum(tied * (counts - 1)), *_BEYOND_CHANCE)
    if not tied.any():
        return lower, upper
    below = tied * (lower - previous)
    if len(upper) > 2 and upper[-1] == 1 and tied[-2:].all():
        before, last = counts[-2:] / (upper - previous)[-2:]
        shift = ramp(last / before, 0.85, 0.6) * tied[-2:].min() / 2
        upper = upper + shift * np.append(below[1:], 0)
        below[1:] *= 1 - shift
    return np.maximum(lower - below, np.append(0, upper)[:-1]), upper
