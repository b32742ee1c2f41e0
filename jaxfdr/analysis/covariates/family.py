"""One family's tests and covariates through the four stages, on top of its plain fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis.count.tally import look_up, position
from jaxfdr.analysis.covariates.binning import binned, middles, snapped
from jaxfdr.analysis.covariates.cells import BinnedCovariate
from jaxfdr.analysis.covariates.rows import Rows, additive_effects, additive_rows, grid_rows
from jaxfdr.analysis.covariates.screening import LOWEST_CUT, screen
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.covariates import Covariate
from jaxfdr.analysis.inputs.families import Members
from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.analysis.runtime.pieces import in_spans
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.estimators import covariate_mixture as mixture
from jaxfdr.estimators.covariate_features import feature_groups
from jaxfdr.estimators.covariate_mixture import BINS, Cells, CovariateFit
from jaxfdr.smoothing.cells import CELLS

_NOTABLE_EFFECT = 20  # squared log odds, summed over the tests at stake; chance seldom reaches it
_ON_LOG_ODDS = np.array([1, 0.4])  # the typical effect of a unit of a, and of b
_LOG_ODDS_STEPS = 4096  # in the table from a test's log odds to its place among the bins

_fit_covariates, _shifts = Program(mixture.fit_covariates), Program(mixture.shifts)
_prior_null = Program(mixture.prior_null)


@dataclass(frozen=True, eq=False)
class CovariateScores:
    """The per-test arrays are for the family's usable tests."""

    lfdr: np.ndarray
    prior_null: np.ndarray
    used: list[BinnedCovariate]
    mattered: list[str]  # the strongest first
    warnings: tuple[FitWarning, ...]
    # The lfdr that some of the tests would have, at other p-values of the same sign.
    lfdr_at: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def fit_with_covariates(
    model: FamilyFit, values: np.ndarray, covariates: list[Covariate], tests: Members
) -> CovariateScores:
    """`values` and `covariates` are those of all families, and `tests` picks this one's."""
    if (missing := np.isnan(values[tests])).any():
        tests = np.arange(len(values))[tests][~missing]
    values = values[tests]
    lfdr = look_up(values, model.statistic, model.tables)
    unchanged = lfdr, np.broadcast_to(model.pi0, lfdr.shape)
    if not len(values):
        return CovariateScores(*unchanged, [], [], ())
    end = model.end_of_range
    p = middles(model, values) / end
    p_cells = in_spans(lambda part: np.minimum(position(p[part]) - 1e-9, CELLS), len(p), np.uint16)
    used, found = screen(model, p_cells, end, covariates, tests)
    if not used:
        return CovariateScores(*unchanged, [], [], found)

    edges = snapped(model, mixture.P_EDGES, end)
    bins = binned(p_cells, edges)
    rows = grid_rows(used, bins) if len(used) <= 2 else additive_rows(used, bins, p)
    groups = feature_groups(tuple(column.axis for column in used))
    arrays: Any = rows.counts, rows.features, groups
    fit = _fit_covariates(Cells(*arrays), mixture.shapes_between(edges))
    if not fit.weight > 0:
        return CovariateScores(*unchanged, used, [], found)
    if end < LOWEST_CUT:
        found += (warning("covariate_unchecked", cut=end),)
    shift, prior_shift, index = _for_all_tests(fit, rows, used)
    prior, factor = _prior_null(fit, model.pi0, prior_shift), 1.0
    if model.knows_level:
        # The mixture has a null level of its own. It shifts the lfdr at that level, and the
        # caller's is then put back.
        null_share = model.null_level * end / rows.counts.sum()
        factor = max(null_share, 1e-6) * (1 + np.exp(fit.plain.intercept))
        prior = model.pi0 / (model.pi0 + (1 - model.pi0) * np.exp(fit.weight * prior_shift))

    def shifted(tests: np.ndarray, plain: np.ndarray, p: np.ndarray) -> np.ndarray:
        if factor == 1:
            return _shifted(fit, shift, tests, plain, p)
        moved = factor * _shifted(fit, shift, tests, plain / factor, p)
        return np.minimum(moved + np.maximum(plain - factor, 0), 1)

    def lfdr_at(some: np.ndarray, other_p: np.ndarray) -> np.ndarray:
        curves = [look_up(other_p, Statistic("p"), table[None]) for table in model.tables]
        plain = np.where(model.statistic.side(values[some]), curves[-1], curves[0])
        return shifted(index[some], plain, other_p / end)

    return CovariateScores(
        shifted(index, lfdr, p),
        in_spans(lambda part: prior.take(index[part]), len(p), float),
        used,
        _that_mattered(fit, rows, groups, used),
        found,
        lfdr_at,
    )


def _for_all_tests(
    fit: CovariateFit, rows: Rows, used: list[BinnedCovariate]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fit's two shifts, and each test's row in them, also for the tests that it did not see."""
    unseen = np.flatnonzero(rows.index < 0)
    if not len(unseen):
        return np.asarray(fit.shift), np.asarray(fit.prior_shift), rows.index
    ab, places = additive_effects(np.asarray(fit.coefficients), used, unseen)
    per_bin = np.broadcast_to(ab[:, None], (len(ab), BINS, 2))
    shift, prior_shift, _ = _shifts(fit.plain, fit.smooth, fit.stack, per_bin, ab)
    index = rows.index.copy()
    index[unseen] = len(fit.shift) + places
    return np.vstack([fit.shift, shift]), np.append(fit.prior_shift, prior_shift), index


def _shifted(
    fit: CovariateFit, shift: np.ndarray, rows: np.ndarray, lfdr: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """What `covariate_msl` does in JAX, by tables in place of searches."""
    at_bins = fit.plain_log_odds
    own = np.interp(mixture.cell_scores(), -mixture.BIN_SCORES, at_bins, left=1e3)
    levels = np.linspace(at_bins[-1], at_bins[0], _LOG_ODDS_STEPS)
    places = np.interp(-levels, -at_bins, np.arange(BINS))
    place_slopes, shift = np.diff(places, append=places[-1]), shift.ravel()
    shift_slopes = np.diff(shift, append=0)

    def compute(part: slice) -> np.ndarray:
        plain = lfdr[part].clip(1e-300, 1 - 1e-16)
        log_odds = np.log(1 / plain - 1)
        cautious = np.minimum(log_odds, look_up(np.minimum(p[part], 1), Statistic("p"), own[None]))
        step = (cautious.clip(levels[0], levels[-1]) - levels[0]) / (levels[1] - levels[0])
        whole = step.astype(np.intp)
        at = places.take(whole, mode="clip") + (step - whole) * place_slopes.take(
            whole, mode="clip"
        )
        whole = at.astype(np.intp)
        index = rows[part] * np.intp(BINS) + whole
        cautious += shift.take(index) + (at - whole) * shift_slopes.take(index)
        moved = 1 / (1 + np.exp(np.minimum(log_odds + fit.weight * (cautious - log_odds), 700)))
        return np.where(lfdr[part] == 0, 0, moved)

    return in_spans(compute, len(p), float)


def _that_mattered(
    fit: CovariateFit, rows: Rows, groups: np.ndarray, used: list[BinnedCovariate]
) -> list[str]:
    """By how much each one's effect varies among tests that are alike in the others."""
    # Where there are no signals, or only signals, an effect on the log odds changes nothing.
    log_odds = np.asarray(fit.plain.intercept + fit.prior_shift).clip(-50, 50)
    at_stake = rows.counts.sum(axis=1) / (2 + 2 * np.cosh(log_odds)) + 1e-9
    sizes = []
    for index, group in enumerate(groups[: len(used)]):
        shape, axis = [len(at_stake)], 0
        if len(used) == 2:  # they interact
            shape, axis, group = [x.axis.cells + 1 for x in used], index, np.ones_like(group)
        effects = (rows.features @ (fit.coefficients * group).T).reshape(*shape, 2)
        weights = np.broadcast_to(at_stake.reshape(*shape, 1), effects.shape)
        deviations = effects - np.average(effects, axis, weights, keepdims=True)
        sizes.append(np.sum(weights * (deviations * _ON_LOG_ODDS) ** 2))
    notable = min(_NOTABLE_EFFECT, max(sizes))
    return [used[i].covariate.name for i in np.argsort(sizes)[::-1] if sizes[i] >= notable]
