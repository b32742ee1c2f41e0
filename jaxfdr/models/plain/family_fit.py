"""One family's fit, and the binning of its tests for the models that build on it."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from jaxfdr.estimators.adaptive.lfdr_curve import FirstSteps
from jaxfdr.estimators.post_hoc import hommel_limits
from jaxfdr.host.families import Members
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import PIECE, in_spans, slices
from jaxfdr.models.plain.diagnosis import inflation_factor
from jaxfdr.models.plain.histogram import Coverage, Histogram
from jaxfdr.models.plain.intervals import Side
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.nulls import NormalNull
from jaxfdr.models.plain.permutation import PermutationNull
from jaxfdr.models.plain.resolution import Resolution
from jaxfdr.models.plain.tally import FEW_VALUES, look_up, position
from jaxfdr.smoothing.cells import CELLS, EDGES

ALL_EDGES = np.arange(CELLS + 1)
# Between these edges, a straight line is within a percent or so of any fitted curve.
_IS_ALWAYS = (ALL_EDGES % 64 == 0) | np.isin(ALL_EDGES, np.geomspace(1, CELLS, 160).astype(int))
_STEP = 0.01  # a relative bend that marks a step in a curve, whose two sides are kept


class LfdrLine(NamedTuple):
    """One side's lfdr. It is straight between its nodes, which are in units of cells."""

    nodes: np.ndarray
    lfdr: np.ndarray

    @classmethod
    def flat(cls, lfdr: float) -> Self:
        return cls(np.array([0, CELLS]), np.full(2, lfdr))

    def in_full(self) -> np.ndarray:
        return self.lfdr if self.nodes is ALL_EDGES else np.interp(ALL_EDGES, *self)

    def compact(self, side: Side) -> "LfdrLine":
        """For a small family, with few nodes. It stays exact wherever there is a test."""
        if self.nodes is not ALL_EDGES or side.histogram.n > FEW_VALUES:
            return self
        kept = edges_near_tests(side)
        kept[1:-1] |= np.abs(np.diff(self.lfdr, 2)) > _STEP * self.lfdr[1:-1]
        return LfdrLine(ALL_EDGES[kept].astype(np.int16), self.lfdr[kept])


def edges_near_tests(side: Side) -> np.ndarray:
    kept = _IS_ALWAYS.copy()
    kept[side.first_cell] = kept[side.last_cell] = kept[side.last_cell + 1] = True
    return kept


class Curves(NamedTuple):
    """A line for each side, and the rule that lowers them for the first few tests."""

    lines: list[LfdrLine]
    ends: np.ndarray = np.zeros(0)  # of p, of those tests' intervals
    rule: FirstSteps | None = None

    def times(self, factor: float) -> "Curves":
        lines = [LfdrLine(nodes, factor * lfdr) for nodes, lfdr in self.lines]
        return Curves(
            lines, self.ends, self.rule and self.rule._replace(slope=factor * self.rule.slope)
        )

    def lowered(self, lfdr: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.rule.lower(lfdr, self.ends.searchsorted(p)) if self.rule else lfdr


@dataclass(eq=False)
class FamilyFit:
    """One family's fit. The arrays have a row per side."""

    statistic: Statistic
    curves: Curves
    warnings: tuple[FitWarning, ...]
    n: int = 0
    pi0: float = math.nan
    tight_pi0_upper: float = math.nan  # for independent tests, or with relabellings
    null_level: float = math.nan  # null p-values per unit of p
    null_level_upper: float = math.nan
    null_shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each side
    sides: Sequence[Side] = ()
    assumptions: tuple[str, ...] = ()  # for the summary
    resolution: Resolution = field(default_factory=Resolution)
    coverage: Coverage = field(default_factory=Coverage)
    rises: bool = False  # its histogram, somewhere
    n_tests: int | None = None  # if the caller gave it
    knows_level: bool = False  # from the caller's pi0 or n_tests, and not from the values alone
    is_withheld: bool = False
    is_independent: bool = False  # as the caller says of the tests

    @classmethod
    def empty(cls, statistic: Statistic) -> "FamilyFit":
        nothing = Curves([LfdrLine.flat(np.nan)] * (1 + statistic.signed))
        return cls(statistic, nothing, (warning("no_usable_values"),))

    def withheld(self, reasons: Sequence[FitWarning]) -> "FamilyFit":
        """It vouches for nothing: each value may stand for any p, and every rate is 1."""
        return replace(
            self,
            curves=Curves([LfdrLine.flat(1.0)] * len(self.curves.lines)),
            warnings=tuple(reasons),
            pi0=1.0,
            tight_pi0_upper=1.0,
            null_level=self.tests_run,
            null_level_upper=self.tests_run,
            assumptions=(),
            resolution=Resolution(floor=1.0),
            is_withheld=True,
        )

    @property
    def has_tight_bounds(self) -> bool:
        """They count on independence, or on relabellings to show the correlation."""
        return self.is_independent or self.permutation_null is not None or not self.n

    @cached_property
    def pi0_upper(self) -> float:
        """Unless it is tight, it is Hommel's. It comes from the counts, and needs no sort."""
        if self.has_tight_bounds or self.is_withheld:
            return self.tight_pi0_upper
        histogram = self.histogram  # which holds no known effects
        tests = self.tests_run - self.n + round(histogram.n)
        p, beyond = self.with_error_of_null(histogram.upper), tests - np.cumsum(histogram.counts)
        return max(float(hommel_limits(p, beyond).min(initial=tests)) / self.tests_run, self.pi0)

    @property
    def is_held_to_q_values(self) -> bool:
        """Where the fitted density is in doubt, a list must not rest on it."""
        return self.coverage.ends_abruptly or any(x.code == "not_converged" for x in self.warnings)

    @property
    def tables(self) -> np.ndarray:
        """The lfdr of a value printed at each edge of the cells."""
        return self.curves.lowered(self.fitted, EDGES)

    @property
    def fitted(self) -> np.ndarray:
        """The same, before the first few tests were held to the step-up rule."""
        return np.array([line.in_full() for line in self.curves.lines])

    @property
    def inflation(self) -> float | None:
        """If the centre is plainly too wide for the null."""
        if not self.n or self.coverage.complete_to <= 0.9 or self.statistic.is_calibrated:
            return None
        return inflation_factor(self.histogram)

    @property
    def histogram(self) -> Histogram:
        """Both sides together."""
        return functools.reduce(operator.add, (side.compact().histogram for side in self.sides))

    @property
    def permutation_null(self) -> PermutationNull | None:
        return self.statistic if isinstance(self.statistic, PermutationNull) else None

    @property
    def null(self) -> Any:
        """The mean and SD of the null z-scores, if there are any."""
        return (self.statistic.mean, self.statistic.sd) if self.statistic.signed else None

    @property
    def tests_run(self) -> int:
        return self.n_tests or self.n

    def lfdr(self, values: np.ndarray, positions: np.ndarray | None = None) -> np.ndarray:
        curves, statistic = self.curves, self.statistic

        def lowered(lfdr: np.ndarray, values: np.ndarray) -> np.ndarray:
            return curves.lowered(lfdr, self.upper_ends(values)) if curves.rule else lfdr

        if self.n > FEW_VALUES:
            reach = float(position(curves.ends[-1])) + 1 if curves.rule else -1
            return look_up(values, statistic, self.fitted, positions, (reach, lowered))
        at = position(statistic.to_p(values))
        lfdr = np.interp(at, *curves.lines[0])
        if statistic.signed:
            lfdr = np.where(statistic.side(values), np.interp(at, *curves.lines[1]), lfdr)
        return lowered(lfdr, values)

    def with_error_of_null(self, p: np.ndarray) -> np.ndarray:
        """Raised by as much as an empirical null may be too narrow."""
        if not isinstance(self.statistic, NormalNull):
            return p
        return np.minimum(p * self.statistic.excess_in_tail(p, 0), 1)

    def upper_ends(self, values: np.ndarray) -> np.ndarray:
        """The largest p that each value may stand for. Such ends are valid p-values."""
        return self.resolution.bounds(self.statistic.to_p(values), self.statistic.side(values))[1]


def middles(model: FamilyFit, values: np.ndarray) -> np.ndarray:
    """The middle of each value's interval, where a convex density is no higher than its mean.

    Next to 0 it is far lower. There the plain lfdr rests on the count, and 0 leaves it to that.
    """
    p = model.statistic.to_p(values)
    if model.resolution.is_rounded or model.resolution.zero or model.resolution.floor:
        lower, upper = model.resolution.bounds(p, model.statistic.side(values))
        return np.where(lower > 0, (lower + upper) / 2, 0)
    return p


def usable_and_their_cells(model: FamilyFit, values: np.ndarray) -> tuple[Members, np.ndarray]:
    """Which tests have a value, and the cell of each."""
    usable = ~missing if (missing := np.isnan(values)).any() else slice(None)
    return usable, cells_of_p(middles(model, values[usable]))


def snapped(model: FamilyFit, edges: np.ndarray) -> np.ndarray:
    """Edges of p that no value's interval straddles."""
    histogram = max((side.histogram for side in model.sides), key=lambda side: side.n)
    inner = np.minimum(histogram.snap(edges[1:-1]), 1)
    return EDGES[np.searchsorted(EDGES, np.r_[0, inner, 1])]


def binned(p_cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each test's bin. One more bin holds the tests in cell CELLS, which are not to be counted."""
    bin_of_cell = (np.searchsorted(edges, EDGES, "right") - 1).astype(np.uint8)
    return in_spans(lambda part: bin_of_cell.take(p_cells[part]), len(p_cells), np.uint8)


def cells_of_p(p: np.ndarray) -> np.ndarray:
    """A p on an edge is in the cell below it."""
    return in_spans(lambda part: position(p[part]) - 1e-9, len(p), np.uint16)


def cross_count(
    rows: np.ndarray, bins: np.ndarray, height: int, width: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """The tests by row and bin. Those in bin number `width` are left out."""
    counts = np.zeros(height * (width + 1))
    for part in slices(slice(len(rows)), max(PIECE, 8 * len(counts))):  # each adds a whole table
        index = rows[part] * np.intp(width + 1) + bins[part]
        counts += np.bincount(index, None if weights is None else weights[part], len(counts))
    return counts.reshape(height, -1)[:, :-1]
