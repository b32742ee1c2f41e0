"""The figures of each test where covariates shift its odds."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.estimators.proved import cross_weighted, folds_of, storey
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.theorems import (
    BENJAMINI_HOCHBERG,
    CROSS_WEIGHTING,
    STOREY,
    ProvedList,
    Theorem,
    chosen_by_a_check,
    instead,
)
from jaxfdr.host.threads import in_threads
from jaxfdr.models.covariates.family import (
    CovariateRule,
    FamilyCovariates,
    covariate_learner,
    fit_with_covariates,
)
from jaxfdr.models.covariates.inputs import Covariate
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.nulls import EstimatedNull
from jaxfdr.models.plain.scores import Scores
from jaxfdr.solvers.fixed_point import halved

_MOST_STAND_INS, _HALVINGS = 2**15, 12
_LOG_P_RANGE = -25.0  # a threshold on p below e to this power lets no null through


def screened(theorem: Theorem) -> Theorem:
    return chosen_by_a_check(theorem, "the covariates")


class CovariateScores(Scores):
    has_prior = True

    def __init__(
        self,
        values: np.ndarray,
        families: Grouping,
        models: list[FamilyFit],
        known: np.ndarray | None,
        positions: np.ndarray | None,
        covariates: list[Covariate],
    ) -> None:
        def fit(family: int) -> FamilyCovariates:
            members = families.members[family]
            return fit_with_covariates(models[family], values, covariates, known, members)

        self.fits = in_threads(fit, range(len(models)))
        super().__init__(values, families, models, known, positions)
        self.lfdr = families.per_test(
            lambda i: self.with_known(self.among_missing(self.fits[i].lfdr, i), i)
        )

    def warnings(self) -> list[FitWarning]:
        return super().warnings() + self.families.merge([fit.warnings for fit in self.fits])

    def rule(self, family: int) -> CovariateRule:
        return self.fits[family].rule

    @cached_property
    def prior_null(self) -> np.ndarray:
        return self.families.per_test(lambda i: self.among_missing(self.fits[i].prior_null, i))

    def proved(self, fdr: float) -> ProvedList:
        found, theorem, _ = proved = super().proved(fdr)
        if theorem == BENJAMINI_HOCHBERG:
            return instead(found, theorem, "The filtered tests' covariates are unknown.")
        return proved

    def proved_in_full(self, fdr: float) -> ProvedList:
        """A covariate that was left out of the fit is left out here too."""

        def found(family: int) -> np.ndarray:
            p, used = self.worst_p(family), self.fits[family].used
            if not used:
                return storey(p, fdr)
            listed, usable = np.zeros(len(p), bool), self.usable(family)
            tests = np.arange(self.values.size)[self.families.members[family]][usable]
            folds = folds_of([x.covariate.values[tests] for x in used], p := p[usable])
            listed[usable] = cross_weighted(p, folds, fdr, covariate_learner(p, used, folds, fdr))
            return listed

        if any(fit.used for fit in self.fits):
            return ProvedList(self.families.per_test(found), screened(CROSS_WEIGHTING))
        return instead(
            self.families.per_test(found), screened(STOREY), "No covariate could be used."
        )

    def nulls_among(self, listed: np.ndarray, family: int) -> float | None:
        if not (lfdr_at := self.fits[family].lfdr_at):
            return None
        values = self.families.part(self.values, family)[self.usable(family)]
        weakest = self.families.part(self.lfdr, family)[listed].max(initial=0)
        return _nulls_within(self.models[family], values, lfdr_at, weakest)

    def ranks_by_lfdr(self, family: int) -> bool:
        return bool(self.fits[family].mattered)


def _nulls_within(
    model: FamilyFit,
    values: np.ndarray,
    lfdr_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    weakest: float,
) -> float:
    """At most how many nulls to expect with an lfdr up to `weakest`, if covariates shift it.

    Each test has its own threshold on p. The tests with a large p stand in for the nulls, as in
    Storey's pi0, so the answer does not rest on the fitted effects being right.
    """
    start = float(model.sides[0].histogram.snap(np.array(0.5)))
    p = model.upper_ends(values)
    large = np.flatnonzero(p > start)
    stride = len(large) // _MOST_STAND_INS + 1
    stand_ins = large[np.argsort(p[large], kind="stable")[::stride]] if stride > 1 else large
    low, high = np.full(len(stand_ins), _LOG_P_RANGE), np.zeros(len(stand_ins))
    _, high = halved(lambda x: lfdr_at(stand_ins, np.exp(x)) <= weakest, low, high, _HALVINGS)
    shares = np.exp(high) * stride / (1 - start)
    excess = model.statistic.excess_in_centre() if isinstance(model.statistic, EstimatedNull) else 1
    return float(excess * (shares.sum() + Z_95 * np.sqrt(np.sum(shares**2))))
