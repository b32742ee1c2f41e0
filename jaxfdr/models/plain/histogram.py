"""Counts of tests in intervals of p: for one family, or for a batch of exact ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxfdr.models.plain.tally import Tally, position
from jaxfdr.smoothing.cells import CELLS, EDGES, MERGED, WIDTHS


@dataclass(frozen=True, eq=False)
class Histogram:
    """Disjoint intervals in order, none of them empty. Inside one, the tests are evenly spread."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray

    @cached_property
    def n(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def wide(self) -> np.ndarray:
        """Which intervals span more than a cell, or so."""
        return position(self.upper) - position(self.lower) > 1.5

    def cdf(self, p: Any) -> Any:
        """The number of tests up to p."""
        return np.interp(p, *self._knots)

    def between(self, edges: Any) -> np.ndarray:
        return np.maximum(np.diff(self.cdf(edges)), 0)

    def density(self, start: Any, end: Any) -> Any:
        """In tests per unit of p."""
        return (self.cdf(end) - self.cdf(start)) / (end - start)

    def from_the_top(self, rank: Any) -> Any:
        """The index of the interval that holds the rank-th largest value."""
        through = self._knots[1][2::2]
        return np.searchsorted(through, self.n - rank + 0.5).clip(max=len(self.upper) - 1)

    def snap(self, p: np.ndarray) -> np.ndarray:
        """Move each p that is inside a wide interval to its nearer end, where the CDF is known."""
        if not self.wide.any():
            return p
        lower, upper = self.lower[self.wide], self.upper[self.wide]
        index = np.searchsorted(upper, p).clip(max=len(upper) - 1)
        lower, upper = lower[index], upper[index]
        nearer = np.where(p - lower < upper - p, lower, upper)
        return np.where((lower < p) & (p < upper), nearer, p)

    def censored(self, start: float, unseen: float) -> "Histogram":
        """With the tests above `start`, and `unseen` more, known only to lie there."""
        kept = self.lower < start
        lower, upper = self.lower[kept], np.minimum(self.upper[kept], start)
        counts = self.cdf(upper) - self.cdf(lower)
        above = self.n - self.cdf(start) + unseen
        return Histogram(np.append(lower, start), np.append(upper, 1), np.append(counts, above))

    def __add__(self, other: "Histogram") -> "Histogram":
        ends = np.union1d(self._knots[0], other._knots[0])
        counts = np.diff(self.cdf(ends) + other.cdf(ends))
        filled = counts > 0
        return Histogram(ends[:-1][filled], ends[1:][filled], counts[filled])

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.append(0, np.column_stack([self.lower, self.upper]))
        through = np.zeros(len(ends))
        through[2::2] = self.counts
        return ends, np.cumsum(through)


class ExactHistograms:
    """It answers as a `Histogram` does, with a leading axis of families.

    The cells that hold tests lie end to end, family after family. A cell's two sides count as one.
    """

    def __init__(self, tallies: Sequence[Tally]) -> None:
        cells, counts, largest = zip(*(tally.occupied for tally in tallies), strict=True)
        self.cells, self.largest = np.concatenate(cells), np.concatenate(largest)
        self.counts = np.concatenate(counts, dtype=float)
        self.sizes = np.array(list(map(len, cells)))
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.family = np.repeat(np.arange(len(tallies)), self.sizes)
        self.lower, self.upper = EDGES[self.cells], EDGES[1:][self.cells]
        self._keys = self.family * CELLS + self.cells
        self._through = np.append(0, np.cumsum(self.counts))
        self._before = self._through[self.starts, None]
        self.n = self._through[self.starts + self.sizes, None] - self._before

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, family: int) -> Histogram:
        own = self.own(family)
        return Histogram(self.lower[own], self.upper[own], self.counts[own])

    def own(self, family: int) -> slice:
        return slice(start := self.starts[family], start + self.sizes[family])

    def total(self, per_cell: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_cell, self.starts)

    def cdf(self, p: np.ndarray) -> np.ndarray:
        """`p` is one row for all families, or a row for each."""
        cell = np.minimum(position(p).astype(int), CELLS - 1)
        keys = CELLS * np.arange(len(self))[:, None] + cell
        start, end = (self._through[self._keys.searchsorted(key)] for key in (keys, keys + 1))
        return start - self._before + (end - start) * (p - EDGES[cell]) / WIDTHS[cell]

    def in_bins(self) -> np.ndarray:
        """The counts in the bins of the smooth fit."""
        counts = np.bincount(self._keys // MERGED, self.counts, len(self) * CELLS // MERGED)
        return counts.reshape(len(self), -1)

    def first(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The upper ends and the counts of so many cells. Any spare ones are empty, at 1."""
        is_own = np.arange(size) < self.sizes[:, None]
        index = np.where(is_own, self.starts[:, None] + np.arange(size), 0)
        return np.where(is_own, self.upper[index], 1), is_own * self.counts[index]

    @cached_property
    def gaps(self) -> np.ndarray:
        """How many empty cells lie before each."""
        gaps = self.cells - np.roll(self.cells, 1) - 1
        gaps[self.starts] = self.cells[self.starts]
        return gaps


Histograms = Histogram | ExactHistograms  # of one family, or of many
