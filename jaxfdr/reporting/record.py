"""All that a report may say about a fit, as plain numbers and arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

LIKELY_LFDR = 0.2


@dataclass(frozen=True, eq=False)
class Curve:
    """A family's tests and their lfdr, or those on one side of the null's mean."""

    null_level: float  # null p-values per unit of p
    lfdr: np.ndarray  # at each edge of the cells
    # The intervals that the values stand for, and the tests and the printed values' cell in each.
    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class FamilyRecord:
    label: Any
    n: int
    pi0: float
    pi0_upper: float
    null: tuple[float, float] | None  # the mean and SD of the null z-scores
    discoveries: int
    null_level: float
    curves: list[Curve]


@dataclass(frozen=True, eq=False)
class Record:
    """The figures of all families together, with the discoveries counted at the level `fdr`."""

    fdr: float
    rows: int
    families: list[FamilyRecord]
    expected_false: float
    weakest_lfdr: float  # among the discoveries
    largest_p: float | None  # among the discoveries, if p alone decides which they are
    strongest_lfdr: float
    likely: int  # tests with an lfdr up to LIKELY_LFDR
    q_discoveries: int  # tests with a q-value up to `fdr`
    assumptions: list[str]
    warnings: list[tuple[str, str]]  # code and message

    @property
    def n(self) -> int:
        return sum(family.n for family in self.families)

    @property
    def discoveries(self) -> int:
        return sum(family.discoveries for family in self.families)
