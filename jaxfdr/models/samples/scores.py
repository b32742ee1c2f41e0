"""The features' tests, fitted as `fit` does with relabellings and a covariate."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning, refuse_if_stopped
from jaxfdr.host.proofs import ProvedList
from jaxfdr.host.ranking import q_values, sort_order
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.covariates.inputs import Covariate
from jaxfdr.models.covariates.result import CovariateScores
from jaxfdr.models.effects.estimates import as_estimates
from jaxfdr.models.effects.result import effects_of
from jaxfdr.models.plain.fit import fit_family
from jaxfdr.models.plain.permutation import NullCounter
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.samples.design import SampleDesign
from jaxfdr.models.samples.fit import FeatureTests

_P = Statistic("p")
_STRATA, _SMALL_P = 8, 0.05
# The levels' interquartile range, in residual SDs. In ratios and centred data an extreme mean marks
# a noisy feature, whose moderated t is too large. On NCI60, three against three, the FDR of a
# proved list at 0.1 is 0.14 at a range of 0.8, 0.12 at 1.1, and 0.10 at 1.9.
_LEAST_RANGE = 2
# They are about a table or a covariate that the user brought, and here we made both.
_NOT_THE_USERS = (
    "covariate_",
    "looks_adjusted",
    "tied_floor",
    "isolated_zeros",
    "discrete",
    "repeated_values",
)


class SampleScores(CovariateScores):
    columns = (
        *("mean_level", "estimate", "se", "pvalue", "shrunken"),
        *("lfdr", "fdr", "qvalue", "prior_null"),
    )

    def __init__(
        self,
        tests: FeatureTests,
        relabelled: Iterable[np.ndarray],
        design: SampleDesign,
        names: list[str],
        stops: list[FitWarning],
    ) -> None:
        self.tests, self.design, self.names = tests, design, names
        p, level = tests.pvalue, tests.mean_level
        counter, strata, spreads = NullCounter(p, _P, None), _strata(level), []
        for row in relabelled:
            counter.add(row)
            spreads.append(_spread(row, strata))
        null = counter.finish(is_trusted=True)
        assert null is not None
        self.is_beyond_relabellings = null.sides[0].is_exceeded
        is_own = np.ptp(np.nanquantile(level, [0.25, 0.75])) > _LEAST_RANGE * tests.residual_sd
        self._covariates = [Covariate("mean_level", level)] if is_own else []
        # Correlation also moves the features of one level together, and that must not count.
        helps = _spread(p, strata) > max(spreads) and not self.is_beyond_relabellings
        used = self._covariates if helps else []
        # Nothing was filtered, however the p-values end.
        self._settings = Settings(n_tests=int(np.count_nonzero(~np.isnan(p))))
        model = fit_family(p, null, self._settings, None)
        models = [model.withheld(stops) if stops else model]
        super().__init__(p, Grouping.of(p.shape, None, None), models, None, None, used)

    @cached_property
    def fdr(self) -> np.ndarray:
        """Many real effects widen the centre beyond all relabellings, and so does a hidden batch.

        The residuals cannot tell which it was. So the list is then kept within Benjamini and
        Hochberg's, which gains nothing from a low pi0.
        """
        rates = super().fdr
        if not self.is_beyond_relabellings:
            return rates
        order = sort_order(self.values)
        return np.maximum(rates, q_values(len(order) * self.values[order], order, len(rates)))

    def warnings(self) -> list[FitWarning]:
        return [item for item in super().warnings() if not item.code.startswith(_NOT_THE_USERS)]

    def written(self) -> dict[str, np.ndarray]:
        own = {name: getattr(self.tests, name) for name in self.columns[:4]}
        return own | {"shrunken": self.shrunken} | super().written()

    @cached_property
    def shrunken(self) -> np.ndarray:
        return effects_of(
            as_estimates(self.tests.estimate, self.tests.se, self.tests.df), None, complete=True
        ).mean

    @cached_property
    def lfdr_upper(self) -> np.ndarray:
        return np.maximum(self.of_values_alone.lfdr_upper, self.lfdr)

    def proved(self, fdr: float) -> ProvedList:
        """No theorem covers an estimated null, so this list is from the t-tests as they are."""
        check_level("fdr", fdr)
        refuse_if_stopped(self.warnings())
        return self._without_relabellings.proved_in_full(float(fdr))

    @cached_property
    def _without_relabellings(self) -> CovariateScores:
        models = [fit_family(self.values, _P, self._settings, None)]
        return CovariateScores(self.values, self.families, models, None, None, self._covariates)


def _strata(level: np.ndarray) -> np.ndarray:
    """Of equal size. The features that were not tested come last, in one of their own."""
    edges = np.nanquantile(level, np.arange(1, _STRATA) / _STRATA)
    return np.where(np.isnan(level), _STRATA, np.searchsorted(edges, level))


def _spread(p: np.ndarray, strata: np.ndarray) -> float:
    """How unevenly the small p-values fall on the strata."""
    return float(np.var(np.bincount(strata[p <= _SMALL_P], minlength=_STRATA)))
