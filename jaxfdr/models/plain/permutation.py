"""One family's null from its relabellings (Efron, 2007), and reading values against it.

Correlated nulls move together: the histogram is wider in one experiment and narrower in the next.
Its centre, which holds few signals, shows which way. Each relabelling is moved to where it would
lie if it had the observed centre. Their mean is then the null, and their spread is what the centre
cannot tell.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from jaxfdr._options import CONFIDENCE
from jaxfdr.estimators import gaussian
from jaxfdr.estimators.calibration import calibrated
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.intervals import count_intervals
from jaxfdr.models.plain.nulls import EstimatedNull
from jaxfdr.models.plain.tally import position, tally
from jaxfdr.smoothing.cells import BIN_EDGES, CELLS, EDGES, MERGED
from jaxfdr.solvers.arithmetic import ramp

_NOTABLE = 1.5  # a factor on p that the summary mentions

# The observed tests in the null's upper half, over those above p = 0.5. Neither correlation nor a
# miscalibrated test takes it this low.
_ANOTHER_SCALE = 0.4
_STANDARD_ERRORS = 4
_BIG_TIE = 0.005  # of the tests; a smaller one moves pi0 by less than that

# The centre is the null's largest 95% of p. A narrower one predicts the tail less well, and the
# signals in a wider one pass for correlation.
_TAIL = 0.05
_BEYOND_CORRELATION = 3  # standard deviations past the widest relabelling
_RANKS = 40  # at which the scores are regressed on the width


@dataclass(frozen=True, eq=False)
class SideNull:
    edges: np.ndarray  # of the raw p
    through: np.ndarray  # each relabelling's tests up to each edge, given the observed centre

    @property
    def cdf(self) -> np.ndarray:
        """As for a permutation p-value, the observed test counts as one of the null's."""
        total = self.through.sum(axis=0)
        return (total + 1) / (total[-1] + 1)

    def calibrate(self, p: np.ndarray) -> np.ndarray:
        return calibrated(p, self.edges, self.through.sum(axis=0))

    def relative_counts(self, p: float) -> np.ndarray:
        """Each relabelling's tests up to this calibrated p, over their mean."""
        mean = self.through.mean(axis=0)
        at = np.interp(p * mean[-1], mean, np.arange(len(mean)))
        left = min(int(at), len(mean) - 2)
        below, above = self.through[:, left], self.through[:, left + 1]
        counts = below + (at - left) * (above - below)
        return counts / max(counts.mean(), 1e-300)


@dataclass(frozen=True, eq=False, kw_only=True)
class PermutationNull(EstimatedNull):
    sides: list[SideNull] = field(repr=False)
    raw_counts: np.ndarray = field(repr=False)  # each relabelling's tests below each of BIN_EDGES

    @property
    def relabellings(self) -> int:
        return len(self.sides[0].through)

    def calibrate(self, p: np.ndarray, side: int) -> np.ndarray:
        return self.sides[side].calibrate(p)

    def excess_in_tail(self, p: np.ndarray, side: int) -> np.ndarray:
        """It is for correlation, and so counts only what goes beyond chance."""
        null = self.sides[side]
        mean = null.through.mean(axis=0)
        by_chance = np.maximum(mean + Z_95 * np.sqrt(mean), 1)
        factor = np.maximum(upper_quantile(null.through) / by_chance, 1)
        return np.interp(p, null.cdf, np.maximum.accumulate(factor[::-1])[::-1])

    def excess_in_centre(self) -> float:
        upper_half, n = np.zeros(self.relabellings), 0.0
        for side in self.sides:
            sizes = side.through[:, -1]
            upper_half += sizes - side.relative_counts(0.5) * sizes.mean() / 2
            n += sizes.mean()
        by_chance = (n - Z_95 * math.sqrt(n)) / 2
        return max(by_chance / max(-float(upper_quantile(-upper_half)), 1), 1)

    def describe(self) -> str | None:
        ratio = np.mean([side.calibrate(np.array(0.01)) for side in self.sides]) / 0.01
        if 1 / _NOTABLE < ratio < _NOTABLE:
            return None
        found, moved = ("more", "raised") if ratio > 1 else ("fewer", "lowered")
        return f"The relabellings have {found} small p-values than expected, so each p was {moved}."


def upper_quantile(draws: np.ndarray) -> np.ndarray:
    """Along the first axis, what one more draw stays within 95 times in 100."""
    rank = math.ceil(CONFIDENCE * (len(draws) + 1) - 1e-9)
    return np.sort(draws, axis=0)[min(rank, len(draws)) - 1]


class NullCounter:
    """Takes one family's relabellings one at a time, and keeps a few hundred counts of each."""

    def __init__(self, observed: np.ndarray, statistic: Statistic, floor: float | None) -> None:
        self._statistic, self._floor = statistic, floor
        self._observed = count_intervals(observed, statistic, floor)
        self._ties: list[np.ndarray] = []  # per side, the cells in which the null has a big one
        self._ends: list[np.ndarray] = []  # per side, the cell edges at which tests are counted
        self._rows: list[list[np.ndarray]] = []
        self._raw_counts: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> None:
        totals = tally(values, self._statistic)
        counts = totals.by_cell(totals.counts)
        if not self._ends:
            # Count only where no rounded or discrete value's interval is split.
            first = count_intervals(values, self._statistic, self._floor)
            is_tie = counts > max(_BIG_TIE * totals.n, 10)
            self._ties = [np.flatnonzero(row & (not first.resolution.is_rounded)) for row in is_tie]
            for one, other, ties in zip(self._observed.sides, first.sides, self._ties, strict=True):
                edges = np.rint(position(other.histogram.snap(one.histogram.snap(BIN_EDGES))))
                self._ends.append(np.unique(np.r_[0, CELLS, edges, ties, ties + 1]).astype(int))
        through = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
        through = through * (self._observed.tally.n / max(totals.n, 1))  # some may be missing
        self._rows.append([side[ends] for side, ends in zip(through, self._ends, strict=True)])
        self._raw_counts.append(through[:, ::MERGED].sum(axis=0))

    def finish(self) -> PermutationNull | None:
        """None if the family has no usable value."""
        if not (totals := self._observed.tally).n:
            return None
        sides, in_upper_half, theirs = [], 0.0, np.zeros(len(self._rows))
        for index, (side, ends) in enumerate(zip(self._observed.sides, self._ends, strict=True)):
            through = np.array([row[index] for row in self._rows])
            observed = np.append(0, np.cumsum(totals.by_cell(totals.counts)[index]))[ends]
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
            raw_counts=np.array(self._raw_counts),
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


def condition(through: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Move each row of `through`, a relabelling's number of tests up to each edge of p.

    `observed` is the same for the observed values. The first edge is 0, and the last is 1.
    """
    sizes = through[:, -1:]
    n = sizes.mean()
    shares = through / np.maximum(sizes, 1)
    # Scores on which the mean null is half-normal, however the test is calibrated.
    null = np.maximum(through.sum(axis=0), 0.5) / max(sizes.sum(), 1)
    scores = -gaussian.quantile(null / 2)
    squares = gaussian.quantile((null[1:] + null[:-1]) / 4) ** 2
    inside = np.clip((null[1:] - _TAIL) / np.maximum(np.diff(null), 1e-300), 0, 1)

    def over_the_centre(cdf: np.ndarray, values: np.ndarray) -> np.ndarray:
        mass = np.diff(cdf) * inside
        return (mass * values).sum(axis=-1) / np.maximum(mass.sum(axis=-1), 1e-300)

    widths = over_the_centre(shares, squares)
    chance = (over_the_centre(null, squares**2) - over_the_centre(null, squares) ** 2) / max(n, 1)
    if not widths.var() > max(chance, 1e-12):  # no more than independent tests would vary
        return through
    own = over_the_centre(observed, squares) if observed[-1] > observed[null <= 0.5][-1] else np.inf
    # A centre far wider than all of theirs is full of signals, or cut off, and is ignored.
    telling = ramp(own, widths.max() + _BEYOND_CORRELATION * widths.std(), widths.max())
    reliable = 1 - chance / widths.var()
    moves = telling * reliable * (np.clip(own, widths.min(), widths.max()) - widths)

    # The score at each rank, regressed on the width of the centre.
    levels = np.geomspace(0.5 / n, 1, _RANKS)
    quantiles = np.array([np.interp(levels, row, scores) for row in shares])
    centred = widths - widths.mean()
    slopes = (centred[:, None] * quantiles).sum(axis=0) / (centred**2).sum()
    slopes[-1] = 0

    moved = 2 * gaussian.cdf(-(scores + np.interp(shares, levels, slopes) * moves[:, None]).clip(0))
    moved = np.maximum.accumulate(moved, axis=1)
    answer = np.array([np.interp(null, *pair) for pair in zip(moved, through, strict=True)])
    answer[:, 0], answer[:, -1] = 0, through[:, -1]
    return answer
