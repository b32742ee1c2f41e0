"""Counting tests by their covariates' cells and their bin of p, so that n does not slow the fit."""

from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.covariates.cells import BinnedCovariate
from jaxfdr.analysis.runtime.pieces import PIECE, slices
from jaxfdr.estimators.covariate_features import grid_features, main_effects
from jaxfdr.estimators.covariate_mixture import BINS

_MOST_ROWS = 16_384
_LEVELS_OF_A, _LEVELS_OF_B = 128, 16  # to which the effects of unseen tests are rounded


@dataclass(frozen=True, eq=False)
class Rows:
    counts: np.ndarray  # (rows, bins)
    features: np.ndarray
    index: np.ndarray  # each test's row; -1 if the fit does not see it


def grid_rows(used: list[BinnedCovariate], bins: np.ndarray) -> Rows:
    """A row for each cell of one covariate, or each pair of cells of two."""
    features = grid_features(tuple(column.axis for column in used))
    index = used[0].cells.astype(np.int32)
    if len(used) == 2:
        index = index * (used[1].axis.cells + 1) + used[1].cells
    return Rows(cross_count(index, bins, len(features), BINS), features, index)


def additive_rows(used: list[BinnedCovariate], bins: np.ndarray, p: np.ndarray) -> Rows:
    """A row for each combination of cells that occurs, among at most _MOST_ROWS tests.

    The rare bins, which hold the signals, are kept whole. The others are thinned evenly, and
    each test that stays counts for those that went.
    """
    cells = np.stack([column.cells for column in used], axis=1)
    seen, weights = np.arange(len(p)), None
    if len(p) > _MOST_ROWS:
        order = np.lexsort((*cells.T, p))  # whatever order the tests came in
        sizes = np.bincount(bins, minlength=BINS + 1)
        ordered = np.sort(sizes)
        # The largest quota per bin that the rows allow.
        quota = int(
            np.max((_MOST_ROWS - np.cumsum(ordered) + ordered) / np.arange(len(sizes), 0, -1))
        )
        kept = np.minimum(sizes, quota)
        starts = np.cumsum(sizes) - sizes
        picks = [
            start + (np.arange(k) + 0.5) * size / max(k, 1)
            for start, size, k in zip(starts, sizes, kept, strict=True)
        ]
        seen = order[np.concatenate(picks).astype(np.intp)]
        weights = np.repeat(sizes / np.maximum(kept, 1), kept)
    combinations, rows = np.unique(cells[seen], axis=0, return_inverse=True)
    # A power of 4, so that there are few sizes to compile.
    size = max(256, 4 ** int(np.ceil(np.log(len(combinations)) / np.log(4))))
    features = np.hstack(
        [main_effects(x.axis)[cell] for x, cell in zip(used, combinations.T, strict=True)]
    )
    index = np.full(len(p), -1, np.int32)
    index[seen] = rows
    return Rows(
        cross_count(rows, bins[seen], size, BINS, weights),
        np.pad(features, ((0, size - len(features)), (0, 0))),
        index,
    )


def additive_effects(
    coefficients: np.ndarray, used: list[BinnedCovariate], tests: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of the additive effects a and b, and the place on it of each of these tests."""
    ends = np.cumsum([column.axis.features + 1 for column in used])[:-1]
    effects = np.zeros((2, len(tests)))
    for column, part in zip(used, np.split(coefficients, ends, axis=1), strict=True):
        effects += (part @ main_effects(column.axis).T)[:, column.cells[tests]]
    grids, places = [], []
    for effect, levels in zip(effects, (_LEVELS_OF_A, _LEVELS_OF_B), strict=True):
        grid = np.linspace(effect.min(), effect.max() + 1e-9, levels)
        grids.append(grid)
        places.append(np.rint((effect - grid[0]) / (grid[1] - grid[0])).astype(np.intp))
    pairs = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
    return pairs, places[0] * _LEVELS_OF_B + places[1]


def cross_count(
    rows: np.ndarray, bins: np.ndarray, height: int, width: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """The tests by row and bin. Those in bin number `width` lie beyond a cut, and are left out."""
    counts = np.zeros(height * (width + 1))
    for part in slices(slice(len(rows)), max(PIECE, 8 * len(counts))):  # each adds a whole table
        index = rows[part] * np.intp(width + 1) + bins[part]
        counts += np.bincount(index, None if weights is None else weights[part], len(counts))
    return counts.reshape(height, -1)[:, :-1]
