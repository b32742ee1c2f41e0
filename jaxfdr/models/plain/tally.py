"""The two passes over the data: count it into cells, and look the answer up.

They run in NumPy, a cache-sized piece at a time, so no length compiles anew, nothing is copied
to a device, and subnormal p-values survive.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import PIECE, SPAN, in_threads, slices
from jaxfdr.smoothing.cells import CELLS

_SLOTS = CELLS + 2  # the cells, then p = 1, then NaN
FEW_VALUES = 1_000
_ENDS = np.array([5e-324, 1, np.nan])


@dataclass(frozen=True, eq=False)
class Tally:
    """All that is kept of the values. It does not depend on their order, and tallies add.

    It has an entry for each cell that holds tests. For z-scores, all the cells below the null's
    mean come first, and those above it follow from CELLS on.
    """

    cells: np.ndarray
    counts: np.ndarray
    largest: np.ndarray  # each cell's largest p, whose digits show how the values were printed
    n: int
    zeros: int
    ones: tuple[int, ...]  # of each side

    def by_cell(self, entries: np.ndarray) -> np.ndarray:
        """A row for each side, with 0 in the empty cells."""
        return np.bincount(self.cells, entries, len(self.ones) * CELLS).reshape(-1, CELLS)

    @functools.cached_property
    def per_cell(self) -> np.ndarray:
        """The tests of both sides together."""
        return np.bincount(self.cells % CELLS, self.counts, CELLS)

    def __add__(self, other: "Tally") -> "Tally":
        counts = (self.by_cell(self.counts) + other.by_cell(other.counts)).ravel()
        largest = np.maximum(self.by_cell(self.largest), other.by_cell(other.largest)).ravel()
        cells, ones = counts.nonzero()[0], tuple(map(operator.add, self.ones, other.ones))
        return Tally(
            cells, counts[cells], largest[cells], self.n + other.n, self.zeros + other.zeros, ones
        )


def position(p: Any, out: np.ndarray | None = None) -> np.ndarray:
    """p in units of cells: the whole part is its cell."""
    root = np.asarray(np.sqrt(p, out=out))
    np.sqrt(root, out=root)
    np.sqrt(root, out=root)
    root *= CELLS
    return root


def tally(values: np.ndarray, statistic: Statistic, positions: np.ndarray | None = None) -> Tally:
    """It fills in the values' `positions`, if it is given room for them."""
    if len(values) <= FEW_VALUES and not statistic.signed:
        return _by_sorting(statistic.to_p(values))
    size = (1 + statistic.signed) * _SLOTS

    def count_span(span: slice) -> Tally:
        counts, largest, zeros = np.zeros(size, np.int64), np.zeros(size), 0
        for piece, slots, spare in _with_buffers(span):
            p = statistic.to_p(values[piece])
            at = position(p, spare if positions is None else positions[piece])
            _find_slots(at, values[piece], statistic, slots)
            before = counts[::_SLOTS].sum()
            np.add.at(counts, slots, 1)
            # Positive floats are ordered as their bits are, and integers have no NaN to test for.
            np.maximum.at(largest.view(np.int64), slots, p.view(np.int64))
            if counts[::_SLOTS].sum() > before:
                zeros += int(np.count_nonzero(p == 0))
        return _as_tally(counts.reshape(-1, _SLOTS), largest.reshape(-1, _SLOTS), zeros)

    spans = in_threads(count_span, slices(slice(len(values)), SPAN) or [slice(0, 0)])
    return functools.reduce(operator.add, spans)


def look_up(
    values: np.ndarray,
    statistic: Statistic,
    tables: np.ndarray,
    positions: np.ndarray | None = None,
    first: tuple[float, Callable[[np.ndarray, np.ndarray], np.ndarray]] = (-1, lambda x, _: x),
) -> np.ndarray:
    """Interpolate in `tables`, which has a row per side and a value at each edge of the cells.

    The answer overwrites the values' `positions`, if they are known. `first` is a position, and
    what becomes of the answers up to it, given their values.
    """
    heights = np.column_stack([tables, tables[:, -1]]).ravel()
    slopes = heights[1:] - heights[:-1]
    answer = np.empty(len(values)) if positions is None else positions

    def interpolate(span: slice) -> None:
        for piece, slots, spare in _with_buffers(span):
            at = answer[piece]
            if positions is None:
                position(statistic.to_p(values[piece]), at)
            _find_slots(at, values[piece], statistic, slots)
            few = (at <= first[0]).nonzero()[0]
            at -= np.floor(at, out=spare)
            # The quickest mode. Only a missing value's slot can wrap, and it stays NaN.
            at *= slopes.take(slots, mode="wrap", out=spare)
            at += heights.take(slots, mode="wrap", out=spare)
            if len(few):
                at[few] = first[1](at[few], values[piece][few])

    in_threads(interpolate, slices(slice(len(values)), SPAN))
    return answer


def _with_buffers(span: slice) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Its pieces, each with the same two buffers. Fresh memory would cost a third more time."""
    size = min(span.stop - span.start, PIECE)
    integers, floats = np.empty(size, np.intp), np.empty(size)
    for piece in slices(span):
        yield piece, integers[: piece.stop - piece.start], floats[: piece.stop - piece.start]


def _as_tally(counts: np.ndarray, largest: np.ndarray, zeros: int) -> Tally:
    """The slot of p = 1 joins the last cell."""
    ones = tuple(counts[:, CELLS].tolist())
    counts[:, CELLS - 1] += counts[:, CELLS]
    largest[:, CELLS - 1] = largest[:, CELLS - 1 : CELLS + 1].max(axis=1)
    counts, largest = counts[:, :CELLS].ravel(), largest[:, :CELLS].ravel()
    cells = (counts > 0).nonzero()[0]
    return Tally(cells, counts[cells].astype(float), largest[cells], int(counts.sum()), zeros, ones)


def _by_sorting(p: np.ndarray) -> Tally:
    """So few values would leave nearly all cells empty."""
    p = np.sort(p)
    zeros, below_one, n = p.searchsorted(_ENDS).tolist()
    cells = np.minimum(position(p[:n]).astype(np.intp), CELLS - 1)
    last = np.concatenate([cells[1:] > cells[:-1], cells[-1:] >= 0]).nonzero()[0]
    counts = last + 1.0
    counts[1:] -= counts[:-1].copy()
    return Tally(cells[last], counts, p[last], n, zeros, (n - below_one,))


def _find_slots(
    at: np.ndarray, values: np.ndarray, statistic: Statistic, slots: np.ndarray
) -> None:
    # Looking for a NaN takes a fifth of the time of replacing them.
    np.copyto(slots, np.fmin(at, _SLOTS - 1) if np.isnan(at.min()) else at, casting="unsafe")
    if statistic.signed:
        slots += _SLOTS * statistic.side(values)
