"""From one family's counts and their diagnosis to its fit.

The lfdr is the null level over the density of the tests, both in tests per unit of p.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxfdr._options import FEW_TESTS, USUAL_FDR
from jaxfdr.estimators.adaptive.lfdr_curve import INTERVALS, StepUp, first_steps
from jaxfdr.estimators.adaptive.pilot import BIN_EDGES
from jaxfdr.estimators.pi0_limits import Pi0Limits, pi0_limits
from jaxfdr.host.fit_warnings import BY_Q_VALUES, FitWarning, not_converged
from jaxfdr.host.programs import Program
from jaxfdr.models.plain.cuts import LOW_PI0, Coverage
from jaxfdr.models.plain.diagnosis import Diagnosis, warnings_about
from jaxfdr.models.plain.engine import fit_curve
from jaxfdr.models.plain.family_fit import FamilyFit, StoredCurves
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.intervals import Intervals, Side
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.plain.tally import position
from jaxfdr.smoothing.cells import CELLS, EDGES, WIDTHS


def estimate(
    intervals: Intervals, diagnosis: Diagnosis, settings: Settings, classical_pi0: float | None
) -> FamilyFit:
    """`classical_pi0` is the value of the method that `settings.pi0` names, if not "adaptive"."""
    n, method, histogram = intervals.tally.n, settings.method, intervals.histogram
    coverage, n_tests = diagnosis.coverage, settings.n_tests or n
    limits = level_limits(histogram, coverage)
    stated = to_fit = None if isinstance(settings.pi0, str) else settings.pi0 * n_tests
    if classical_pi0 is not None:
        stated = classical_pi0 * (n + coverage.unseen)
        to_fit = float(np.clip(stated, limits.floor, limits.ceiling))
    fit = fit_curve(method, coverage.completed(histogram), to_fit)
    # No estimate gets below the floor.
    level = max(fit.null_level if stated is None else stated, float(limits.floor))
    nulls = Nulls.of(level, float(limits.upper), n + coverage.unseen, n_tests, diagnosis.least_pi0)
    if not isinstance(settings.pi0, str):
        nulls = nulls.with_given(float(settings.pi0), n_tests)

    converged, fitted, tables = fit.converged, [], []
    for side, share in zip(intervals.sides, diagnosis.null_shares, strict=True):
        if intervals.statistic.signed:  # each tail has its own alternative
            fit = fit_curve(method, coverage.completed(side.histogram, share), share * nulls.level)
            converged &= fit.converged
        curve = fit.lfdr(share * nulls.level)
        table, upper_ends = for_printed_values(curve, side, share * nulls.level)
        if method.monotone:
            fitted.append(np.maximum.accumulate(table))
            tables.append(within_step_up_rule(fitted[-1], upper_ends, histogram, n_tests))
        else:
            fitted.append(above_tail_fdr(table, side.histogram, share * nulls.level))
            tables.append(fitted[-1])

    found = warnings_about(intervals, diagnosis, nulls.level)
    found = with_warnings_of_fit(
        found, nulls.pi0, isinstance(settings.pi0, str), n_tests, converged
    )
    stored = StoredCurves.of(np.array(tables), intervals.tally.counts)
    return FamilyFit(
        pi0=nulls.pi0,
        pi0_upper=nulls.pi0_upper,
        n=n,
        warnings=tuple(found),
        assumptions=_assumptions(intervals, diagnosis, n_tests),
        statistic=intervals.statistic,
        resolution=intervals.resolution,
        stored_tables=stored,
        stored_fitted=stored.alike(np.array(fitted)),
        sides=[side.compact() for side in intervals.sides],
        null_shares=diagnosis.null_shares,
        null_level=nulls.level,
        null_level_upper=nulls.level_upper,
        coverage=coverage,
        n_tests=settings.n_tests,
        knows_level=stated is not None or n_tests > n,
    )


def with_warnings_of_fit(
    of_data: list[FitWarning], pi0: float, is_estimate: bool, n_tests: int, converged: bool
) -> list[FitWarning]:
    found = [warning("few_tests", n=n_tests), *of_data] if n_tests < FEW_TESTS else [*of_data]
    if pi0 <= USUAL_FDR:
        found.append(warning("pi0_below_fdr", pi0=pi0, fdr=USUAL_FDR))
    elif pi0 < LOW_PI0 and is_estimate:
        found.append(warning("low_pi0", pi0=pi0))
    if not converged:
        found.append(not_converged("the lfdr", f"{BY_Q_VALUES} Try the default method."))
    return found


def _assumptions(intervals: Intervals, diagnosis: Diagnosis, n_tests: int) -> tuple[str, ...]:
    said = [intervals.resolution.describe()]
    if diagnosis.coverage.ends_abruptly:
        said.append("The p-values end abruptly, so only what the q-values call is called.")
    elif diagnosis.coverage.unseen > n_tests - intervals.tally.n:
        said.append("The histogram is thin next to 1, so pi0 allows for tests missing there.")
    if intervals.statistic.signed and diagnosis.null_shares.max() > 0.75:
        said.append("The z-scores seem to have lost their signs, so the nulls are put on one side.")
    return tuple(sentence for sentence in said if sentence)


class Nulls(NamedTuple):
    level: float
    level_upper: float
    pi0: float
    pi0_upper: float

    @classmethod
    def of(cls, level: float, upper: float, fitted: float, run: int, least_pi0: float) -> "Nulls":
        """Of so many `fitted` tests, some of which may have been made up, and so many `run`."""
        both = np.array([level, max(level, upper)])
        # Rounded, or a bound of 1 could come out just under it.
        shares = np.clip(both / fitted, least_pi0, 1).round(12)
        return cls(*np.clip(both, least_pi0 * run, run).tolist(), *shares.tolist())

    def with_given(self, pi0: float, run: int) -> "Nulls":
        return Nulls(pi0 * run, max(self.level_upper, pi0 * run), pi0, max(self.pi0_upper, pi0))


@Program
def _limits_of_counts(counts: Any, censored_from: Any) -> Pi0Limits:
    return pi0_limits(counts, BIN_EDGES, censored_from)


def level_limits(histogram: Histogram, coverage: Coverage) -> Pi0Limits:
    """In tests per unit of p."""
    counts = coverage.completed(histogram).between(BIN_EDGES)
    limits = _limits_of_counts(counts, float(coverage.complete_to))
    return Pi0Limits(*np.array(limits) * max(counts.sum(), 1e-9))


def for_printed_values(
    curve: np.ndarray, side: Side, null_level: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each edge of the cells: the lfdr of a value printed there, and its interval's upper end.

    An interval's lfdr is the nulls expected in it over the tests that the fit puts in it.
    """
    histogram, wide = side.histogram, side.histogram.wide
    if not wide.any():
        return curve, EDGES
    lower, upper = histogram.lower[wide], histogram.upper[wide]
    # Summed from the right, where the terms are moderate.
    tests = WIDTHS / np.maximum((curve[:-1] + curve[1:]) / 2, 1e-280)
    beyond = np.append(np.cumsum(tests[::-1])[::-1], 0)
    inside = np.interp(lower, EDGES, beyond) - np.interp(upper, EDGES, beyond)
    lowest, highest = np.interp([lower, upper], EDGES, curve)
    with np.errstate(divide="ignore"):
        lfdr = np.clip(
            (upper - lower) / inside, np.minimum(lowest, highest), np.maximum(lowest, highest)
        )
    if lower[0] == 0:  # the fit knows nothing of the shape in there, but the count is known
        lfdr[0] = min(np.min(null_level * histogram.upper / np.cumsum(histogram.counts)), 1)

    edges = np.arange(CELLS + 1)
    first = np.minimum(side.first_cell[wide], np.floor(position(lower)) + 2)
    first[lower == 0] = 0
    index = np.searchsorted(side.last_cell[wide] + 1, edges)
    within = index < len(lfdr)
    within[within] = edges[within] >= first[index[within]]
    index = index.clip(max=len(lfdr) - 1)
    # An interval may reach beyond the values printed in it, and so take in the next edges too.
    upper_ends = np.maximum.accumulate(np.where(within, upper[index], EDGES))
    return np.where(within, lfdr[index], curve), upper_ends


def within_step_up_rule(
    table: np.ndarray, upper_ends: np.ndarray, histogram: Histogram, tests: float
) -> np.ndarray:
    ends, counts = np.ones(INTERVALS), np.zeros(INTERVALS)
    size = min(len(histogram.upper), INTERVALS)
    ends[:size], counts[:size] = histogram.upper[:size], histogram.counts[:size]
    return lowered(table, upper_ends, ends, first_steps(ends, counts, tests))


def lowered(
    table: np.ndarray, upper_ends: np.ndarray, ends: np.ndarray, rule: StepUp
) -> np.ndarray:
    """The `table` is at these `upper_ends`, and the rule's steps have these `ends`."""
    if not (steps := np.count_nonzero(rule.weight)):
        return table
    reach = np.searchsorted(upper_ends, ends[steps - 1], side="right")
    first = rule.lower(table[:reach], np.searchsorted(ends, upper_ends[:reach]))
    return np.concatenate([np.maximum.accumulate(first), table[reach:]])


def above_tail_fdr(table: np.ndarray, histogram: Histogram, null_level: float) -> np.ndarray:
    """Keep a free curve above the FDR of all smaller p, where a monotone lfdr always lies.

    Valid nulls may bunch anywhere, and such a curve would take the bunch for real effects.
    """
    through = np.maximum(histogram.cdf(np.append(EDGES[1:], 1)), 1)
    return np.clip(null_level * EDGES / through, table, 1)
