"""The public face of one family's model, and fitting one to data that arrive in chunks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning, emit
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.values import as_numbers
from jaxfdr.models.covariates.family import CovariateRule
from jaxfdr.models.fit.pooled_covariates import PooledCovariateRule
from jaxfdr.models.plain.evidence import fit_tallies
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.settings import Method, Settings
from jaxfdr.models.plain.tally import Tally, look_up, tally
from jaxfdr.models.plain.vouching import vouched
from jaxfdr.models.pooling.pool import PooledRule
from jaxfdr.smoothing.cells import WIDTHS

Rule = CovariateRule | PooledRule | PooledCovariateRule


@dataclass(frozen=True, eq=False)
class LfdrModel:
    """What a fit learned about one family of tests. It holds none of their values.

    Attributes:
        pi0: The share of true nulls.
        n: The number of usable values.
        warnings: What to check about the fit.
    """

    pi0: float
    n: int
    warnings: tuple[FitWarning, ...]
    _model: FamilyFit = field(repr=False)
    _rule: Rule | None = field(default=None, repr=False)

    @property
    def pi0_upper(self) -> float:
        """A one-sided 95% confidence bound on pi0, as for a `Result`."""
        return self._model.pi0_upper

    @property
    def null(self) -> tuple[float, float]:
        """The mean and SD of the null z-scores."""
        return self._model.statistic.mean, self._model.statistic.sd

    def lfdr(self, values: Any, covariates: Any = None, by: Any = None) -> np.ndarray:
        """The local FDR at these values, which are read as the fitted ones were.

        Give new tests' `covariates` as they were given to `fit`, and after a pooled fit their
        families as `by`. Without those, the lfdr is that of p alone. A covariate's label that the
        fit did not see counts as missing, and so does a family.
        """
        rule, model = self._rule, self._model
        flat = model.statistic.checked(as_numbers(values)).reshape(-1)
        if isinstance(rule, PooledCovariateRule):
            if covariates is not None and by is not None:
                return rule.lfdr(model, flat, covariates, by, values).reshape(np.shape(values))
            rule = rule.pooled if covariates is None else rule.covariates
        if covariates is not None and not isinstance(rule, CovariateRule):
            raise ValueError("this model was fitted without covariates")
        if by is not None and not isinstance(rule, PooledRule):
            raise ValueError("by needs a model that was fitted with pool=True")
        if rule is None or (more := by if covariates is None else covariates) is None:
            return model.lfdr(flat).reshape(np.shape(values))
        return rule.lfdr(model, flat, more, values).reshape(np.shape(values))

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


def publish(model: FamilyFit, rule: Rule | None = None) -> LfdrModel:
    return LfdrModel(model.pi0, model.n, model.warnings, model, rule)


@dataclass(frozen=True, eq=False)
class Counts:
    """All that a fit needs of the values, in 128 kB. Merge them with `+` or `sum`."""

    _tally: Tally = field(repr=False)
    _statistic: Statistic = field(repr=False)

    @property
    def n(self) -> int:
        """The number of usable values."""
        return self._tally.n

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        if other._statistic != self._statistic:
            raise ValueError("counts of different statistics cannot be merged")
        return Counts(self._tally + other._tally, self._statistic)

    def __radd__(self, other: int) -> "Counts":
        return self if other == 0 else NotImplemented  # where `sum` starts

    def fit(
        self,
        *,
        pi0: float | None = None,
        n_tests: int | None = None,
        floor: float | None = None,
        complete: bool = False,
        independent: bool = False,
    ) -> LfdrModel:
        """Fit the default method. The options are those of `jaxfdr.fit`."""
        if self.n == 0:
            raise ValueError("there are no usable values: the chunks are empty or all missing")
        if isinstance(pi0, str):
            raise ValueError("pi0 must be a number here; the named methods need the values")
        settings = Settings(Method(), "adaptive" if pi0 is None else pi0, n_tests, floor)
        (model,) = fit_tallies([self._tally], self._statistic, settings, [None])()
        model = vouched(model, model.coverage.looks_filtered and not complete, independent)
        emit(model.warnings)
        return publish(model)


def count(values: Any, *, statistic: str = "p") -> Counts:
    """Count one chunk. Fitting the merged counts gives the lfdr that `fit` gives on the whole.

    >>> chunks = np.split(np.random.default_rng(0).random(9_000) ** 2, 3)
    >>> model = sum(jaxfdr.count(chunk) for chunk in chunks).fit()
    >>> np.array_equal(model.lfdr(chunks[0]), jaxfdr.fit(np.concatenate(chunks)).lfdr[:3_000])
    True
    """
    reading = Statistic(statistic)
    return Counts(tally(reading.checked(as_numbers(values)).reshape(-1), reading), reading)
