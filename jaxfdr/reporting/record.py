"""All that a report may say about a fit, as plain numbers and arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

LIKELY_LFDR = 0.2
FDR_LEVELS = np.linspace(0, 1, 1001)


@dataclass(frozen=True, eq=False)
class Curve:
    """A family's tests and their lfdr, or those on one side of the null's mean."""

    null_level: float  # null p-values per unit of p
    lfdr: np.ndarray  # at each edge of the cells
    lfdr_upper: Callable[[], np.ndarray]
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
    inflation: float | None  # of the median chi-square, if the centre is plainly too wide
    curves: Callable[[], list[Curve]]  # only the plot needs them


@dataclass(frozen=True, eq=False)
class CovariateRecord:
    """An entry per cell, the last being for missing values. NaN where a cell has nothing."""

    name: str
    is_ordered: bool
    labels: list[str]
    prior_null: np.ndarray  # the mean over its tests
    largest_p: np.ndarray  # among its discoveries


@dataclass(frozen=True, eq=False)
class Covariates:
    discoveries_without: int
    largest_p_without: float | None
    mattered: list[str]  # the strongest first
    idle: list[str]
    at_levels: np.ndarray  # the discoveries at each of FDR_LEVELS
    # Of the largest family:
    pi0: float
    columns: list[CovariateRecord]


@dataclass(frozen=True, eq=False)
class Pooled:
    """The arrays have an entry per family."""

    labels: list[Any]
    n: np.ndarray
    pi0: np.ndarray
    pi0_upper: np.ndarray
    lfdr: np.ndarray  # the chance that it holds no real effect
    fdr: np.ndarray
    discoveries: np.ndarray
    found: int  # families, at the record's level
    correlation: float
    discoveries_without: int  # from one fit to all tests
    at_levels: np.ndarray  # the discoveries at each of FDR_LEVELS
    of_tests: np.ndarray | None  # each test's family

    @property
    def strongest_first(self) -> np.ndarray:
        return np.lexsort((-self.discoveries, self.lfdr.round(3)))


@dataclass(frozen=True, eq=False)
class Record:
    """The figures of all families together, with the discoveries counted at the level `fdr`.

    If they were pooled, `families` has the one fit to all tests.
    """

    fdr: float
    rows: int
    families: list[FamilyRecord]
    expected_false: float
    false_upper: int
    permutations: int | None  # that the null and the bounds rest on
    weakest_lfdr: float  # among the discoveries
    largest_p: float | None  # among the discoveries, if p alone decides which they are
    strongest_lfdr: float
    likely: int  # tests with an lfdr up to LIKELY_LFDR
    q_discoveries: int  # tests with a q-value up to `fdr`
    covariates: Covariates | None
    pooled: Pooled | None
    assumptions: list[str]
    warnings: list[tuple[str, str]]  # code and message

    @property
    def n(self) -> int:
        return sum(family.n for family in self.families)

    @property
    def confidence(self) -> str:
        """What every bound claims."""
        if self.permutations:
            return f"95% confidence, allowing for correlation by {self.permutations:,} permutations"
        return f"95% confidence, assuming independent {'families' if self.pooled else 'tests'}"

    @property
    def inflation(self) -> list[float]:
        """Of the families that show any."""
        return [family.inflation for family in self.families if family.inflation]

    @property
    def discoveries(self) -> int:
        return sum(family.discoveries for family in self.families)
