"""Counts of tests in intervals of p, and how much of its range a table covers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxfdr.models.plain.tally import position


@dataclass(frozen=True, eq=False)
class Histogram:
    """Disjoint intervals in order, none of them empty. Inside one, the tests are evenly spread."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    is_exact: bool = False  # each interval is a cell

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
        ends, through = np.zeros((2, 2 * len(self.counts) + 1))
        ends[1::2], ends[2::2], through[2::2] = self.lower, self.upper, self.counts
        return ends, through.cumsum()


@dataclass(frozen=True)
class Coverage:
    """If a table ends abruptly though it is said to be whole, its p-values are not valid.

    pi0 is then 1, and no list goes beyond Benjamini and Hochberg's.
    """

    unseen: float = 0.0  # tests that complete the whole range
    complete_to: float = 1.0  # they are known only to lie above this p
    ends_abruptly: bool = False  # as a cut table does, and no n_tests accounts for that
    looks_filtered: bool = False  # and no n_tests was given

    def completed(self, histogram: Histogram, share: float = 1) -> Histogram:
        """With this `share` of the unseen tests."""
        return (
            histogram.censored(self.complete_to, share * self.unseen) if self.unseen else histogram
        )
