"""Counting tests by their covariates' cells and their bin of p, so that n does not slow the fit."""

from typing import Any

import numpy as np

from jaxfdr.analysis.estimate.binning import cross_count
from jaxfdr.estimators.covariates.features import (
    Axis,
    cells_per_stratum,
    feature_groups,
    grid_cells,
    grid_features,
    grid_row,
    main_effects,
)
from jaxfdr.estimators.covariates.mixture import BINS, Cells

_MOST_ROWS = 16_384
_LEVELS_OF_A, _LEVELS_OF_B = 128, 16  # to which the effects of unseen tests are rounded


def count_rows(
    axes: tuple[Axis, ...], cells: np.ndarray, bins: np.ndarray, p: np.ndarray
) -> tuple[Cells, np.ndarray]:
    """The table, and each test's row in it, which is -1 if the fit does not see the test.

    One or two covariates have a row for every combination of cells. More have one for each that
    occurs.
    """
    if len(axes) <= 2:
        index, row_cells, features = grid_row(cells, axes), grid_cells(axes), grid_features(axes)
        counts = cross_count(index, bins, len(features), BINS)
    else:
        seen, weights = _thinned(cells, bins, p) if len(p) > _MOST_ROWS else (slice(None), None)
        index = np.full(len(p), -1, np.int32)
        row_cells, inverse = np.unique(cells[seen], axis=0, return_inverse=True)
        index[seen] = inverse.ravel()  # NumPy 2.0.0 gives a column
        # A power of 4, so that there are few sizes to compile.
        size = max(256, 4 ** int(np.ceil(np.log(len(row_cells)) / np.log(4))))
        features = np.hstack([main_effects(x)[row_cells[:, i]] for i, x in enumerate(axes)])
        features, row_cells = (
            np.pad(x, ((0, size - len(x)), (0, 0))) for x in (features, row_cells)
        )
        counts = cross_count(index[seen], bins[seen], size, BINS, weights)
    arrays: Any = counts, features, feature_groups(axes), row_cells // cells_per_stratum(axes)
    return Cells(*arrays), index


def _thinned(cells: np.ndarray, bins: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most _MOST_ROWS tests, and for how many each counts.

    The rare bins, which hold the signals, are kept whole. The others are thinned evenly.
    """
    order = np.lexsort((*cells.T, p, bins))  # whatever order the tests came in
    sizes = np.bincount(bins, minlength=BINS + 1)
    ordered = np.sort(sizes)
    # The largest quota per bin that the rows allow.
    quota = int(np.max((_MOST_ROWS - np.cumsum(ordered) + ordered) / np.arange(len(sizes), 0, -1)))
    kept = np.minimum(sizes, quota)
    weights = np.repeat(sizes / np.maximum(kept, 1), kept)
    return order[(np.cumsum(weights) - weights / 2).astype(np.intp)], weights


def additive_effects(
    coefficients: np.ndarray, axes: tuple[Axis, ...], cells: np.ndarray, *, for_any: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of the additive effects a and b, and the place on it of tests with these cells.

    The grid spans these tests, or `for_any` it spans all that there could be.
    """
    parts = np.split(coefficients, np.cumsum([axis.features + 1 for axis in axes])[:-1], axis=1)
    per_cell = [parts[i] @ main_effects(x).T for i, x in enumerate(axes)]
    effects = np.sum([x[:, cells[:, i]] for i, x in enumerate(per_cell)], axis=0)
    extremes = np.sum([[x.min(axis=1), x.max(axis=1)] for x in per_cell], axis=0).T
    grids, places = [], []
    for effect, span, levels in zip(
        effects, extremes if for_any else effects, (_LEVELS_OF_A, _LEVELS_OF_B), strict=True
    ):
        grid = np.linspace(span.min(), span.max() + 1e-9, levels)
        grids.append(grid)
        places.append(np.rint((effect - grid[0]) / (grid[1] - grid[0])).astype(np.intp))
    pairs = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
    return pairs, places[0] * _LEVELS_OF_B + places[1]
