"""One family's effects: its prior and its signs together, and the figures of its usable tests."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxfdr._options import FEW_TESTS
from jaxfdr.host.fit_warnings import not_converged, refuse_if_stopped, stopping
from jaxfdr.host.ranking import least_fdr, q_values, running_fdr, sort_order
from jaxfdr.models.effects.estimates import Estimates, likely_errors, warning
from jaxfdr.models.effects.grid import EstimateGrid
from jaxfdr.models.effects.missing_df import seem_estimated
from jaxfdr.models.effects.pure.signs import held_to_own_p, is_turned
from jaxfdr.models.effects.report import FamilyRecord
from jaxfdr.models.effects.shrinkage import EffectsFit, Signs, fit_estimates, fit_signs
from jaxfdr.models.plain.bounds import Listed
from jaxfdr.models.plain.settings import Settings, check_n_tests

_OTHERS_SHOWN = 3_000  # beside the discoveries


def family_effects(
    given: Estimates, n_tests: int | None, is_bound: np.ndarray | None, complete: bool
) -> "FamilyEffects":
    """Where a standard error `is_bound`, the list takes that bound, and the prior a likely one."""
    check_n_tests(Settings(n_tests=n_tests).n_tests, len(given.values))
    grid, found = EstimateGrid.given(given.values, given.se, given.df, n_tests), given.warnings
    signs = fit_signs(given, n_tests)
    if is_bound is not None and is_bound.any():
        given = given._replace(se=likely_errors(given.se, is_bound[given.usable]))
        grid = EstimateGrid.given(given.values, given.se, given.df, n_tests)
    model = fit_estimates(given, grid, n_tests)
    if len(given.values) < FEW_TESTS:
        found.append(warning("few_estimates", n=len(given.values)))
    has_gap = grid.gaps.is_plain or grid.gaps.on_both_sides().any()
    if not (n_tests or complete) and (has_gap or signs.plain.coverage.looks_filtered):
        found.append(warning("no_small_estimates"))
    if not model.converged:
        found.append(not_converged("the shrunken effects", "The list does not rest on them."))
    if not given.is_df_known and seem_estimated(given.values, given.se):
        found.append(warning("unknown_df"))
    if stopping(found):
        signs = replace(signs, plain=signs.plain.withheld(()), null_level=signs.plain.tests_run)
    return FamilyEffects(model, signs, given)


class FamilyEffects:
    """`Effects` says what each figure means."""

    def __init__(self, model: EffectsFit, signs: Signs, given: Estimates) -> None:
        self.model, self.signs, self.warnings = model, signs, given.warnings
        self.usable, self.assumptions, self._df = given.usable, given.assumptions, given.typical_df
        (self.mean, self.sd), self.lfsr = model.moments(), signs.lfsr()
        self._is_turned = is_turned(self.mean, given.values)
        self.lfsr[self._is_turned] = 1

    @cached_property
    def svalue(self) -> np.ndarray:
        p, plain = self.signs.p, self.signs.plain
        order = sort_order(p)
        rates, ranked = running_fdr(self.signs.lfsr(), p, order), plain.upper_ends(p[order])
        np.maximum.accumulate(ranked, out=ranked)  # intervals of two kinds may overlap
        np.maximum(rates, least_fdr(self.signs.null_level * ranked, order, len(p)), out=rates)
        adjusted = q_values(max(plain.tests_run, self.signs.null_level) * ranked, order, len(p))
        rates = held_to_own_p(np.maximum(rates, adjusted * plain.is_held_to_q_values), p, adjusted)
        rates[self._is_turned] = 1
        return rates

    def proved(self, fsr: float) -> np.ndarray:
        refuse_if_stopped(self.warnings)
        return self.signs.proved(fsr)

    def listed(self, fsr: float) -> Listed:
        p = self.signs.p[self.svalue <= fsr]
        return Listed(self.signs.plain, p, len(p), None)

    def record(self, label: Any, fsr: float, proved: bool) -> FamilyRecord:
        grid, prior = self.model.grid, self.model.prior
        called = self.proved(fsr) if proved else self.svalue <= fsr
        estimates, others = grid.z * grid.se * grid.unit, np.flatnonzero(~called)
        shown = np.r_[np.flatnonzero(called), others[:: len(others) // _OTHERS_SHOWN + 1]]
        means, sds = (grid.unit * np.asarray(x) for x in (prior.normals.means, prior.normals.sds))
        return FamilyRecord(
            label=label,
            n=len(called),
            df=self._df,
            up=int(np.count_nonzero(estimates[called] > 0)),
            down=int(np.count_nonzero(estimates[called] < 0)),
            kept=self.mean[called] / estimates[called],
            points=(estimates[shown], self.mean[shown], called[shown]),
            typical_se=float(grid.unit),
            prior=(np.asarray(prior.weights), means, sds),
        )
