"""What the estimate stage hands on."""

import math
from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.count.intervals import Side
from jaxfdr.analysis.count.resolution import Resolution
from jaxfdr.analysis.diagnose.diagnosis import Range
from jaxfdr.analysis.estimate.stored_curves import StoredCurves
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.analysis.nulls.permutation import PermutationNull
from jaxfdr.smoothing.cells import CELLS


@dataclass(frozen=True, eq=False)
class FamilyFit:
    """One family's fit. The arrays have a row per side."""

    pi0: float
    pi0_upper: float
    n: int
    warnings: tuple[FitWarning, ...]
    assumptions: tuple[str, ...]  # for the summary
    statistic: Statistic
    resolution: Resolution
    stored_tables: StoredCurves
    stored_fitted: StoredCurves
    sides: list[Side]
    null_shares: np.ndarray  # of each side
    null_level: float  # null p-values per unit of p, as seen near 0
    null_level_upper: float
    ranges: list[Range]
    censored_from: float = 1.0  # with a known number of tests, where the missing ones begin
    knows_level: bool = False  # from the caller's pi0 or n_tests, and not from the values alone

    @classmethod
    def empty(cls, statistic: Statistic) -> "FamilyFit":
        nothing = StoredCurves(np.array([0, CELLS]), np.full((1 + statistic.signed, 2), np.nan))
        return cls(
            pi0=math.nan,
            pi0_upper=math.nan,
            n=0,
            warnings=(warning("no_usable_values"),),
            assumptions=(),
            statistic=statistic,
            resolution=Resolution(),
            stored_tables=nothing,
            stored_fitted=nothing,
            sides=[],
            null_shares=np.zeros(0),
            null_level=math.nan,
            null_level_upper=math.nan,
            ranges=[],
        )

    @property
    def tables(self) -> np.ndarray:
        """The lfdr of a value printed at each edge of the cells."""
        return self.stored_tables.in_full()

    @property
    def fitted(self) -> np.ndarray:
        """The same, before the first few tests were held to the step-up rule."""
        return self.stored_fitted.in_full()

    @property
    def permutation_null(self) -> PermutationNull | None:
        return self.statistic if isinstance(self.statistic, PermutationNull) else None

    @property
    def end_of_range(self) -> float:
        """Where the table was cut, or else 1. Any surplus next to 1 just counts as null."""
        cuts = [reading for reading in self.ranges if reading.is_cut]
        if sum(reading.weight for reading in cuts) < 0.25:
            return self.censored_from
        return min(reading.end for reading in cuts)

    def upper_ends(self, values: np.ndarray) -> np.ndarray:
        """The largest p that each value may stand for. Such ends are valid p-values."""
        return self.resolution.bounds(self.statistic.to_p(values), self.statistic.side(values))[1]

    def nulls_up_to(self, ranked: np.ndarray) -> np.ndarray:
        """How many null p-values to expect at or below each of these sorted ones."""
        nulls = ranked * self.null_level
        piled = self.pi0 * self.n - self.null_level
        for end, weight, _ in self.ranges if piled > 0 else ():
            beyond = np.searchsorted(ranked, end, side="right")
            nulls[beyond:] += weight * piled * ranked[beyond:]
        return nulls
