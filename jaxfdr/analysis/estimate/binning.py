"""Each test's bin of p, for the covariates' fit and their checks."""

import numpy as np

from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.runtime.pieces import in_spans
from jaxfdr.smoothing.cells import EDGES


def middles(model: FamilyFit, values: np.ndarray) -> np.ndarray:
    """The middle of each value's interval, where a convex density is no higher than its mean.

    Next to 0 it is far lower. There the plain lfdr rests on the count, and 0 leaves it to that.
    """
    p = model.statistic.to_p(values)
    if model.resolution.is_rounded or model.resolution.zero or model.resolution.floor:
        lower, upper = model.resolution.bounds(p, model.statistic.side(values))
        return np.where(lower > 0, (lower + upper) / 2, 0)
    return p


def snapped(model: FamilyFit, edges: np.ndarray, end: float) -> np.ndarray:
    """Edges of p / end that no value's interval straddles."""
    histogram = max((side.histogram for side in model.sides), key=lambda side: side.n)
    inner = np.minimum(histogram.snap(end * edges[1:-1]) / end, 1)
    return EDGES[np.searchsorted(EDGES, np.r_[0, inner, 1])]


def binned(p_cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each test's bin. One more bin holds the tests beyond a cut."""
    bin_of_cell = (np.searchsorted(edges, EDGES, "right") - 1).astype(np.uint8)
    return in_spans(lambda part: bin_of_cell.take(p_cells[part]), len(p_cells), np.uint8)
