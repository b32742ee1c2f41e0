"""What the ties among the values say about where they came from."""

import numpy as np

from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.count.tally import position
from jaxfdr.analysis.fit_warnings import FitWarning, warning

_FEW_DISTINCT = 200
_CROWDED_FLOOR = 10
_BIG_TIE = 6  # real tables have a few, from rows with almost no data, so each counts for no more


def tie_warnings(intervals: Intervals) -> tuple[FitWarning, ...]:
    histogram, per_cell = intervals.histogram, intervals.tally.counts.sum(axis=0)
    counts, distinct = histogram.counts, np.count_nonzero(per_cell)
    tied = histogram.wide & (counts > 1)
    below_one = histogram.upper < 1  # a pile at 1 has a warning of its own
    mostly_tied = counts[tied & below_one].sum() >= counts[below_one].sum() / 2
    if distinct < _FEW_DISTINCT and tied.any() and mostly_tied:
        return (warning("discrete", distinct=distinct),)
    at_floor = tied[0] and histogram.lower[0] == 0 and counts[0] >= _CROWDED_FLOOR
    if at_floor and not intervals.resolution.floor:
        return (warning("tied_floor", count=round(counts[0]), floor=histogram.upper[0]),)
    return ()


def looks_adjusted(intervals: Intervals) -> bool:
    """Whether the values come in runs of ties, as Benjamini-Hochberg's do.

    Theirs reach down to the smallest values. Sparse counts tie only where p is large.
    """
    counts = intervals.tally.counts.sum(axis=0).astype(float)
    large, small = counts[int(position(0.75)) : -1], counts[1 : int(position(0.3))]
    large = large[large > 0]
    if large.sum() < 20 or len(large) < 2 or (small.sum() >= 25 and _unevenness(small) < 1.2):
        return False
    return bool(_unevenness(large) - 1 / np.sqrt(len(large)) > 1.7)


def _unevenness(counts: np.ndarray) -> float:
    """How much neighbouring counts differ. Poisson counts score 1."""
    pairs = counts[1:] + counts[:-1]
    return float(np.minimum(np.diff(counts)[pairs > 0] ** 2 / pairs[pairs > 0], _BIG_TIE).mean())
