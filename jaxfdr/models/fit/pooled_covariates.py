"""Pooled families with covariates: the one place where those two models meet."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.programs import Program
from jaxfdr.host.theorems import CROSS_WEIGHTING, Theorem
from jaxfdr.models.covariates.family import CovariateRule, covariate_learner, fit_with_covariates
from jaxfdr.models.covariates.inputs import Covariate
from jaxfdr.models.covariates.pure.shifts import CovariateFit, share_and_strength
from jaxfdr.models.covariates.report import describe_each_covariate
from jaxfdr.models.covariates.scores import screened
from jaxfdr.models.plain.family_fit import FamilyFit, usable_and_their_cells
from jaxfdr.models.plain.plot import draw_without
from jaxfdr.models.pooling.pool import PooledRule
from jaxfdr.models.pooling.pure.kinds import middles_of
from jaxfdr.models.pooling.report import describe_pool
from jaxfdr.models.pooling.scores import PooledScores
from jaxfdr.models.pooling.shifted import PriorShifts, ShiftedRule, shifted_pool
from jaxfdr.reporting.report import Report

_share_and_strength = Program(share_and_strength)


def _prior_shifts(fit: CovariateFit, rows: np.ndarray, pooled: PooledRule) -> PriorShifts:
    return PriorShifts(rows, *_share_and_strength(fit, middles_of(pooled.edges)))


@dataclass(frozen=True, eq=False)
class PooledCovariateRule:
    """What it takes to score new tests by their family, their covariates, or both."""

    pooled: PooledRule
    covariates: CovariateRule
    both: ShiftedRule | None  # unless the covariates changed nothing

    def lfdr(
        self, model: FamilyFit, values: np.ndarray, covariates: Any, by: Any, given: Any
    ) -> np.ndarray:
        lfdr = self.covariates.lfdr(model, values, covariates, given)
        codes = self.pooled.codes_of(by, given)
        if self.both is None:
            return self.pooled.lfdr(model, values, by, given)
        if (seen := (codes >= 0) & ~np.isnan(values)).any():
            fit, rows, _ = self.covariates.placed(covariates, given, seen)
            cells = usable_and_their_cells(model, values[seen])[1]
            log_odds = self.both.log_odds(codes[seen], cells, _prior_shifts(fit, rows, self.pooled))
            lfdr[seen] = self.both.pooled.rates.of_tests(log_odds, model.upper_ends(values[seen]))[
                0
            ]
        return lfdr


class PooledCovariateScores(PooledScores):
    def __init__(
        self, values: np.ndarray, model: FamilyFit, families: Grouping, covariates: list[Covariate]
    ) -> None:
        super().__init__(values, model, families)
        self.fits = [found := fit_with_covariates(model, values, covariates, None, slice(None))]
        self.fdr_without, pooled, both = self.fdr, self.pool.rule, None
        if found.placed:
            self.pool, both = shifted_pool(
                self.pool, model, values, _prior_shifts(*found.placed, pooled)
            )
            self.lfdr = self.pool.lfdr.reshape(families.shape)
            del self.fdr
        self._rule = PooledCovariateRule(pooled, found.rule, both)

    def warnings(self) -> list[FitWarning]:
        return super().warnings() + list(self.fits[0].warnings)

    def rule(self, family: int) -> Any:
        return self._rule

    def written(self) -> dict[str, np.ndarray]:
        return super().written() | {"prior_null": self.prior_null}

    @cached_property
    def prior_null(self) -> np.ndarray:
        if not ((both := self._rule.both) and (placed := self.fits[0].placed)):
            return super().prior_null
        codes = np.asarray(self.pool.families.codes)[self.usable(0)]
        real = both.prior_share(codes, _prior_shifts(*placed, both.pooled))
        return self.among_missing(1 - real, 0).reshape(self.lfdr.shape)

    def weighting(
        self, p: np.ndarray, level: float, within: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, Callable[[int], np.ndarray], Theorem]:
        """The product of the two models' weights. The theorem holds for any that a fold learns."""
        if not (used := self.fits[0].used):
            folds, of_family, theorem = super().weighting(p, level)
            return folds, of_family, screened(theorem)
        usable = self.usable(0)
        folds, of_family, _ = super().weighting(p, level, [x.covariate.values for x in used])
        of_covariates = covariate_learner(p[usable], used, folds[usable], level)
        return (
            folds,
            lambda fold: of_family(fold) * self.among_missing(of_covariates(fold), 0),
            screened(CROSS_WEIGHTING),
        )


def describe_both(report: Report, scores: PooledCovariateScores, closed: Collection[str]) -> None:
    describe_pool(report, scores, closed)
    without, neither = int(np.sum(scores.fdr_without <= report.level)), report.keys["pool"]
    said = (
        f"Without covariates: {without:,}. "
        f"With neither families nor covariates: {neither['discoveries_without']:,}."
    )
    report.counts[1:] = [] if report.proved else [said]
    report.to_check = "that neither the families nor a covariate comes from the tests"
    report.panels = partial(draw_without, scores, "families or covariates", report.level)
    if describe_each_covariate(report, scores, scores.fits, without):
        report.model.append(
            "Within a group, the covariates shared out its effects, which is jaxfdr's own step."
        )
