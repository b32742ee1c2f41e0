"""From one family's counts to its fit.

The lfdr is the null level over the density of the tests, both in tests per unit of p.
"""

import math

import numpy as np

from jaxfdr._options import FEW_TESTS, USUAL_FDR
from jaxfdr.estimators.pi0_limits import LARGEST_LAMBDA
from jaxfdr.host.fit_warnings import BY_Q_VALUES, not_converged
from jaxfdr.models.plain.diagnosis import no_mixture, null_shares, warnings_about
from jaxfdr.models.plain.engine import classical_pi0, counted, findings_of, fit_curve
from jaxfdr.models.plain.family_fit import ALL_EDGES, Curves, FamilyFit, LfdrLine
from jaxfdr.models.plain.histogram import Coverage, Histogram
from jaxfdr.models.plain.intervals import Intervals, Side
from jaxfdr.models.plain.messages import warning
from jaxfdr.models.plain.pure.shape import LOW_PI0, Findings, HistogramShape
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.plain.tally import position
from jaxfdr.smoothing.cells import EDGES, WIDTHS

_MOST_BEYOND_CUT = 20  # rows that a cut table may keep beyond the cut, up to a tenth of all


def estimate(
    intervals: Intervals, as_seen: Findings, settings: Settings, values: np.ndarray | None
) -> FamilyFit:
    """Only the classical estimates of pi0 need the `values`."""
    n, method, statistic = intervals.tally.n, settings.method, intervals.statistic
    tests, coverage = (
        settings.n_tests or n,
        _coverage(intervals.histogram, as_seen.shape, settings.n_tests),
    )

    def refit(histogram: Histogram) -> Findings:
        return findings_of(counted(histogram, tests, complete_to=coverage.complete_to))

    whole, rise = coverage.completed(intervals.histogram), float(as_seen.shape.rise)
    found = refit(whole) if coverage.unseen else as_seen
    floor, ceiling, upper = (float(x) * whole.n for x in found.fit.limits)
    stated = to_fit = None if isinstance(settings.pi0, str) else settings.pi0 * tests
    if values is not None and isinstance(settings.pi0, str) and settings.pi0 != "adaptive":
        stated = classical_pi0(settings.pi0, intervals, values, coverage) * whole.n
        to_fit = min(max(stated, floor), ceiling)
    fit = fit_curve(method, whole, found.fit, to_fit)

    # No estimate gets below the floor. Without a mixture to fit, all tests count as null.
    flaw, level = (
        no_mixture(intervals, rise, found.shape),
        max(fit.null_level if stated is None else stated, floor),
    )
    levels = level, max(level, upper)
    if flaw or coverage.ends_abruptly or len(intervals.histogram.upper) == 1:
        levels = math.inf, math.inf
    # Rounded, or a bound of 1 could come out just under it.
    pi0, pi0_upper = (round(min(x / whole.n, 1.0), 12) for x in levels)
    level, upper = (min(x, tests) for x in levels)
    if not isinstance(settings.pi0, str):
        pi0, level = float(settings.pi0), settings.pi0 * tests

    shares, converged, lines = null_shares(intervals, coverage.complete_to), fit.converged, []
    rises = [rise]
    for side, share in zip(intervals.sides, shares.tolist(), strict=True):
        if statistic.signed:  # each tail has its own alternative
            own = refit(tail := coverage.completed(side.histogram, share))
            fit = fit_curve(method, tail, own.fit, share * level)
            converged &= fit.converged
            rises.append(float(own.shape.rise))
        factor = share * level / fit.null_level if fit.null_level else 0
        line = LfdrLine(fit.curve.nodes, np.minimum(factor * fit.curve.lfdr, 1))
        lines.append(_for_side(line, side, share * level, method.monotone))

    warnings = [warning("few_tests", n=tests)] if tests < FEW_TESTS else []
    warnings += warnings_about(intervals, flaw, rise, coverage.complete_to, level)
    if pi0 <= USUAL_FDR:
        warnings.append(warning("pi0_below_fdr", pi0=pi0, fdr=USUAL_FDR))
    elif pi0 < LOW_PI0 and isinstance(settings.pi0, str):
        warnings.append(warning("low_pi0", pi0=pi0))
    if not converged:
        warnings.append(not_converged("the lfdr", f"{BY_Q_VALUES} Try the default method."))
    said = [intervals.resolution.describe()]
    if coverage.ends_abruptly:
        said.append("The p-values end abruptly, so the list is at most Benjamini-Hochberg's.")
    elif coverage.unseen > tests - n:
        said.append("The histogram is thin next to 1, so pi0 allows for tests missing there.")
    if statistic.signed and shares.max() > 0.75:
        said.append("The z-scores seem to have lost their signs, so the nulls are put on one side.")
    steps = np.count_nonzero(as_seen.rule.weight) if method.monotone else 0
    return FamilyFit(
        statistic,
        Curves(lines, intervals.histogram.upper[:steps], as_seen.rule if steps else None),
        tuple(warnings),
        n=n,
        pi0=pi0,
        tight_pi0_upper=max(pi0_upper, pi0),
        null_level=level,
        null_level_upper=max(upper, level),
        null_shares=shares,
        sides=[side.compact() for side in intervals.sides],
        assumptions=tuple(filter(None, said)),
        resolution=intervals.resolution,
        coverage=coverage,
        rises=min(rises) < 1,
        n_tests=settings.n_tests,
        knows_level=stated is not None or tests > n,
    )


def _coverage(histogram: Histogram, shape: HistogramShape, n_tests: int | None) -> Coverage:
    is_abrupt = bool(shape.ends_abruptly)
    if not n_tests:
        missing = 0 if is_abrupt else float(shape.missing)
        return Coverage(
            missing, LARGEST_LAMBDA if missing else 1, is_abrupt, bool(shape.looks_filtered)
        )
    unseen = n_tests - round(histogram.n)
    allowed = min(max(round(histogram.n) // 10, 1), _MOST_BEYOND_CUT)
    # The interval at the cut is only partly there, so it counts as censored too.
    last = histogram.from_the_top(allowed)
    start = float(histogram.lower[last] if last else min(histogram.upper[0], 0.999))
    completed = Coverage(unseen, start).completed(histogram)
    missing = float(findings_of(counted(completed, n_tests, complete_to=start)).shape.missing)
    start = min(start, LARGEST_LAMBDA) if missing else start if unseen else 1
    return Coverage(unseen + missing, start, is_abrupt and (unseen <= allowed or missing > 0))


def _for_side(line: LfdrLine, side: Side, null_level: float, monotone: bool) -> LfdrLine:
    if not side.histogram.is_exact and side.histogram.wide.any():
        line = LfdrLine(ALL_EDGES, _for_printed_values(line.in_full(), side, null_level))
    if monotone:
        return LfdrLine(line.nodes, np.maximum.accumulate(line.lfdr)).compact(side)
    return LfdrLine(ALL_EDGES, _above_tail_fdr(line.in_full(), side.histogram, null_level)).compact(
        side
    )


def _for_printed_values(curve: np.ndarray, side: Side, null_level: float) -> np.ndarray:
    """At each edge of the cells, the lfdr of a value that is printed there.

    An interval's lfdr is the nulls expected in it over the tests that the fit puts in it.
    """
    histogram, wide = side.histogram, side.histogram.wide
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

    first = np.minimum(side.first_cell[wide], np.floor(position(lower)) + 2)
    first[lower == 0] = 0
    index = np.searchsorted(side.last_cell[wide] + 1, ALL_EDGES)
    within = index < len(lfdr)
    within[within] = ALL_EDGES[within] >= first[index[within]]
    return np.where(within, lfdr.take(index, mode="clip"), curve)


def _above_tail_fdr(table: np.ndarray, histogram: Histogram, null_level: float) -> np.ndarray:
    """Keep a free curve above the FDR of all smaller p, where a monotone lfdr always lies.

    Valid nulls may bunch anywhere, and such a curve would take the bunch for real effects.
    """
    through = np.maximum(histogram.cdf(np.append(EDGES[1:], 1)), 1)
    return np.clip(null_level * EDGES / through, table, 1)
