"""The caller's covariates: turning them into named columns, and each column into cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxfdr.analysis.pieces import in_spans
from jaxfdr.analysis.ranking import in_order
from jaxfdr.analysis.values import aligned, is_missing
from jaxfdr.estimators.covariate_features import MOST_COVARIATES, Axis

_MOST_LEVELS = 128


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers, or for categories an index into `levels`. NaN is missing."""

    name: str
    values: np.ndarray
    levels: list[str] | None = None  # from the commonest down

    def axis(self, covariates: int) -> Axis:
        return (
            Axis.ordered(covariates) if self.levels is None else Axis.categorical(len(self.levels))
        )


@dataclass(frozen=True, eq=False)
class Celled:
    covariate: Covariate
    axis: Axis
    cells: np.ndarray  # of each test
    starts: np.ndarray  # for numbers, the least value of each cell


def as_covariates(covariates: Any, values: Any, shape: tuple[int, ...]) -> list[Covariate]:
    columns = _columns(covariates, values, shape)
    if not 1 <= len(columns) <= MOST_COVARIATES:
        raise ValueError(f"give from 1 to {MOST_COVARIATES} covariates, not {len(columns):,}")
    return [
        _as_covariate(str(name), aligned(f"covariate {name!r}", column, values), shape)
        for name, column in columns
    ]


def _columns(covariates: Any, values: Any, shape: tuple[int, ...]) -> list[tuple[Any, Any]]:
    if isinstance(covariates, str):
        raise ValueError(f"covariates needs the column's values, not its name {covariates!r}")
    if isinstance(covariates, Mapping):
        return list(covariates.items())
    if hasattr(covariates, "items") and hasattr(covariates, "columns"):  # pandas
        return list(covariates.items())
    if hasattr(covariates, "get_columns"):  # polars
        return [(column.name, column) for column in covariates.get_columns()]
    if hasattr(covariates, "name"):
        return [(covariates.name or "covariate", covariates)]
    array = covariates if isinstance(covariates, np.ndarray) else _as_array(covariates)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.shape[:-1] == shape and array.shape != shape:
        return [(f"covariate {i + 1}", array[..., i]) for i in range(array.shape[-1])]
    return [("covariate", array)]


def _as_array(column: Any) -> np.ndarray:
    if isinstance(column, np.ma.MaskedArray):
        return np.array(column.tolist(), object)
    array = np.asarray(column)
    # NumPy would turn the numbers and NaN among text into text.
    return np.asarray(column, object) if array.dtype.kind == "U" else array


def _as_covariate(name: str, column: Any, shape: tuple[int, ...]) -> Covariate:
    array = _as_array(column)
    if array.shape != shape:
        raise ValueError(
            f"covariate {name!r} needs one value per test: its shape is {array.shape}, not {shape}"
        )
    array = array.reshape(-1)
    is_category = str(getattr(column, "dtype", "")) == "category"
    if array.dtype.kind in "mM":
        return Covariate(name, np.where(np.isnat(array), np.nan, array.astype(np.int64)))
    if array.dtype.kind in "biuf" and not is_category:
        return Covariate(name, array.astype(float, copy=False))
    if array.dtype.kind == "c":
        raise ValueError(f"covariate {name!r} must hold real numbers or labels")
    items = [None if is_missing(item) else item for item in array.tolist()]
    distinct = set(items) - {None}
    if all(isinstance(item, Real) for item in distinct) and not is_category:
        return Covariate(name, np.array(items, float))
    return _as_categories(name, items, sorted(distinct, key=str))


def _as_categories(name: str, items: list[Any], labels: list[Any]) -> Covariate:
    index = {label: number for number, label in enumerate([*labels, None])}
    codes = np.fromiter(map(index.__getitem__, items), np.intp, len(items))
    counts = np.bincount(codes, minlength=len(index))[:-1]
    if len(labels) > max(10, counts.sum() / 3):
        raise ValueError(
            f"covariate {name!r} has {len(labels):,} different labels for {counts.sum():,} tests, "
            f"such as {labels[0]!r}. An identifier says nothing about a test, and numbers must be "
            "given as numbers"
        )
    order = np.argsort(-counts, kind="stable")
    levels = [str(labels[i]) for i in order[:_MOST_LEVELS]]
    if len(labels) > _MOST_LEVELS:
        levels[-1] = "all others"
    places = np.append(np.minimum(np.argsort(order), _MOST_LEVELS - 1), np.nan)
    return Covariate(name, places[codes], levels)


def into_cells(covariate: Covariate, tests: Any, axis: Axis) -> Celled:
    """Of these tests. Numbers go by mid-rank, so that tied values share a cell."""
    values = covariate.values[tests]
    if covariate.levels is not None:
        cells = np.nan_to_num(values, nan=axis.cells).astype(np.uint8)
        return Celled(covariate, axis, cells, np.zeros(0))
    ordered = in_order(values)
    ordered = ordered[: np.searchsorted(ordered, np.nan)]
    if not len(ordered):
        return Celled(covariate, axis, np.full(len(values), axis.cells, np.uint8), np.zeros(0))
    ranks = np.arange(axis.cells) * len(ordered) / axis.cells
    starts = ordered[np.minimum(np.ceil(ranks - 0.5).astype(int), len(ordered) - 1).clip(0)]
    mid_ranks = (np.searchsorted(ordered, starts) + np.searchsorted(ordered, starts, "right")) / 2
    bounds = np.where(mid_ranks >= ranks, starts, np.nextafter(starts, np.inf))[1:]
    cells = in_spans(lambda part: _cells_between(bounds, values[part]), len(values), np.uint8)
    least = ordered[np.searchsorted(ordered, np.append(-np.inf, bounds)).clip(max=len(ordered) - 1)]
    return Celled(covariate, axis, cells, least)


def _cells_between(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A binary search of all values at once, which is three times as fast as `searchsorted`."""
    depth = len(bounds).bit_length()
    padded = np.pad(bounds, (1, 2**depth), constant_values=np.nan)
    cells = np.zeros(len(values), np.intp)
    for power in reversed(range(depth)):
        cells += np.left_shift(values >= padded[2**power :].take(cells), power, dtype=np.uint8)
    cells[np.isnan(values)] = len(bounds) + 1
    return cells
