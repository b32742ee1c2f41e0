"""The figures of each test and family where they were pooled."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.estimators.post_hoc import RISK, hommel_limits
from jaxfdr.estimators.proved import benjamini_hochberg, cross_weighted, harmonic_number
from jaxfdr.host.envelope import CORRELATED
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import BY_Q_VALUES, FitWarning, not_converged
from jaxfdr.host.ranking import fdr_by_lfdr
from jaxfdr.host.theorems import CROSS_WEIGHTING, STOREY, ProvedList, Theorem, instead
from jaxfdr.models.plain.bounds import counted_false_upper
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.scores import Scores
from jaxfdr.models.pooling.pool import PooledRule, family_learner, pool_families

# Times the level. With correlations up to 0.4, the FDR stayed at the level; at 2 it passed it.
_CONTRADICTED = 1.5
_HARMONIC = Theorem("the step-up rule at a reduced level", "Benjamini and Yekutieli, 2001")


class PooledScores(Scores):
    """All families' tests form one list, so `families` and `models` are those of one fit to all."""

    has_prior = True

    def __init__(self, values: np.ndarray, model: FamilyFit, families: Grouping) -> None:
        self.pool = pool_families(model, values, families)
        super().__init__(values, Grouping.of(families.shape, None, None), [model], None)
        self.lfdr, self.fit = self.pool.lfdr.reshape(families.shape), self.pool.rule.fit

    @property
    def confidence(self) -> str:
        return (
            "95% confidence, assuming independent families" if self.has_tight_bounds else CORRELATED
        )

    def of_families(self, name: str) -> Any:
        figures = self.pi0_upper if name == "pi0_upper" else getattr(self.pool, name)
        return figures.reshape(self.pool.families.layout)

    @cached_property
    def pi0_upper(self) -> np.ndarray:
        """Of each family. Unless its tests are independent, that is Hommel's."""
        pool, p = self.pool, self.valid_p(0)
        if self.has_tight_bounds:
            return pool.pi0_upper
        codes, p = np.asarray(pool.families.codes)[p <= RISK], p[p <= RISK]
        order, nulls = np.lexsort((p, codes)), pool.n.astype(float)
        codes, p = codes[order], p[order]
        ranks = np.arange(1, len(p) + 1) - codes.searchsorted(codes)
        np.minimum.at(nulls, codes, hommel_limits(p, pool.n[codes] - ranks))
        return np.maximum(nulls / pool.n.clip(1), pool.pi0)

    def warnings(self) -> list[FitWarning]:
        found = super().warnings()
        if not (self.fit.converged or self.models[0].is_withheld):
            found.append(not_converged("the pooled lfdr", BY_Q_VALUES))
        return found

    def rule(self, family: int) -> PooledRule:
        return self.pool.rule

    def written(self) -> dict[str, np.ndarray]:
        codes = self.pool.families.codes
        own = {f"family_{x}": y[codes] for x, y in self.family_rates.items()}
        return {"lfdr": self.lfdr, "fdr": self.fdr, "qvalue": self.qvalue} | own

    @cached_property
    def family_rates(self) -> dict[str, np.ndarray]:
        fdr = np.maximum(fdr_by_lfdr(self.pool.family_lfdr), self.pool.family_q)
        return {"pi0": self.pool.pi0, "lfdr": self.pool.family_lfdr, "fdr": fdr}

    @cached_property
    def fdr(self) -> np.ndarray:
        rates = np.maximum(fdr_by_lfdr(self.pool.lfdr), self.pool.counted_fdr)
        rates = rates.reshape(self.lfdr.shape)
        is_sound = self.fit.converged and not self.models[0].coverage.ends_abruptly
        return rates if is_sound else np.maximum(rates, self.qvalue)

    def called(self, fdr: float) -> np.ndarray:
        check_level("fdr", fdr)
        return self.fdr <= fdr

    def proved_in_full(self, fdr: float) -> ProvedList:
        """Cross-weighting takes a family's correlation for effects, and the pooled model does not.

        So if that model contradicts its list, Benjamini and Yekutieli's rule makes another. The
        level is split between the two, so that it holds whichever is chosen. The choice may fall
        on cross-weighting, so either list has that rule's assumptions.
        """
        p, shape = self.worst_p(0), self.lfdr.shape
        reserved = fdr / harmonic_number(self.models[0].n)
        folds, learn, theorem = self.weighting(p, fdr - reserved)
        found = cross_weighted(p, folds, fdr - reserved, learn).reshape(shape)
        safe = benjamini_hochberg(p, reserved).reshape(shape)
        if found.any() and self.lfdr[found].mean() <= _CONTRADICTED * fdr:
            return ProvedList(found, theorem)
        theorem = theorem._replace(rule=_HARMONIC.rule, source=_HARMONIC.source)
        if not found.any():
            return ProvedList(safe, theorem)
        return instead(safe, theorem, "The tests of a family may be correlated.")

    def weighting(
        self, p: np.ndarray, level: float, within: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, Callable[[int], np.ndarray], Theorem]:
        """The folds, each one's weights, and what the proof then assumes."""
        theorem = CROSS_WEIGHTING._replace(assumes=STOREY.assumes)
        return *family_learner(p, self.pool.families, level, within), theorem

    @cached_property
    def prior_null(self) -> np.ndarray:
        prior = self.pool.pi0[self.pool.families.codes].reshape(self.lfdr.shape)
        return np.where(np.isnan(self.lfdr), np.nan, prior)

    def tight_false_upper(self, fdr: float) -> int:
        """Poisson, but wider by the design effect: a family's discoveries can be false together.

        They are so through their correlation, and if the family holds no real effect.
        """
        pool, model, called = self.pool, self.models[0], self.called(fdr).ravel()
        listed, false = pool.total(called), pool.total(np.where(called, pool.lfdr, 0))
        idle = np.nan_to_num(pool.family_lfdr)
        together = float(self.fit.correlation) * false + idle * (1 - idle) * listed
        design_effect = 1 + np.sum(np.maximum(listed - 1, 0) * together) / max(false.sum(), 1e-300)
        margin = model.null_level_upper / max(model.null_level, 1e-300)
        ranks = pool.ranks[called]
        return counted_false_upper(pool.rule.fit.neighbours, ranks, fdr, margin, design_effect)

    def ranks_by_lfdr(self, family: int) -> bool:
        return True
