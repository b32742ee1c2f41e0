"""What the estimate stage hands on, and its public face."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.passes import look_up
from jaxfdr.analysis.values import Statistic, as_numbers
from jaxfdr.smoothing.cells import WIDTHS


@dataclass(frozen=True, eq=False)
class Model:
    """One family's fit. The arrays have a row per side."""

    pi0: float
    pi0_upper: float
    n: int
    warnings: tuple[FitWarning, ...]
    statistic: Statistic
    tables: np.ndarray  # the lfdr at each edge of the cells
    counts: np.ndarray
    null_level: float  # null p-values per unit of p, as seen near 0
    pile_start: float = 1.0  # above it, there are more nulls than that

    def nulls_up_to(self, ranked: np.ndarray) -> np.ndarray:
        """How many null p-values to expect at or below each of these sorted ones."""
        nulls = ranked * self.null_level
        pile = np.searchsorted(ranked, self.pile_start, side="right")
        nulls[pile:] = ranked[pile:] * max(self.pi0 * self.n, self.null_level)
        return nulls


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
    _model: Model = field(repr=False)

    @property
    def null(self) -> tuple[float, float]:
        """The mean and SD of the null z-scores."""
        return self._model.statistic.mean, self._model.statistic.sd

    def lfdr(self, values: Any) -> np.ndarray:
        """The local FDR at these values, which are read as the fitted ones were."""
        return self._look_up(values, self._model.tables)

    def pfdr(self, values: Any) -> np.ndarray:
        """The model's FDR for all that is as extreme as each value, on its side if signed.

        This is pi0 p / G(p), with G the fitted CDF.
        """
        tables = self._model.tables
        rates = np.cumsum(WIDTHS) / np.cumsum(WIDTHS / np.maximum(tables[:, 1:], 1e-280), axis=1)
        return self._look_up(values, np.column_stack([tables[:, 0], rates]))

    def _look_up(self, values: Any, tables: np.ndarray) -> np.ndarray:
        numbers, statistic = as_numbers(values), self._model.statistic
        statistic.check(numbers)
        return look_up(numbers.reshape(-1), statistic, tables).reshape(np.shape(values))


def publish(model: Model) -> LfdrModel:
    return LfdrModel(model.pi0, model.pi0_upper, model.n, model.warnings, model)
