"""A covariate's cells, and their features: smooth functions of a rank, or an indicator."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.estimators import gaussian

MOST_COVARIATES, MOST_LEVELS = 10, 128
_DECAY = 1.3  # the k-th cosine's prior SD is k to minus this: between a random walk and a spline
_STRATA = 8  # of a number's ranks; each has enough tests for a floor on pi0 of its own
_INTERACTING = 7  # features of each covariate that enter the interaction of two


class CovariateAxis(NamedTuple):
    """A covariate's cells. One more, after these, holds its missing values."""

    cells: int
    is_ordered: bool
    features: int
    levels: int = 0  # the cells that categories fill

    @classmethod
    def ordered(cls, covariates: int) -> "CovariateAxis":
        """The more covariates there are, the coarser each is."""
        cells, features = {1: (128, 32), 2: (24, 12)}.get(covariates, (24, 8))
        return cls(cells, True, features)

    @classmethod
    def categorical(cls, levels: int) -> "CovariateAxis":
        padded = max(8, 1 << (levels - 1).bit_length())  # so that few sizes need compiling
        return cls(padded, False, padded, levels)


def cell_bounds(ordered: Any, count: Any, axis: CovariateAxis) -> Any:
    """Where each cell after the first begins, by mid-rank, so that tied values share a cell.

    `ordered` is a sorted NumPy or JAX array, whose first `count` values are not missing.
    """
    xp = ordered.__array_namespace__()
    ranks = xp.arange(1, axis.cells, dtype=ordered.dtype) * count / axis.cells
    starts = ordered[xp.clip(xp.ceil(ranks - 0.5), 0, xp.maximum(count - 1, 0)).astype(int)]
    twice_rank = sum(xp.searchsorted(ordered, starts, side=side) for side in ("left", "right"))
    just_above = xp.maximum(xp.nextafter(starts, np.inf), starts + xp.finfo(starts.dtype).tiny)
    return xp.where(twice_rank >= 2 * ranks, starts, just_above)


def grid_row(cells: Any, axes: tuple[CovariateAxis, ...]) -> Any:
    """From each test's cells, of shape (n, d), to its row in `grid_features`."""
    row = cells[:, 0].astype(np.int32)
    return row if len(axes) == 1 else row * (axes[1].cells + 1) + cells[:, 1]


def grid_cells(axes: tuple[CovariateAxis, ...]) -> np.ndarray:
    """The cells of each of those rows."""
    return np.indices([axis.cells + 1 for axis in axes], np.uint8).reshape(len(axes), -1).T


def cells_per_stratum(axes: tuple[CovariateAxis, ...]) -> np.ndarray:
    """The missing values, and each category, are a stratum of their own."""
    return np.array([axis.cells // _STRATA if axis.is_ordered else 1 for axis in axes], np.uint8)


@functools.cache
def main_effects(axis: CovariateAxis) -> np.ndarray:
    """A row per cell. The last feature marks the missing values."""
    table = np.eye(axis.cells)
    if axis.is_ordered:
        # The normal score carries a trend on into the tails, where cosines level off.
        trend = gaussian.quantile(_ranks(axis)) / 2
        orders = np.arange(1, axis.features)
        table = np.column_stack([trend, _cosines(axis, len(orders)) / orders**_DECAY])
    table = np.pad(table, (0, 1))
    table[-1, -1] = 1
    return table


@functools.cache
def grid_features(axes: tuple[CovariateAxis, ...]) -> np.ndarray:
    """For one covariate, or for every pair of cells of two, in row-major order."""
    if len(axes) == 1:
        return main_effects(axes[0])
    first, second = map(main_effects, axes)
    (left, left_orders), (right, right_orders) = map(_interacting, axes)
    interaction = np.kron(left, right) / np.hypot.outer(left_orders, right_orders).ravel() ** _DECAY
    return np.hstack(
        [np.repeat(first, len(second), 0), np.tile(second, (len(first), 1)), interaction]
    )


@functools.cache
def feature_groups(axes: tuple[CovariateAxis, ...]) -> np.ndarray:
    """A row for each covariate's features, and for two covariates one for their interaction."""
    sizes = [axis.features + 1 for axis in axes]
    if len(axes) == 2:
        sizes.append(_INTERACTING**2)
    return np.repeat(np.eye(len(sizes)), sizes, axis=1)


def _ranks(axis: CovariateAxis) -> np.ndarray:
    return (np.arange(axis.cells) + 0.5) / axis.cells


def _cosines(axis: CovariateAxis, count: int) -> np.ndarray:
    return np.sqrt(2) * np.cos(np.pi * np.outer(_ranks(axis), np.arange(1, count + 1)))


def _interacting(axis: CovariateAxis) -> tuple[np.ndarray, np.ndarray]:
    """Features and their orders. Categories are listed from the commonest down."""
    if axis.is_ordered:
        table, orders = _cosines(axis, _INTERACTING), np.arange(1, _INTERACTING + 1)
    else:
        table, orders = np.eye(axis.cells, _INTERACTING), np.ones(_INTERACTING, int)
        # Centred, or they would stand in for the other covariate's own effect.
        table = (table - 1 / max(axis.levels, 1)) * (np.arange(_INTERACTING) < axis.levels)
    return np.pad(table, ((0, 1), (0, 0))), orders
