"""Which large p-values does a table lack?

Leaving tests out by their result is the one thing that makes valid p-values invalid. Whether the
filter was on p or on the fold change, it empties the range next to p = 1, where a complete table
levels off at its nulls. So a table looks filtered unless its histogram is seen to level off.

A small loss next to 1 passes that test, and is made up again: the density of effects flattens
toward 1, so a count cannot fall faster there than just before.

If a table ends abruptly though it is said to be whole, its p-values are not valid. pi0 is then 1,
and no list goes beyond Benjamini and Hochberg's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.estimators.pi0_limits import LARGEST_LAMBDA
from jaxfdr.models.plain.histogram import ExactHistograms, Histogram, Histograms

LOW_PI0 = 0.3  # few studies have fewer nulls, and most filtered tables seem to
_LEAST_PI0 = 0.1  # with fewer, a list would be most of the table, whatever its rows are
_WINDOWS = np.array([0.5, 0.9])  # the top tenth is held against the rest of the upper half
_PLAIN_Z = 3.7  # once in 10,000 tables
_FEWEST_AT_THE_TOP = 5
_MOST_BEYOND_CUT = 20  # rows that a cut table may keep beyond the cut, up to a tenth of all
_STANDARD_ERRORS = 3  # by which a window of a complete table falls short once in 700


@dataclass(frozen=True)
class Coverage:
    """How much of the range of p a table covers."""

    least_pi0: float = 0.0
    # Tests that complete the whole range. They are known only to lie above some p.
    unseen: float = 0.0
    unseen_from: float = 1.0
    ends_abruptly: bool = False  # as a cut table does, and no n_tests accounts for that
    looks_filtered: bool = False  # and no n_tests was given

    @property
    def complete_to(self) -> float:
        """The p up to which the table has all the tests."""
        return self.unseen_from if self.unseen else 1

    def completed(self, histogram: Histogram, share: float = 1) -> Histogram:
        """With this `share` of the unseen tests."""
        if not self.unseen:
            return histogram
        return histogram.censored(self.unseen_from, share * self.unseen)


def coverage_of(histogram: Histogram, n_tests: int | None) -> Coverage:
    is_flat = len(histogram.upper) == 1  # one interval has no shape
    is_abrupt = bool(histogram.upper[-1] < 0.5 or _falls_to(histogram, 0.1))
    if not n_tests:
        missing = 0 if is_abrupt else float(_missing_next_to_one(histogram))
        least_pi0, is_filtered = float(is_flat or is_abrupt), bool(looks_filtered(histogram))
        return Coverage(least_pi0, missing, LARGEST_LAMBDA, is_abrupt, is_filtered)
    unseen = n_tests - round(histogram.n)
    allowed = min(max(round(histogram.n) // 10, 1), _MOST_BEYOND_CUT)
    # The interval at the cut is only partly there, so it counts as censored too.
    last = histogram.from_the_top(allowed)
    start = float(histogram.lower[last] if last else min(histogram.upper[0], 0.999))
    completed = histogram.censored(start, unseen) if unseen else histogram
    is_low = start < LARGEST_LAMBDA
    missing = float(_shortfall(completed, start) if is_low else _missing_next_to_one(completed))
    is_abrupt &= unseen <= allowed or missing > 0
    start = min(start, LARGEST_LAMBDA) if missing else start
    return Coverage(float(is_flat or is_abrupt), unseen + missing, start, is_abrupt)


def looks_filtered(histogram: Histograms) -> Any:
    """Whether the density halves next to 1. Where nulls seem few, it must plainly level off."""
    below, top = _upper_half(histogram)
    pi0 = 2 * (below + top) / np.ravel(histogram.n)
    levels_off = (top >= _FEWEST_AT_THE_TOP) & (4 * top > below / 4) & (pi0 >= _LEAST_PI0)
    return (_falls_to(histogram, 0.5) | ((pi0 < LOW_PI0) & ~levels_off)).squeeze()


def may_be_incomplete(histograms: ExactHistograms) -> np.ndarray:
    """For each family. If not, its coverage is the whole range."""
    is_thin = _missing_next_to_one(histograms) > 0
    return is_thin | looks_filtered(histograms) | (histograms.sizes == 1)


def _upper_half(histogram: Histograms) -> tuple[Any, Any]:
    """The tests with p from 0.5 to 0.9, and those above."""
    half, most = np.atleast_2d(histogram.cdf(_WINDOWS)).T
    return most - half, np.ravel(histogram.n) - most


def _falls_to(histogram: Histograms, ratio: float) -> Any:
    """Whether the top tenth's density is under this `ratio` of that below, and not by chance."""
    below, top = (x + 1e-9 for x in _upper_half(histogram))
    level = (below + top) / 5  # binomial, if the upper half is flat
    deviance = 2 * (top * np.log(top / level) + below * np.log(below / (4 * level)))
    return ((4 * top < ratio * below) & (deviance > _PLAIN_Z**2)).squeeze()


def _missing_next_to_one(histogram: Histograms) -> Any:
    """A narrow loss shows only in a narrow window, and a wide one in a wide window."""
    return _shortfall(histogram, 1 - (1 - LARGEST_LAMBDA) / np.array([1, 2, 4]))


def _shortfall(histogram: Histograms, start: Any) -> Any:
    """How many tests are missing above `start`, at least; of several starts, the most.

    The density of real effects flattens out toward 1. So from one window to the next, the count
    falls by no more than it did the step before.
    """
    start = np.atleast_1d(start)
    width = np.minimum(1 - start, start / 4)
    points = np.array([start / 2, start - 2 * width, start - width, start])
    half, first, second, third = histogram.cdf(points[:, None] if np.ndim(histogram.n) else points)
    far, near, beyond = np.maximum([second - first, third - second, histogram.n - third], 0)
    # A bump just below `start`, as discrete tests leave, is no level to hold the rest to.
    near = np.minimum(near, width * (third - half) / (start / 2))
    steps = np.minimum((1 - start) / width, 4)  # as far as two windows can tell
    falls = steps * (steps + 1) / 2
    shortfall = steps * near - falls * np.maximum(far - near, 0) - beyond
    variance = (steps + falls) ** 2 * near + falls**2 * far + beyond + 1
    by_chance = _STANDARD_ERRORS * np.sqrt(variance)
    # The non-negative garrote (Breiman, 1995) starts from 0, and leaves a plain shortfall whole.
    shortfall = np.maximum(shortfall, by_chance)
    return ((shortfall**2 - by_chance**2) / shortfall).max(axis=-1)
