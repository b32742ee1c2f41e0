"""From a fitted lfdr curve to the lfdr of the values as they were printed."""

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.intervals import Side
from jaxfdr.analysis.count.tally import position
from jaxfdr.analysis.ramp import ramp
from jaxfdr.smoothing.cells import CELLS, EDGES, WIDTHS

# Over these ranks, and these adjusted p-values, the step-up rule hands over to the fitted curve.
_SHORT_LIST = 10, 40
_USUAL_LEVELS = 0.1, 0.25


def for_printed_values(
    curve: np.ndarray, side: Side, null_level: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each edge of the cells: the lfdr of a value printed there, and its interval's upper end.

    An interval's lfdr is the nulls expected in it over the tests that the fit puts in it.
    """
    histogram, wide = side.histogram, side.histogram.wide
    if not wide.any():
        return curve, EDGES
    lower, upper = histogram.lower[wide], histogram.upper[wide]
    # Summed from the right, where the terms are moderate.
    tests = WIDTHS / np.maximum((curve[:-1] + curve[1:]) / 2, 1e-280)
    beyond = np.append(np.cumsum(tests[::-1])[::-1], 0)
    inside = np.interp(lower, EDGES, beyond) - np.interp(upper, EDGES, beyond)
    lowest, highest = np.interp([lower, upper], EDGES, curve)
    with np.errstate(divide="ignore"):
        lfdr = np.clip(
            (upper - lower) / inside, np.minimum(lowest, highest), np.maximum(lowest, highest)
        )
    if lower[0] == 0:  # the fit knows nothing of the shape in there, but the count is known
        lfdr[0] = min(np.min(null_level * histogram.upper / np.cumsum(histogram.counts)), 1)

    edges = np.arange(CELLS + 1)
    first = np.minimum(side.first_cell[wide], np.floor(position(lower)) + 2)
    first[lower == 0] = 0
    index = np.searchsorted(side.last_cell[wide] + 1, edges)
    within = index < len(lfdr)
    within[within] = edges[within] >= first[index[within]]
    index = index.clip(max=len(lfdr) - 1)
    return np.where(within, lfdr[index], curve), np.where(within, upper[index], EDGES)


def within_step_up_rule(
    table: np.ndarray, upper_ends: np.ndarray, histogram: Histogram, tests: float
) -> np.ndarray:
    """Lower the lfdr of the first few tests until a list holds all that Benjamini-Hochberg's does.

    A handful of signals hardly moves a smooth fit. The slopes of the concave majorant of the CDF
    (Grenander's estimate) need no smoothing, and their running mean is at most the adjusted p.
    With no signal, the first is under a level just as often as Benjamini-Hochberg finds something.
    """
    size = 2 * _SHORT_LIST[1]
    ends = np.append(0, histogram.upper[:size])
    ranks = np.append(0, np.cumsum(histogram.counts[:size]))
    adjusted = np.minimum.accumulate((tests * ends[1:] / ranks[1:])[::-1])[::-1]
    weight = ramp(ranks[:-1], *_SHORT_LIST[::-1]) * ramp(adjusted, *_USUAL_LEVELS[::-1])
    if not (lowered_steps := np.count_nonzero(weight)):
        return table
    # A step's slope is the greatest, over the points before it, of the least chord across it.
    rises, runs = ranks[1:] - ranks[:lowered_steps, None], ends[1:] - ends[:lowered_steps, None]
    chords = np.divide(tests * runs, rises, out=np.zeros(rises.shape), where=rises > 0)
    slopes = np.minimum.accumulate(chords[:, ::-1], axis=1)[:, ::-1].max(axis=0)
    through = np.searchsorted(upper_ends, ends[1 : lowered_steps + 1], side="right")
    weight, slopes = np.repeat(
        [weight[:lowered_steps], slopes[:lowered_steps]], np.diff(through, prepend=0), axis=1
    )
    first = table[: through[-1]]
    lowered = np.maximum.accumulate(first - weight * np.maximum(first - slopes, 0))
    return np.concatenate([lowered, table[through[-1] :]])


def above_tail_fdr(table: np.ndarray, histogram: Histogram, null_level: float) -> np.ndarray:
    """Keep a free curve above the FDR of all smaller p, where a monotone lfdr always lies.

    Valid nulls may bunch anywhere, and such a curve would take the bunch for real effects.
    """
    through = np.maximum(histogram.cdf(np.append(EDGES[1:], 1)), 1)
    return np.clip(null_level * EDGES / through, table, 1)
