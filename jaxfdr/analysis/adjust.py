"""One family's tests and covariates through the four stages, on top of its plain fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis import leakage
from jaxfdr.analysis.covariates import Celled, Covariate, into_cells
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.model import Model
from jaxfdr.analysis.passes import look_up, position
from jaxfdr.analysis.pieces import in_spans
from jaxfdr.analysis.programs import Program
from jaxfdr.analysis.rows import Rows, additive_effects, additive_rows, cross_count, grid_rows
from jaxfdr.analysis.values import Statistic
from jaxfdr.estimators import covariate_mixture as mixture
from jaxfdr.estimators.covariate_features import feature_groups
from jaxfdr.estimators.covariate_mixture import BINS, Cells, CovariateFit
from jaxfdr.smoothing.cells import CELLS, EDGES

_FEWEST_TESTS, _LOWEST_CUT = 50, 0.5
_TOO_FEW = f"Under {_FEWEST_TESTS} tests are too few to learn from a covariate."
_CUT = (
    "Without the large p-values, a covariate that helps cannot be told from one that only sorts "
    "the nulls, such as the fold change. Use the full table."
)
_DEPENDENT = (
    "A covariate must say nothing about the p-values of null tests, and this one sorts them, as "
    "the fold change, the statistic or p itself does. It would turn noise into discoveries. Use "
    "what was known before the test, such as the mean count."
)
_GROUPS = 12  # of similar tests, in which a covariate's validity is checked
_IRREGULAR = "pile_at_one", "u_shaped", "not_decreasing", "looks_adjusted"
_NOTABLE_EFFECT = 20  # squared log odds, summed over the tests at stake; chance seldom reaches it
_ON_LOG_ODDS = np.array([1, 0.4])  # the typical effect of a unit of a, and of b
_LOG_ODDS_STEPS = 4096  # in the table from a test's log odds to its place among the bins

_fit_covariates, _shifts = Program(mixture.fit_covariates), Program(mixture.shifts)
_prior_null = Program(mixture.prior_null)


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The per-test arrays are for the family's usable tests."""

    lfdr: np.ndarray
    prior_null: np.ndarray
    used: list[Celled]
    mattered: list[str]  # the strongest first
    warnings: tuple[FitWarning, ...]
    # The lfdr that some of the tests would have, at other p-values of the same sign.
    lfdr_at: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def adjust(
    model: Model,
    values: np.ndarray,
    lfdr: np.ndarray,
    covariates: list[Covariate],
    tests: np.ndarray | slice,
) -> Adjusted:
    """`values` and `lfdr` are those of the `tests`, none of which is missing."""
    unchanged = lfdr, np.broadcast_to(model.pi0, lfdr.shape)
    if not len(values):
        return Adjusted(*unchanged, [], [], ())
    end = model.end_of_range
    if len(values) < _FEWEST_TESTS or end < _LOWEST_CUT:
        reason = _TOO_FEW if len(values) < _FEWEST_TESTS else _CUT
        return Adjusted(*unchanged, [], [], _left_out([x.name for x in covariates], reason))
    p = _middles(model, values) / end
    p_cells = in_spans(lambda part: np.minimum(position(p[part]) - 1e-9, CELLS), len(p), np.uint16)
    used, found = _valid(model, p_cells, end, covariates, tests)
    if not used:
        return Adjusted(*unchanged, [], [], found)

    edges = _snapped(model, mixture.EDGES, end)
    bins = _binned(p_cells, edges)
    rows = grid_rows(used, bins) if len(used) <= 2 else additive_rows(used, bins, p)
    groups = feature_groups(tuple(column.axis for column in used))
    arrays: Any = rows.counts, rows.features, groups
    fit = _fit_covariates(Cells(*arrays), mixture.shapes_between(edges))
    if not fit.weight > 0:
        return Adjusted(*unchanged, used, [], found)
    shift, prior_shift, index = _for_all_tests(fit, rows, used)
    prior = _prior_null(fit, model.pi0, prior_shift)

    def lfdr_at(some: np.ndarray, other_p: np.ndarray) -> np.ndarray:
        curves = [look_up(other_p, Statistic("p"), table[None]) for table in model.tables]
        plain = np.where(model.statistic.side(values[some]), curves[-1], curves[0])
        return _shifted(fit, shift, index[some], plain, other_p / end)

    return Adjusted(
        _shifted(fit, shift, index, lfdr, p),
        in_spans(lambda part: prior.take(index[part]), len(p), float),
        used,
        _that_mattered(fit, rows, groups, used),
        found,
        lfdr_at,
    )


def _middles(model: Model, values: np.ndarray) -> np.ndarray:
    """The middle of each value's interval, where a convex density is no higher than its mean."""
    p = model.statistic.to_p(values)
    if model.resolution.is_rounded or model.resolution.zero or model.resolution.floor:
        lower, upper = model.resolution.bounds(p, model.statistic.side(values))
        return (lower + upper) / 2
    return p


def _snapped(model: Model, edges: np.ndarray, end: float) -> np.ndarray:
    """Edges of p / end that no value's interval straddles."""
    histogram = max((side.histogram for side in model.sides), key=lambda side: side.n)
    inner = np.minimum(histogram.snap(end * edges[1:-1]) / end, 1)
    return EDGES[np.searchsorted(EDGES, np.r_[0, inner, 1])]


def _binned(p_cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each test's bin. One more bin holds the tests beyond a cut."""
    bin_of_cell = (np.searchsorted(edges, EDGES, "right") - 1).astype(np.uint8)
    return in_spans(lambda part: bin_of_cell.take(p_cells[part]), len(p_cells), np.uint8)


def _valid(
    model: Model,
    p_cells: np.ndarray,
    end: float,
    covariates: list[Covariate],
    tests: np.ndarray | slice,
) -> tuple[list[Celled], tuple[FitWarning, ...]]:
    breaks = _snapped(model, leakage.BREAKS, end)
    windows = _binned(p_cells, breaks)
    # Rounding moves tests between the windows, alike in every group.
    widths = np.diff(breaks).clip(1e-9) / np.diff(leakage.BREAKS)
    columns = [into_cells(x, tests, x.axis(len(covariates))) for x in covariates]
    is_irregular = any(item.code in _IRREGULAR for item in model.warnings)
    used, left_out = [], []
    for column in columns:
        counts = cross_count(column.cells, windows, column.axis.cells + 1, len(widths)) / widths
        if column.axis.is_ordered:
            starts = np.arange(_GROUPS + 1) * column.axis.cells // _GROUPS
            counts = np.add.reduceat(counts, starts)
        if leakage.depends_on_null_p(counts[counts.any(axis=1)], is_irregular):
            left_out.append(column.covariate.name)
        else:
            used.append(column)
    if not left_out:
        return used, ()
    used = [into_cells(x.covariate, tests, x.covariate.axis(len(used))) for x in used]
    return used, _left_out(left_out, _DEPENDENT)


def _left_out(names: list[str], reason: str) -> tuple[FitWarning, ...]:
    return (warning("covariate_left_out", names=", ".join(map(repr, names)), reason=reason),)


def _for_all_tests(
    fit: CovariateFit, rows: Rows, used: list[Celled]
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
    own = np.interp(mixture.cell_scores(), -mixture.CENTRES, at_bins, left=1e3)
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
        adjusted = 1 / (1 + np.exp(np.minimum(log_odds + fit.weight * (cautious - log_odds), 700)))
        return np.where(lfdr[part] == 0, 0, adjusted)

    return in_spans(compute, len(p), float)


def _that_mattered(
    fit: CovariateFit, rows: Rows, groups: np.ndarray, used: list[Celled]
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
