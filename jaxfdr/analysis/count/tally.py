"""The two passes over the data: count it into cells, and look the answer up.

They run in NumPy, a cache-sized piece at a time, so no length compiles anew, nothing is copied
to a device, and subnormal p-values survive.
"""

import functools
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.analysis.runtime.pieces import SPAN, in_spans, in_threads, slices
from jaxfdr.smoothing.cells import CELLS

_SLOTS = CELLS + 2  # the cells, then p = 1, then NaN


@dataclass(frozen=True, eq=False)
class Tally:
    """All that is kept of the values. It does not depend on their order, and tallies add.

    The arrays have one row, or for z-scores a row below the null's mean and a row above.
    """

    counts: np.ndarray  # per cell
    largest: np.ndarray  # each cell's largest p, whose digits show how the values were printed
    zeros: int
    ones: np.ndarray

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    def __add__(self, other: "Tally") -> "Tally":
        largest = np.maximum(self.largest, other.largest)
        return Tally(
            self.counts + other.counts, largest, self.zeros + other.zeros, self.ones + other.ones
        )


def position(p: Any) -> np.ndarray:
    """p in units of cells: the whole part is its cell."""
    root = np.asarray(np.sqrt(p))
    np.sqrt(root, out=root)
    np.sqrt(root, out=root)
    root *= CELLS
    return root


def tally(values: np.ndarray, statistic: Statistic) -> Tally:
    size = (1 + statistic.signed) * _SLOTS

    def count_span(span: slice) -> Tally:
        counts, largest, zeros = np.zeros(size, np.int64), np.zeros(size), 0
        for piece in slices(span):
            p = statistic.to_p(values[piece])
            slots = _slots(position(p), values[piece], statistic)
            found = np.bincount(slots, minlength=size)
            counts += found
            # Positive floats are ordered as their bits are, and integers have no NaN to test for.
            np.maximum.at(largest.view(np.int64), slots, p.view(np.int64))
            if found[::_SLOTS].any():
                zeros += int(np.count_nonzero(p == 0))
        return _as_tally(counts.reshape(-1, _SLOTS), largest.reshape(-1, _SLOTS), zeros)

    spans = in_threads(count_span, slices(slice(max(len(values), 1)), SPAN))
    return functools.reduce(operator.add, spans)


def look_up(values: np.ndarray, statistic: Statistic, tables: np.ndarray) -> np.ndarray:
    """Interpolate in `tables`, which has a row per side and a value at each edge of the cells."""
    heights = np.column_stack([tables, tables[:, -1]]).ravel()
    slopes = heights[1:] - heights[:-1]

    def interpolate(piece: slice) -> np.ndarray:
        at = position(statistic.to_p(values[piece]))
        slots = _slots(at, values[piece], statistic)
        at -= np.floor(at)
        at *= slopes.take(slots, mode="clip")
        at += heights.take(slots, mode="clip")
        return at

    return in_spans(interpolate, len(values), float)


def _as_tally(counts: np.ndarray, largest: np.ndarray, zeros: int) -> Tally:
    """The slot of p = 1 joins the last cell."""
    counts[:, CELLS - 1] += counts[:, CELLS]
    largest[:, CELLS - 1] = largest[:, CELLS - 1 : CELLS + 1].max(axis=1)
    return Tally(counts[:, :CELLS], largest[:, :CELLS], zeros, counts[:, CELLS])


def _slots(at: np.ndarray, values: np.ndarray, statistic: Statistic) -> np.ndarray:
    slots = np.fmin(at, _SLOTS - 1).astype(np.intp)
    if statistic.signed:
        slots += _SLOTS * statistic.side(values)
    return slots
