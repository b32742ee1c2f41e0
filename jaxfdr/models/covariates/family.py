"""One family's tests and covariates, counted for the pure fit and scored by it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxfdr.estimators import proved
from jaxfdr.host.families import Members
from jaxfdr.host.fit_warnings import FitWarning
from jaxfdr.host.programs import Program, in_pieces
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.covariates.inputs import BinnedCovariate, Covariate, cells_of, like_the_fitted
from jaxfdr.models.covariates.pure import mixture
from jaxfdr.models.covariates.pure.features import (
    CovariateAxis,
    cells_per_stratum,
    feature_groups,
    grid_cells,
    grid_features,
    grid_row,
    main_effects,
)
from jaxfdr.models.covariates.pure.mixture import BINS, CovariateTable
from jaxfdr.models.covariates.pure.proved_discoveries import fit_censored, row_weights
from jaxfdr.models.covariates.pure.shifts import CovariateFit, fit_counts, score_tests, shifts
from jaxfdr.models.covariates.screening import screen, unconverged
from jaxfdr.models.plain.family_fit import (
    FamilyFit,
    binned,
    cells_of_p,
    cross_count,
    middles,
    snapped,
)
from jaxfdr.models.plain.tally import look_up
from jaxfdr.smoothing.cells import CELLS

_NOTABLE_EFFECT = 20  # squared log odds, summed over the tests at stake; chance seldom reaches it
_ON_LOG_ODDS = np.array([1, 0.4])  # the typical effect of a unit of a, and of b
_PIECE = 2**14  # tests that are scored at once, so that no length compiles anew

_fit_counts, _shifts = Program(fit_counts), Program(shifts)
_score_tests = Program(score_tests)
_fit_censored, _row_weights = Program(fit_censored), Program(row_weights)

_MOST_ROWS = 16_384
_LEVELS_OF_A, _LEVELS_OF_B = 256, 16  # to which the effects of unseen tests are rounded


@dataclass(frozen=True, eq=False)
class CovariateRule:
    """What it takes to score new tests. It holds none of the fitted ones."""

    levels: dict[str, list[str] | None]  # of every covariate that was given, by name
    used: dict[str, tuple[CovariateAxis, np.ndarray | None]]  # with the bounds of their cells
    fit: CovariateFit | None = None  # unless they changed nothing
    null_share: Any = None

    def lfdr(self, model: FamilyFit, values: np.ndarray, covariates: Any, given: Any) -> np.ndarray:
        """Of the flat `values`, which were `given` in some shape, and perhaps with an index."""
        lfdr = model.lfdr(values)
        if self.fit is None or not (usable := ~np.isnan(values)).any():
            like_the_fitted(covariates, given, np.shape(given), self.levels)  # for its errors
            return lfdr
        fit, *places = self.placed(covariates, given, usable)
        p = middles(model, values[usable])
        lfdr[usable] = _score((fit, model.pi0, self.null_share), lfdr[usable], p, *places)[0]
        return lfdr

    def placed(
        self, covariates: Any, given: Any, chosen: np.ndarray
    ) -> tuple[CovariateFit, np.ndarray, np.ndarray]:
        """The fit with a row for each of the `chosen` tests, their rows, and their strata."""
        assert self.fit is not None
        coded = like_the_fitted(covariates, given, np.shape(given), self.levels)
        axes = tuple(axis for axis, _ in self.used.values())
        cells = np.stack(
            [cells_of(coded[name][chosen], *x) for name, x in self.used.items()], axis=1
        )
        return self.fit, _rows(self.fit.coefficients, axes, cells), cells // cells_per_stratum(axes)


@dataclass(frozen=True, eq=False)
class FamilyCovariates:
    """The per-test arrays are for the family's usable tests."""

    lfdr: np.ndarray
    prior_null: np.ndarray
    used: list[BinnedCovariate]
    mattered: list[str]  # the strongest first
    warnings: tuple[FitWarning, ...]
    rule: CovariateRule
    # The lfdr that some of the tests would have, at other p-values of the same sign.
    lfdr_at: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    placed: tuple[CovariateFit, np.ndarray] | None = None  # the fit, and each test's row in it


def fit_with_covariates(
    model: FamilyFit,
    values: np.ndarray,
    covariates: list[Covariate],
    known: np.ndarray | None,
    tests: Members,
) -> FamilyCovariates:
    """The arrays are those of all families, and `tests` picks this one's."""
    if (missing := np.isnan(values[tests])).any():
        tests = np.arange(len(values))[tests][~missing]
    values = values[tests]
    lfdr = model.lfdr(values)
    unchanged = lfdr, np.broadcast_to(model.pi0, lfdr.shape)
    rule = CovariateRule({x.name: x.levels for x in covariates}, {})
    if not len(values) or model.is_withheld:
        return FamilyCovariates(*unchanged, [], [], (), rule)
    p = middles(model, values)
    p_cells = cells_of_p(p)
    if known is not None:  # as in the plain fit, known effects are not counted
        p_cells[known[tests] == 1] = CELLS
    used, found = screen(model, p_cells, covariates, tests)
    if not used:
        return FamilyCovariates(*unchanged, [], [], found, rule)

    axes, cells = tuple(x.axis for x in used), np.stack([x.cells for x in used], axis=1)
    edges = snapped(model, mixture.P_EDGES)
    table, rows = count_rows(axes, cells, binned(p_cells, edges), p)
    fit = _fit_counts(table, mixture.shapes_between(edges))
    if not fit.weight > 0:
        return FamilyCovariates(*unchanged, used, [], found, rule)
    if not fit.converged:
        return FamilyCovariates(*unchanged, [], [], found + unconverged(used), rule)
    mattered = _that_mattered(fit, table, used)
    null_share = model.null_level / table.counts.sum() if model.knows_level else None
    if len(axes) > 2:  # the rows of the grid come first, for the tests that the fit did not see
        grid = _grid_of_effects(fit.coefficients, axes)
        rows = np.where(rows < 0, _rows(fit.coefficients, axes, cells), len(grid) + rows)
        fit = _with_rows(fit, grid)
    bounds = {x.covariate.name: (x.axis, x.bounds) for x in used}
    rule = CovariateRule(rule.levels, bounds, fit, null_share)
    fitted, strata = (fit, model.pi0, null_share), cells // cells_per_stratum(axes)
    lfdr_at = functools.partial(_lfdr_at, model, fitted, model.statistic.side(values), rows, strata)
    lfdr, prior_null = _score(fitted, lfdr, p, rows, strata)
    return FamilyCovariates(lfdr, prior_null, used, mattered, found, rule, lfdr_at, (fit, rows))


def covariate_learner(
    p: np.ndarray, used: list[BinnedCovariate], folds: np.ndarray, level: float
) -> Callable[[int], np.ndarray]:
    """Each fold's weights, as in `proved_discoveries`. Nothing of the fit goes into them."""
    axes, cells = tuple(x.axis for x in used), np.stack([x.cells for x in used], axis=1)

    def learn(fold: int) -> np.ndarray:
        censored, where = proved.for_learning(p, folds, fold, level)
        bins = binned(cells_of_p(censored[where]), mixture.P_EDGES)
        table, _ = count_rows(axes, cells[where], bins, censored[where])
        ladder, coefficients = _fit_censored(table, level)
        rows = _rows(coefficients, axes, cells)
        ab = (
            table.features @ coefficients.T
            if len(axes) <= 2
            else _grid_of_effects(coefficients, axes)
        )
        sizes = np.bincount(rows, minlength=len(ab)).astype(float)
        return _row_weights(ladder, ab, sizes, level)[rows]

    return learn


def _with_rows(fit: CovariateFit, ab: np.ndarray) -> CovariateFit:
    per_bin = np.broadcast_to(ab[:, None], (len(ab), BINS, 2))
    shift, prior_shift, _ = _shifts(fit.ladder, fit.plain, fit.smooth, fit.stack, per_bin, ab)
    both: Any = np.vstack([shift, fit.shift]), np.append(prior_shift, fit.prior_shift)
    return replace(fit, shift=both[0], prior_shift=both[1])


def _score(fitted: tuple[Any, ...], *tests: np.ndarray) -> np.ndarray:
    return in_pieces(partial(_score_tests, *fitted), _PIECE, *tests)


def _lfdr_at(
    model: FamilyFit,
    fitted: tuple[Any, ...],
    sides: Any,
    rows: np.ndarray,
    strata: np.ndarray,
    some: np.ndarray,
    p: np.ndarray,
) -> np.ndarray:
    curves = [look_up(p, Statistic("p"), table[None]) for table in model.tables]
    plain = np.where(np.broadcast_to(sides, rows.shape)[some], curves[-1], curves[0])
    return _score(fitted, plain, p, rows[some], strata[some])[0]


def _that_mattered(
    fit: CovariateFit, rows: CovariateTable, used: list[BinnedCovariate]
) -> list[str]:
    """By how much each one's effect varies among tests that are alike in the others."""
    # Where there are no signals, or only signals, an effect on the log odds changes nothing.
    log_odds = np.asarray(fit.plain.intercept + fit.prior_shift).clip(-50, 50)
    at_stake = rows.counts.sum(axis=1) / (2 + 2 * np.cosh(log_odds)) + 1e-9
    sizes = []
    for index, group in enumerate(np.asarray(rows.groups)[: len(used)]):
        shape, axis = [len(at_stake)], 0
        if len(used) == 2:  # they interact
            shape, axis, group = [x.axis.cells + 1 for x in used], index, np.ones_like(group)
        effects = (rows.features @ (fit.coefficients * group).T).reshape(*shape, 2)
        weights = np.broadcast_to(at_stake.reshape(*shape, 1), effects.shape)
        deviations = effects - np.average(effects, axis, weights, keepdims=True)
        sizes.append(np.sum(weights * (deviations * _ON_LOG_ODDS) ** 2))
    notable = min(_NOTABLE_EFFECT, max(sizes))
    return [used[i].covariate.name for i in np.argsort(sizes)[::-1] if sizes[i] >= notable]


def count_rows(
    axes: tuple[CovariateAxis, ...], cells: np.ndarray, bins: np.ndarray, p: np.ndarray
) -> tuple[CovariateTable, np.ndarray]:
    """The table, and each test's row in it, which is -1 if the fit does not see the test.

    One or two covariates have a row for every combination of cells. More have one for each that
    occurs.
    """
    if len(axes) <= 2:
        index, row_cells, features = grid_row(cells, axes), grid_cells(axes), grid_features(axes)
        counts = cross_count(index, bins, len(features), BINS)
    else:
        seen, weights = _thinned(cells, bins, p) if len(p) > _MOST_ROWS else (slice(None), None)
        index = np.full(len(p), -1, np.int32)
        row_cells, inverse = np.unique(cells[seen], axis=0, return_inverse=True)
        index[seen] = inverse.ravel()  # NumPy 2.0.0 gives a column
        # A power of 4, so that there are few sizes to compile.
        size = max(256, 4 ** int(np.ceil(np.log(len(row_cells)) / np.log(4))))
        features = np.hstack([main_effects(x)[row_cells[:, i]] for i, x in enumerate(axes)])
        features, row_cells = (
            np.pad(x, ((0, size - len(x)), (0, 0))) for x in (features, row_cells)
        )
        counts = cross_count(index[seen], bins[seen], size, BINS, weights)
    arrays: Any = counts, features, feature_groups(axes), row_cells // cells_per_stratum(axes)
    return CovariateTable(*arrays), index


def _thinned(cells: np.ndarray, bins: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most _MOST_ROWS tests, and for how many each counts.

    The rare bins, which hold the signals, are kept whole. The others are thinned evenly.
    """
    order = np.lexsort((*cells.T, p, bins))  # whatever order the tests came in
    sizes = np.bincount(bins, minlength=BINS + 1)
    ordered = np.sort(sizes)
    # The largest quota per bin that the rows allow.
    quota = int(np.max((_MOST_ROWS - np.cumsum(ordered) + ordered) / np.arange(len(sizes), 0, -1)))
    kept = np.minimum(sizes, quota)
    weights = np.repeat(sizes / np.maximum(kept, 1), kept)
    return order[(np.cumsum(weights) - weights / 2).astype(np.intp)], weights


def _rows(coefficients: Any, axes: tuple[CovariateAxis, ...], cells: np.ndarray) -> np.ndarray:
    """Among all pairs of cells; or for more than two covariates, in the `_grid_of_effects`."""
    if len(axes) <= 2:
        return grid_row(cells, axes)
    effects = sum(x[cells[:, i]] for i, x in enumerate(_main_effects(coefficients, axes)))
    low, high = _grid_of_effects(coefficients, axes)[[0, -1]]
    a, b = np.rint((effects - low) / (high - low) * [_LEVELS_OF_A - 1, _LEVELS_OF_B - 1]).T
    return (a * _LEVELS_OF_B + b).astype(np.int32)


def _grid_of_effects(coefficients: Any, axes: tuple[CovariateAxis, ...]) -> np.ndarray:
    """Pairs of a and b that span all that any test could have."""
    low, high = np.sum(
        [[x.min(axis=0), x.max(axis=0) + 1e-9] for x in _main_effects(coefficients, axes)], axis=0
    )
    a, b = map(np.linspace, low, high, (_LEVELS_OF_A, _LEVELS_OF_B))
    return np.column_stack([a.repeat(len(b)), np.tile(b, len(a))])


def _main_effects(coefficients: Any, axes: tuple[CovariateAxis, ...]) -> list[np.ndarray]:
    """For each covariate, what each of its cells adds to a and b."""
    parts = np.split(coefficients.T, np.cumsum([axis.features + 1 for axis in axes])[:-1])
    return [main_effects(axis) @ part for axis, part in zip(axes, parts, strict=True)]
