"""The public face of one family's model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxfdr.analysis.count.tally import look_up
from jaxfdr.analysis.covariates.family import CovariateRule
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.inputs.covariates import like_the_fitted
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.inputs.values import as_numbers
from jaxfdr.smoothing.cells import WIDTHS


@dataclass(frozen=True, eq=False)
class LfdrModel:
    """What a fit learned about one family of tests. Its size has a small limit, whatever n is.

    Attributes:
        pi0: The share of true nulls.
        pi0_upper: A one-sided 95% confidence bound on it. Unless the fit was given `permuted`, it
            assumes independent tests.
        n: The number of usable values.
        warnings: What to check about the fit.
    """

    pi0: float
    pi0_upper: float
    n: int
    warnings: tuple[FitWarning, ...]
    _model: FamilyFit = field(repr=False)
    _covariates: CovariateRule | None = field(default=None, repr=False)

    @property
    def null(self) -> tuple[float, float]:
        """The mean and SD of the null z-scores."""
        return self._model.statistic.mean, self._model.statistic.sd

    def lfdr(self, values: Any, covariates: Any = None) -> np.ndarray:
        """The local FDR at these values, which are read as the fitted ones were.

        Give new tests' `covariates` as they were given to `fit`. Without them, the lfdr is that of
        p alone. A label that the fit did not see counts as missing.
        """
        model, shaped = self._model, self._model.statistic.checked(as_numbers(values))
        if covariates is None:
            return model.lfdr(shaped.reshape(-1)).reshape(np.shape(values))
        if self._covariates is None:
            raise ValueError("this model was fitted without covariates")
        coded = like_the_fitted(covariates, values, np.shape(values), self._covariates.levels)
        return self._covariates.lfdr(model, shaped.reshape(-1), coded).reshape(np.shape(values))

    def pfdr(self, values: Any) -> np.ndarray:
        """The model's FDR for all that is as extreme as each value, on its side if signed.

        This is pi0 p / G(p), with G the fitted CDF and p the upper end of the value's interval.
        """
        model = self._model
        numbers = model.statistic.checked(as_numbers(values)).reshape(-1)
        p, sides = model.upper_ends(numbers), model.statistic.side(numbers)
        answer = np.empty(len(p))
        for side, table in enumerate(model.fitted):
            rates = np.cumsum(WIDTHS) / np.cumsum(WIDTHS / np.maximum(table[1:], 1e-280))
            here = np.broadcast_to(sides == side, p.shape)
            answer[here] = look_up(p[here], Statistic("p"), np.append(table[0], rates)[None])
        return answer.reshape(np.shape(values))


def publish(model: FamilyFit, covariates: CovariateRule | None = None) -> LfdrModel:
    return LfdrModel(model.pi0, model.pi0_upper, model.n, model.warnings, model, covariates)


def statistic_of(model: LfdrModel) -> Statistic:
    return model._model.statistic
