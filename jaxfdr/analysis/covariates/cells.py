"""Each test's cell of a covariate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis.inputs.covariates import Covariate
from jaxfdr.analysis.runtime.pieces import in_order, in_spans
from jaxfdr.estimators.covariates.features import Axis, cell_bounds


@dataclass(frozen=True, eq=False)
class BinnedCovariate:
    covariate: Covariate
    axis: Axis
    cells: np.ndarray  # of each test
    starts: np.ndarray  # for numbers, the least value of each cell
    bounds: np.ndarray | None = None  # and where each cell after the first begins


def into_cells(covariate: Covariate, tests: Any, axis: Axis) -> BinnedCovariate:
    """Of these tests."""
    values = covariate.values[tests]
    if covariate.levels is not None:
        return BinnedCovariate(covariate, axis, cells_of(values, axis, None), np.zeros(0))
    ordered = in_order(values)
    ordered = ordered[: np.searchsorted(ordered, np.nan)]
    if not len(ordered):
        return BinnedCovariate(
            covariate, axis, np.full(len(values), axis.cells, np.uint8), np.zeros(0)
        )
    bounds = cell_bounds(ordered, len(ordered), axis)
    cells = in_spans(lambda part: _cells_between(bounds, values[part]), len(values), np.uint8)
    least = ordered[np.searchsorted(ordered, np.append(-np.inf, bounds)).clip(max=len(ordered) - 1)]
    return BinnedCovariate(covariate, axis, cells, least, bounds)


def cells_of(values: np.ndarray, axis: Axis, bounds: np.ndarray | None) -> np.ndarray:
    """For other tests than those that the cells were made for."""
    if not axis.is_ordered:
        return np.nan_to_num(values, nan=axis.cells).astype(np.uint8)
    if bounds is None:
        return np.full(len(values), axis.cells, np.uint8)
    return _cells_between(bounds, values).astype(np.uint8)


def _cells_between(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A binary search of all values at once, which is three times as fast as `searchsorted`."""
    depth = len(bounds).bit_length()
    padded = np.pad(bounds, (1, 2**depth), constant_values=np.nan)
    cells = np.zeros(len(values), np.intp)
    for power in reversed(range(depth)):
        cells += np.left_shift(values >= padded[2**power :].take(cells), power, dtype=np.uint8)
    cells[np.isnan(values)] = len(bounds) + 1
    return cells
