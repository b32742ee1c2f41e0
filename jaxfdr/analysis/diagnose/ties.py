"""What the ties among the values say about where they came from."""

import numpy as np

from jaxfdr.analysis.count.exact_histograms import ExactHistograms
from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.count.tally import position
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.smoothing.cells import WIDTHS

NOTABLE_REPEATS = 1.5
_FEW_DISTINCT = 200
_CROWDED_FLOOR = 10
_BIG_TIE = 6  # real tables have a few, from rows with almost no data, so each counts for no more
_NEAR_UNDERFLOW = 1e-10  # 1 - cdf gives 0 from 1e-16 down, and real effects then fill this far


def tie_warnings(intervals: Intervals, repeats: float) -> list[FitWarning]:
    histogram, resolution = intervals.histogram, intervals.resolution
    counts, per_cell = histogram.counts, intervals.tally.counts.sum(axis=0)
    zeros, largest = intervals.tally.zeros, intervals.tally.largest
    found = []
    if zeros and intervals.statistic.name == "p" and not resolution.floor:
        smallest = largest.min(where=largest > 0, initial=1)
        nearby = per_cell[: int(position(_NEAR_UNDERFLOW))].sum() - zeros
        if zeros > 5 * nearby + 2 and smallest > 10 * resolution.step:
            found.append(warning("isolated_zeros", count=zeros, smallest=smallest))
    if repeats > NOTABLE_REPEATS:
        return [*found, warning("repeated_values", repeats=repeats)]
    tied, distinct = histogram.wide & (counts > 1), np.count_nonzero(per_cell)
    below_one = histogram.upper < 1  # a pile at 1 has a warning of its own
    mostly_tied = counts[tied & below_one].sum() >= counts[below_one].sum() / 2
    if distinct < _FEW_DISTINCT and tied.any() and mostly_tied:
        return [*found, warning("discrete", distinct=distinct)]
    at_floor = tied[0] and histogram.lower[0] == 0 and counts[0] >= _CROWDED_FLOOR
    if at_floor and not (resolution.floor or found):
        return [warning("tied_floor", count=round(counts[0]), floor=histogram.upper[0])]
    return found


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
    """Whether the values thicken toward 1 in runs of ties, as Benjamini-Hochberg's do.

    Their runs reach down to the smallest values, and they leave no gap below 1.
    """
    counts, histogram = intervals.tally.counts.sum(axis=0).astype(float), intervals.histogram
    large, small = counts[int(position(0.75)) : -1], counts[1 : int(position(0.3))]
    large, largest = large[large > 0], intervals.tally.largest
    if large.sum() < 20 or len(large) < 2 or (small.sum() >= 25 and _unevenness(small) < 1.2):
        return False
    return bool(
        _unevenness(large) - 1 / np.sqrt(len(large)) > 1.7
        and histogram.density(0.75, 1) > 1.3 * histogram.density(0.1, 0.5)
        and largest.max(where=largest < 1 - 1e-9, initial=0) > 0.98 - 20 / histogram.n
    )


def _unevenness(counts: np.ndarray) -> float:
    """How much neighbouring counts differ. Poisson counts score 1."""
    pairs = counts[1:] + counts[:-1]
    return float(np.minimum(np.diff(counts)[pairs > 0] ** 2 / pairs[pairs > 0], _BIG_TIE).mean())
