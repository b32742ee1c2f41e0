"""Stage 3: from the counts and their diagnosis to a model.

The lfdr is the null level over the density of the tests, both in tests per unit of p.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.intervals import Intervals
from jaxfdr.analysis.diagnose.diagnosis import Diagnosis
from jaxfdr.analysis.estimate.curves import for_printed_values, within_step_up_rule
from jaxfdr.analysis.estimate.engine import RangeFit, fit_range
from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.estimate.stored_curves import StoredCurves
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.settings import FEW_TESTS, USUAL_FDR, Z_95, Settings

_LOW_PI0 = 0.3


class Nulls(NamedTuple):
    level: float
    level_upper: float
    pi0: float
    pi0_upper: float


def estimate(
    intervals: Intervals,
    diagnosis: Diagnosis,
    settings: Settings,
    classical_pi0: float | None = None,
) -> FamilyFit:
    """`classical_pi0` is the value of the method that `settings.pi0` names, if not "adaptive"."""
    n, method, ranges = intervals.tally.n, settings.method, diagnosis.ranges
    n_tests = settings.n_tests or n
    given = classical_pi0 if isinstance(settings.pi0, str) else float(settings.pi0)

    def completed(histogram: Histogram, share: float = 1) -> Histogram:
        if n_tests == n:
            return histogram
        return histogram.censored(diagnosis.censored_from, share * (n_tests - n))

    whole = completed(intervals.histogram)
    fits = [
        fit_range(method, whole, end, None if given is None or is_cut else given * n_tests)
        for end, _, is_cut in ranges
    ]
    nulls = _nulls(whole, diagnosis, fits, given, isinstance(settings.pi0, str))
    converged = all(fit.converged for fit in fits)

    # Each range keeps its own level, relative to the others.
    levels = np.array([fit.null_level for fit in fits])
    mean_level = diagnosis.mean(levels)
    levels = levels * nulls.level / mean_level if mean_level else np.full(len(fits), nulls.level)
    fitted, tables = [], []
    for side, share in zip(intervals.sides, diagnosis.null_shares, strict=True):
        if intervals.statistic.signed:  # each tail has its own alternative
            tail = completed(side.histogram, share)
            fits = [
                fit_range(method, tail, reading.end, share * level)
                for reading, level in zip(ranges, levels, strict=True)
            ]
            converged &= all(fit.converged for fit in fits)
        curves = [fit.lfdr(share * level) for fit, level in zip(fits, levels, strict=True)]
        curve = np.minimum(diagnosis.mean(curves), 1)
        table, upper_ends = for_printed_values(curve, side, share * nulls.level)
        fitted.append(np.maximum.accumulate(table) if method.monotone else table)
        if method.monotone:
            tests = max(n_tests, nulls.level)
            table = within_step_up_rule(fitted[-1], upper_ends, intervals.histogram, tests)
        tables.append(table)

    found = [*diagnosis.warnings, *_pi0_warnings(nulls.pi0, isinstance(settings.pi0, str))]
    if n_tests < FEW_TESTS:
        found.insert(0, warning("few_tests", n=n_tests))
    if not converged:
        found.append(warning("not_converged"))
    stored = StoredCurves.of(np.array(tables), intervals.tally.counts)
    return FamilyFit(
        pi0=nulls.pi0,
        pi0_upper=nulls.pi0_upper,
        n=n,
        warnings=tuple(found),
        assumptions=_assumptions(intervals, diagnosis),
        statistic=intervals.statistic,
        resolution=intervals.resolution,
        stored_tables=stored,
        stored_fitted=stored.alike(np.array(fitted)),
        sides=[side.compact() for side in intervals.sides],
        null_shares=diagnosis.null_shares,
        null_level=nulls.level,
        null_level_upper=nulls.level_upper,
        ranges=ranges,
        censored_from=diagnosis.censored_from,
        knows_level=given is not None or n_tests > n,
    )


def _nulls(
    histogram: Histogram,
    diagnosis: Diagnosis,
    fits: list[RangeFit],
    given: float | None,
    is_estimate: bool,
) -> Nulls:
    n, per_range = histogram.n, []
    for (end, _, _), fit in zip(diagnosis.ranges, fits, strict=True):
        bound = _upper_level(histogram, min(end / 2, diagnosis.censored_from), end)
        levels = fit.null_level, min(bound, n) if end == 1 else bound
        per_range.append([*levels, *(_pi0(histogram, end, level) for level in levels)])
    level, level_upper, pi0, upper = diagnosis.mean(per_range)
    if given is not None and is_estimate:
        # The classical methods read pi0 next to 1, so they count only if the tests there do.
        trust = 1 - diagnosis.cut - diagnosis.dent
        level, pi0 = level + trust * (given * n - level), pi0 + trust * (given - pi0)
    level, pi0 = max(level, diagnosis.least_pi0 * n), max(pi0, diagnosis.least_pi0)
    upper = max(upper, diagnosis.least_pi0)
    doubt, height = diagnosis.hill
    level = (1 - doubt) * level + doubt * max(level, height * n)
    pi0 = (1 - doubt) * pi0 + doubt * max(pi0, height)
    if given is not None and not is_estimate:
        # It is a share of the tests that were run, and a cut table has lost some of them.
        missing = diagnosis.cut * max(level / pi0 - n, 0) if diagnosis.cut else 0
        level, pi0 = given * (n + missing), given
    level_upper = max(level_upper, level, diagnosis.least_pi0 * n)
    return Nulls(*map(float, (level, level_upper, min(pi0, 1), min(max(upper, pi0), 1))))


def _pi0(histogram: Histogram, end: float, level: float) -> float:
    """Beyond `end`, a surplus of tests counts as null, and a shortage is made up with nulls."""
    inside = histogram.cdf(end)
    beyond = max(histogram.n - inside, level * (1 - end))
    return float((level * end + beyond) / (inside + beyond))


def _upper_level(histogram: Histogram, start: float, end: float) -> float:
    """Wilson's bound on the density over a window, which is at least the nulls' density."""
    start = min(float(histogram.snap(np.array(start))), start)
    total, z = max(histogram.cdf(end), 1), Z_95
    within = total - histogram.cdf(start)
    spread = z * math.sqrt(max(within * (1 - within / total), 0) + z**2 / 4)
    return total * (within + z**2 / 2 + spread) / (total + z**2) / (end - start)


def _pi0_warnings(pi0: float, is_estimate: bool) -> list[FitWarning]:
    if pi0 <= USUAL_FDR:
        return [warning("pi0_below_fdr", pi0=pi0, fdr=USUAL_FDR)]
    return [warning("low_pi0", pi0=pi0)] if pi0 < _LOW_PI0 and is_estimate else []


def _assumptions(intervals: Intervals, diagnosis: Diagnosis) -> tuple[str, ...]:
    said = [intervals.resolution.describe()]
    if diagnosis.dent >= 0.5:
        said.append("The histogram is thin next to 1, so pi0 is read from the p-values below that.")
    if intervals.statistic.signed and diagnosis.null_shares.max() > 0.75:
        said.append("The z-scores seem to have lost their signs, so the nulls are put on one side.")
    return tuple(sentence for sentence in said if sentence)
