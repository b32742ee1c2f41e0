"""Whose sign to trust: the scores of the estimates' own two-sided p-values."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.estimators.proved import benjamini_hochberg
from jaxfdr.host.envelope import Envelope
from jaxfdr.host.fit_warnings import not_converged, refuse_if_stopped, stopping
from jaxfdr.host.statistic import Statistic, two_sided_p
from jaxfdr.host.theorems import ProvedList, Theorem
from jaxfdr.host.threads import in_spans
from jaxfdr.models.effects.estimates import Estimates, GroupedEstimates, warning
from jaxfdr.models.effects.missing_df import seem_estimated
from jaxfdr.models.effects.pure import signs
from jaxfdr.models.effects.pure.signs import held_to_own_p, least_rate, null_level
from jaxfdr.models.effects.shrinkage import Shrinkage
from jaxfdr.models.plain.evidence import fit_values
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.scores import Scores
from jaxfdr.models.plain.settings import Settings

_DIRECTIONAL = Theorem(
    "the directional step-up rule",
    "Benjamini and Yekutieli, 2005",
    "independent estimates whose z is normal, or t with the stated df",
)


class EffectScores(Scores):
    """Here the lfdr is the lfsr, and the FDR is the s-value."""

    def __init__(
        self, given: GroupedEstimates, n_tests: int | None, complete: bool, independent: bool
    ) -> None:
        self.given, self.usable_families = given, {i: x for i, x in enumerate(given.estimates) if x}
        settings, own = Settings(n_tests=n_tests), self.usable_families
        p = given.per_test(lambda i: _p_values(own[i].values / own[i].se, own[i].df)).ravel()
        models, self.shrinkage = [FamilyFit.empty(Statistic("p"))] * len(given.estimates), {}
        for family, x in own.items():
            usable = given.grouping.part(p, family)[x.usable]
            model = _with_nulls_of_the_fuller_side(
                fit_values(usable, Statistic("p"), settings), x, usable
            )
            fit = self.shrinkage[family] = Shrinkage(x, n_tests)
            found = list(x.warnings)
            if not (n_tests or complete) and (fit.shows_a_filter or model.coverage.looks_filtered):
                found.append(warning("no_small_estimates"))
            if not fit.prior.converged:
                found.append(
                    not_converged("the shrunken effects", "The list does not rest on them.")
                )
            if not given.is_df_known and seem_estimated(x.values, x.likely_se):
                found.append(warning("unknown_df"))
            model = model.withheld(()) if stopping(found) else model
            models[family] = replace(model, warnings=tuple(found), is_independent=independent)
        super().__init__(p, given.grouping, models, None)
        self.lfdr = np.maximum(self.plain_lfdr, self._least_rates())

    @cached_property
    def fdr(self) -> np.ndarray:
        def compute(family: int) -> np.ndarray:
            model, p = self.models[family], self.families.part(self.values, family)
            rates, adjusted = (
                self.rates_of(family, self.plain_lfdr),
                self.q_values_of(family, model.tests_run),
            )
            return held_to_own_p(rates, p, adjusted) if model.n else p

        return np.maximum(self.families.per_test(compute), self._least_rates())

    def called(self, fdr: float) -> np.ndarray:
        check_level("fsr", fdr)
        return self.fdr <= fdr

    def proved(self, fdr: float) -> ProvedList:
        check_level("fsr", fdr)
        refuse_if_stopped(self.warnings())
        own = self.usable_families
        p = self.given.per_test(lambda i: two_sided_p(own[i].least_z(), own[i].df))
        found = self.families.per_test(
            lambda i: benjamini_hochberg(self.families.part(p, i), fdr, self.models[i].n_tests)
        )
        return ProvedList(found, _DIRECTIONAL)

    @cached_property
    def envelope(self) -> Envelope:
        """Any test's sign may be wrong, so all of them count, and not only the nulls."""
        p = self.families.per_test(self.valid_p)
        return Envelope.by_simes(p, sum(model.tests_run for model in self.models))

    def _lfdr(self, family: int, positions: np.ndarray | None = None) -> np.ndarray:
        return np.minimum(lfsr := super()._lfdr(family, positions), 1, out=lfsr)

    def _least_rates(self) -> np.ndarray:
        fits, own = self.shrinkage, self.usable_families
        return self.given.per_test(lambda i: least_rate(fits[i].mean, fits[i].sd, own[i].values))


def _p_values(z: np.ndarray, df: np.ndarray) -> np.ndarray:
    return in_spans(lambda part: two_sided_p(z[part], df[part]), len(z), float)


def _with_nulls_of_the_fuller_side(model: FamilyFit, given: Estimates, p: np.ndarray) -> FamilyFit:
    """The tests that a filtered table lacks count as having a large p."""
    unseen = model.tests_run - model.n
    level = float(null_level(given.values, p > signs.LAMBDA, model.n, unseen, model.null_level))
    factor = level / max(model.null_level, 1e-300)
    return replace(
        model,
        curves=model.curves.times(factor),
        null_level=level,
        null_level_upper=factor * model.null_level_upper,
    )
