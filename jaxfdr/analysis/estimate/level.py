"""The level of the nulls: how many null p-values there are per unit of p, at most."""

from typing import Any, NamedTuple

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.diagnose.cuts import Coverage
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.estimators.adaptive.shapes import BIN_EDGES
from jaxfdr.estimators.pi0_limits import Pi0Limits, pi0_limits


class Nulls(NamedTuple):
    level: float
    level_upper: float
    pi0: float
    pi0_upper: float


@Program
def _limits_of_counts(counts: Any, censored_from: Any) -> Pi0Limits:
    return pi0_limits(counts, BIN_EDGES, censored_from)


def level_limits(histogram: Histogram, coverage: Coverage, end: float = 1) -> Pi0Limits:
    """In tests per unit of p, from those up to `end`."""
    counts = coverage.completed(histogram, end).between(end * BIN_EDGES)
    limits = _limits_of_counts(counts, float(coverage.unseen_from if coverage.unseen else 1))
    return Pi0Limits(*np.array(limits) * max(counts.sum(), 1e-9) / end)


def estimated_nulls(
    histogram: Histogram, coverage: Coverage, levels: np.ndarray, n_tests: int, least_pi0: float
) -> Nulls:
    """From an estimate of the level in each range. No estimate gets below the floor."""
    per_range = []
    whole = level_limits(histogram, coverage)
    for (end, _), estimate in zip(coverage.ranges, levels, strict=True):
        limits = whole if end == 1 else level_limits(histogram, coverage, end)
        both = max(estimate, float(whole.floor)), float(limits.upper)
        shares = [_pi0(coverage.completed(histogram, end), end, level) for level in both]
        # Benjamini and Hochberg's level holds for any table that was not cut.
        per_range.append([*np.minimum(both, n_tests if end == 1 else np.inf), *shares])
    least = least_pi0 * np.array([n_tests, n_tests, 1, 1])
    level, level_upper, pi0, pi0_upper = map(float, np.maximum(coverage.mean(per_range), least))
    return Nulls(level, max(level_upper, level), min(pi0, 1), min(max(pi0_upper, pi0), 1))


def with_given_pi0(estimated: Nulls, pi0: float, n_tests: int, cut: float) -> Nulls:
    """It is a share of the tests that were run, and a cut table has lost some of them."""
    level = pi0 * (n_tests + (cut and cut * max(estimated.level / estimated.pi0 - n_tests, 0)))
    return Nulls(level, max(estimated.level_upper, level), pi0, max(estimated.pi0_upper, pi0))


def _pi0(histogram: Histogram, end: float, level: float) -> float:
    """The tests beyond a cut count as null, and there are as many as the level asks for."""
    inside = histogram.cdf(end)
    beyond = max(histogram.n - inside, level * (1 - end))
    # Rounded, or a bound of 1 could come out just under it.
    return round(float((level * end + beyond) / (inside + beyond)), 12)
