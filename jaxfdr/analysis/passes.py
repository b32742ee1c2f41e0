"""The two passes over the data: count it into cells, and look the answer up.

They run in NumPy, a cache-sized piece at a time, so no length compiles anew, nothing is copied
to a device, and subnormal p-values survive.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from jaxfdr.analysis.values import Statistic
from jaxfdr.smoothing.cells import CELLS

T = TypeVar("T")
U = TypeVar("U")

_PIECE = 2**16
_SPAN = 2**20  # what one thread takes at a time
_SLOTS = CELLS + 2  # the cells, then p = 1, then NaN


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    items = list(items)
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 16)) as pool:
        return list(pool.map(function, items))


def count_cells(values: np.ndarray, statistic: Statistic) -> np.ndarray:
    """Counts per cell: one row, or for z-scores a row below the null's mean and a row above."""
    sides = 1 + statistic.signed

    def count_span(start: int) -> np.ndarray:
        counts = np.zeros(sides * _SLOTS, np.int64)
        for piece in _pieces(start, len(values)):
            slots = _slots(values[piece], statistic)[1]
            counts += np.bincount(slots, minlength=len(counts))
        return counts

    spans = in_threads(count_span, range(0, max(len(values), 1), _SPAN))
    slots = np.sum(spans, axis=0).reshape(sides, _SLOTS)
    slots[:, CELLS - 1] += slots[:, CELLS]
    return slots[:, :CELLS]


def look_up(values: np.ndarray, statistic: Statistic, tables: np.ndarray) -> np.ndarray:
    """Interpolate in `tables`, which has a row per side and a value at each edge of the cells."""
    heights = np.pad(tables, ((0, 0), (0, 1)), mode="edge").ravel()
    slopes = np.diff(heights, append=0)
    answer = np.empty(len(values))

    def fill_span(start: int) -> None:
        for piece in _pieces(start, len(values)):
            position, slots = _slots(values[piece], statistic)
            position -= np.floor(position)
            position *= slopes.take(slots, mode="clip")
            np.add(position, heights.take(slots, mode="clip"), out=answer[piece])

    in_threads(fill_span, range(0, len(values), _SPAN))
    return answer


def _pieces(start: int, length: int) -> list[slice]:
    return [slice(at, at + _PIECE) for at in range(start, min(start + _SPAN, length), _PIECE)]


def _slots(values: np.ndarray, statistic: Statistic) -> tuple[np.ndarray, np.ndarray]:
    position = np.sqrt(statistic.to_p(values))
    np.sqrt(position, out=position)
    np.sqrt(position, out=position)
    position *= CELLS
    slots = np.fmin(position, _SLOTS - 1).astype(np.intp)
    if statistic.signed:
        slots += _SLOTS * (values > statistic.mean)
    return position, slots
