"""A fitted lfdr curve, which can be applied to any values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.passes import look_up
from jaxfdr.analysis.values import Statistic, as_numbers
from jaxfdr.smoothing.cells import WIDTHS


@dataclass(frozen=True, eq=False)
class LfdrModel:
    """What a fit learned about one family of tests. Its size does not depend on n.

    Attributes:
        pi0: The share of true nulls.
        pi0_upper: A one-sided 95% confidence bound on it, for independent tests.
        n: The number of usable values.
        warnings: The doubts that the fit raised.
    """

    pi0: float
    pi0_upper: float
    n: int
    warnings: tuple[FitWarning, ...]
    _statistic: Statistic = field(repr=False)
    _tables: np.ndarray = field(repr=False)  # per side, the lfdr at each edge of the cells
    _counts: np.ndarray = field(repr=False)
    _null_tests: float = field(repr=False)  # null p-values per unit of p, as seen near 0
    _pile_start: float = field(default=1.0, repr=False)  # above it, there are more nulls than that

    @property
    def null(self) -> tuple[float, float]:
        """The mean and SD of the null z-scores."""
        return self._statistic.mean, self._statistic.sd

    def lfdr(self, values: Any) -> np.ndarray:
        """The local FDR at these values, which are read as the fitted ones were."""
        return self._look_up(values, self._tables)

    def pfdr(self, values: Any) -> np.ndarray:
        """The model's FDR for all that is as extreme as each value, on its side if signed.

        This is pi0 p / G(p), with G the fitted CDF.
        """
        lfdr = np.maximum(self._tables[:, 1:], 1e-280)
        rates = np.cumsum(WIDTHS) / np.cumsum(WIDTHS / lfdr, axis=1)
        return self._look_up(values, np.column_stack([self._tables[:, 0], rates]))

    def _nulls_up_to(self, ranked: np.ndarray) -> np.ndarray:
        """How many null p-values to expect at or below each of these sorted ones."""
        nulls = ranked * self._null_tests
        pile = np.searchsorted(ranked, self._pile_start, side="right")
        nulls[pile:] = ranked[pile:] * max(self.pi0 * self.n, self._null_tests)
        return nulls

    def _look_up(self, values: Any, tables: np.ndarray) -> np.ndarray:
        numbers = as_numbers(values)
        self._statistic.check(numbers)
        return look_up(numbers.reshape(-1), self._statistic, tables).reshape(np.shape(values))
