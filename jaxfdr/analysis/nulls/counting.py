"""Counting one family's relabellings, one at a time, into its permutation null."""

import math

import numpy as np

from jaxfdr.analysis.count.intervals import count_intervals
from jaxfdr.analysis.count.tally import position, tally
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.nulls.conditioning import condition
from jaxfdr.analysis.nulls.permutation import PermutationNull, SideNull
from jaxfdr.estimators.adaptive.shapes import BIN_EDGES
from jaxfdr.smoothing.cells import CELLS, EDGES

# The observed tests in the null's upper half, over those above p = 0.5. Neither correlation nor a
# miscalibrated test takes it this low.
_ANOTHER_SCALE = 0.4
_STANDARD_ERRORS = 4
_BIG_TIE = 0.005  # of the tests; a smaller one moves pi0 by less than that


class NullCounter:
    """Takes one family's relabellings one at a time, and keeps a few hundred counts of each."""

    def __init__(self, observed: np.ndarray, statistic: Statistic, floor: float | None) -> None:
        self._statistic, self._floor = statistic, floor
        self._observed = count_intervals(tally(observed, statistic), statistic, floor)
        self._ties: list[np.ndarray] = []  # per side, the cells in which the null has a big one
        self._ends: list[np.ndarray] = []  # per side, the cell edges at which tests are counted
        self._rows: list[list[np.ndarray]] = []

    def add(self, values: np.ndarray) -> None:
        totals = tally(values, self._statistic)
        if not self._ends:
            # Count only where no rounded or discrete value's interval is split.
            first = count_intervals(totals, self._statistic, self._floor)
            is_tie = totals.counts > max(_BIG_TIE * totals.n, 10)
            self._ties = [np.flatnonzero(row & (not first.resolution.is_rounded)) for row in is_tie]
            for one, other, ties in zip(self._observed.sides, first.sides, self._ties, strict=True):
                edges = np.rint(position(other.histogram.snap(one.histogram.snap(BIN_EDGES))))
                self._ends.append(np.unique(np.r_[0, CELLS, edges, ties, ties + 1]).astype(int))
        through = np.cumsum(np.pad(totals.counts, ((0, 0), (1, 0))), axis=1)
        through = through * (self._observed.tally.n / max(totals.n, 1))  # some may be missing
        self._rows.append([side[ends] for side, ends in zip(through, self._ends, strict=True)])

    def finish(self) -> PermutationNull | None:
        """None if the family has no usable value."""
        if not self._observed.tally.n:
            return None
        sides, in_upper_half, theirs = [], 0.0, np.zeros(len(self._rows))
        for index, (side, ends) in enumerate(zip(self._observed.sides, self._ends, strict=True)):
            through = np.array([row[index] for row in self._rows])
            observed = np.append(0, np.cumsum(self._observed.tally.counts[index]))[ends]
            mean = through.mean(axis=0)
            in_upper_half += side.histogram.n - np.interp(mean[-1] / 2, mean, observed)
            theirs += through[:, -1] - [np.interp(mean[-1] / 2, mean, row) for row in through]
            if mean[-1] == 0 and side.histogram.n > _STANDARD_ERRORS**2:
                raise ValueError("the relabellings in permuted have lost their signs")
            # A tie, as of rows that cannot vary, counts in full from the start of its cell.
            ends_a_tie = np.isin(ends - 1, self._ties[index])
            edges = np.where(ends_a_tie, EDGES[ends - 1] * (1 + 1e-12) + 5e-324, EDGES[ends])
            sides.append(SideNull(edges, condition(through, observed)))
        self._check_scale(in_upper_half, theirs)
        statistic = self._statistic
        return PermutationNull(
            statistic.name,
            statistic.mean,
            statistic.sd,
            resolution=self._observed.resolution,
            sides=sides,
        )

    def _check_scale(self, in_upper_half: float, theirs: np.ndarray) -> None:
        """Signals thin the null's upper half by some, and only correlation can thicken it."""
        histogram = self._observed.histogram
        large = min(histogram.n - histogram.cdf(0.5), histogram.n / 2)
        if in_upper_half + _STANDARD_ERRORS * math.sqrt(large) < _ANOTHER_SCALE * large:
            raise ValueError(
                "the relabellings in permuted are far weaker than even the weaker observed tests, "
                "as when they are adjusted p-values or on another scale than the values"
            )
        spread = max(theirs.std(), math.sqrt(histogram.n) / 2)
        if in_upper_half > 1.1 * theirs.max() + _STANDARD_ERRORS * spread:
            raise ValueError(
                "the relabellings in permuted are far stronger than the observed tests, as when "
                "they are on another scale than the values, or come from another test"
            )
