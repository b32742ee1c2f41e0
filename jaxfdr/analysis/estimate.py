"""Fitting one family of tests from its counts: repair the histogram, estimate, and rescale."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxfdr.analysis.count import cell_of, spread_ties
from jaxfdr.analysis.diagnose import Shape, check_rise, check_truncation, mean_density
from jaxfdr.analysis.engine import fit_table
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.model import Model
from jaxfdr.analysis.settings import USUAL_FDR, Settings
from jaxfdr.analysis.values import Statistic
from jaxfdr.smoothing.cells import CELLS, EDGES, WIDTHS

_FEW_TESTS = 100


@dataclass(frozen=True)
class _Fit:
    pi0: float
    pi0_upper: float
    null_tests: float
    pile_start: float
    table: np.ndarray
    warnings: list[FitWarning]


def fit_family(
    counts: np.ndarray,
    statistic: Statistic,
    settings: Settings,
    classical_pi0: float | None = None,
    known: np.ndarray | None = None,
) -> Model:
    """`counts` has a row per side, and `known` holds such counts for known nulls and alternatives.

    `classical_pi0` is the value of the method that `settings.pi0` names, unless it is "adaptive".
    """
    n = int(counts.sum())
    if n == 0:
        nothing = np.full((len(counts), CELLS + 1), np.nan)
        empty = (warning("no_usable_values"),)
        return Model(math.nan, math.nan, 0, empty, statistic, nothing, counts, math.nan)
    if settings.n_tests is not None and settings.n_tests < n:
        raise ValueError(f"n_tests is {settings.n_tests:,}, but there are {n:,} values")

    unseen = (settings.n_tests or n) - n
    given = classical_pi0 if isinstance(settings.pi0, str) else float(settings.pi0)
    pooled_known = None if known is None else known.sum(axis=1)
    fit = _fit_histogram(counts.sum(axis=0), unseen, given, settings, pooled_known)
    tables, found = [fit.table], fit.warnings
    if statistic.signed:  # each tail has its own alternative, and half of the nulls
        tables = []
        for side, row in enumerate(counts):
            if not row.any():
                tables.append(np.ones(CELLS + 1))
                continue
            level = fit.null_tests / 2 / (row.sum() + unseen / 2)
            labels = None if known is None else known[:, side]
            tail = _fit_histogram(row, unseen / 2, level, replace(settings, pi0=0), labels)
            tables.append(tail.table)
            found += [item for item in tail.warnings if item.code == "not_converged"]

    if n + unseen < _FEW_TESTS:
        found.insert(0, warning("few_tests", n=n + unseen))
    if fit.pi0 <= USUAL_FDR:
        found.append(warning("pi0_below_fdr", pi0=fit.pi0, fdr=USUAL_FDR))
    distinct = tuple({item.code: item for item in found}.values())
    return Model(
        fit.pi0,
        fit.pi0_upper,
        n,
        distinct,
        statistic,
        np.array(tables),
        counts,
        fit.null_tests,
        fit.pile_start,
    )


def _fit_histogram(
    counts: np.ndarray,
    unseen: float,
    given: float | None,
    settings: Settings,
    known: np.ndarray | None,
) -> _Fit:
    untied = spread_ties(counts, settings.floor)
    mass, highest, n = untied.mass, 1.0, float(counts.sum() + unseen)
    if unseen:
        first = min(np.flatnonzero(mass)[-1] + 1, CELLS - 1)
        highest = float(EDGES[first])
        shape = Shape(mass + unseen / (1 - highest) * WIDTHS * (np.arange(CELLS) >= first))
    elif settings.n_tests is None and (truncated := check_truncation(mass, untied.floor)):
        shape = truncated
        if isinstance(settings.pi0, str):  # every estimator of pi0 needs the large p-values
            given = None
    else:
        shape = check_rise(mass, counts)
        if given is not None:
            shape = replace(shape, mass=mass, pile_start=1.0)

    # The smaller tail of z-scores can have a null level over 1. Fitting it at 1 would lose its
    # signals, so it gets its own pi0 and is rescaled.
    fixed = None if given is None or given > 1 else given
    # Under a high floor, the pilot would be free to invent signal.
    observed = untied.floor if untied.floor < 0.25 else 0.0, highest
    fit = fit_table(settings.method, shape.mass, observed, known, fixed)
    fitted_nulls = fit.pi0 * shape.mass.sum()
    level = shape.null_level if given is None else given
    if level is None:
        # What was levelled off is null, but none of it lies among the small p-values.
        null_tests, pi0 = fitted_nulls, 1 - (1 - fit.pi0) * shape.mass.sum() / n
    else:
        null_tests, pi0 = level * n, min(level, 1)
    table = np.minimum(fit.lfdr * (null_tests / fitted_nulls if fitted_nulls else 0), 1)
    if untied.floor:
        _share_at_floor(table, mass, untied.floor, null_tests)
    if settings.method.monotone:
        np.maximum.accumulate(table, out=table)

    found = [*([shape.warning] if shape.warning else []), *untied.warnings]
    if not fit.converged:
        found.append(warning("not_converged"))
    upper = 1.0 if shape.null_level else max(pi0, _upper_bound(shape.mass, n, highest))
    pi0, upper = float(min(pi0, 1)), float(min(upper, 1))
    return _Fit(pi0, upper, float(null_tests), shape.pile_start, table, found)


def _share_at_floor(table: np.ndarray, mass: np.ndarray, floor: float, null_tests: float) -> None:
    """Censored values get their q-value, which no smoothing can blur."""
    last = cell_of(floor * (1 - 1e-9))
    table[: last + 2] = min(1, np.min(null_tests * EDGES[last + 1 :] / np.cumsum(mass)[last:]))


def _upper_bound(mass: np.ndarray, n: float, highest: float) -> float:
    """Wilson's bound on Storey's pi0(λ), which overstates pi0 whatever the alternative."""
    cut = 0.5 if highest > 0.5 else highest
    total, z = mass.sum(), 1.645
    above = mean_density(np.cumsum(np.r_[0, mass]), cut, 1) * (1 - cut)
    spread = z * math.sqrt(max(above * (1 - above / total), 0) + z**2 / 4)
    share = (above + z**2 / 2 + spread) / (total + z**2)
    return 1 - (1 - share / (1 - cut)) * total / n
