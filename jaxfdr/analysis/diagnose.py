"""Does the histogram look like a uniform plus something decreasing? If not, what is safe to do?"""

import itertools
from dataclasses import dataclass

import numpy as np

from jaxfdr.analysis.count import cell_of
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.smoothing.cells import EDGES, WIDTHS

_BREAKS = np.searchsorted(EDGES, [0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# Every pair of adjacent windows: left is [start, middle), right is [middle, end).
_START, _MIDDLE, _END = np.array(list(itertools.combinations(_BREAKS, 3))).T
_RIGHT_SHARE = (EDGES[_END] - EDGES[_MIDDLE]) / (EDGES[_END] - EDGES[_START])
_RISE_Z = 4.2  # uniform samples pass it in some window less than once in a hundred
_RISE_RATIO = 1.05  # a smaller rise is harmless, however significant


@dataclass(frozen=True)
class Shape:
    """`mass` is the histogram to fit, levelled off above `pile_start`.

    `null_level`, if set, replaces the estimate of pi0.
    """

    mass: np.ndarray
    null_level: float | None = None
    warning: FitWarning | None = None
    pile_start: float = 1.0


def mean_density(cdf: np.ndarray, lower: float, upper: float) -> float:
    """In tests per unit of p."""
    before, through = np.interp([lower, upper], EDGES, cdf)
    return float(through - before) / (upper - lower)


def check_truncation(mass: np.ndarray, floor: float) -> Shape | None:
    """With no large p-values, g just below the largest is the lowest safe null level."""
    cdf = np.cumsum(np.r_[0, mass])
    n, largest = cdf[-1], float(EDGES[np.flatnonzero(mass)[-1] + 1])
    expected_above = mean_density(cdf, 0.9 * largest, largest) * (1 - largest)
    if largest >= 0.5 and expected_above < 25:
        return None
    # Tables are rarely cut lower than this; a few tests, or all-tiny ones, are rather all real.
    cut = max(largest, 0.01)
    all_at_floor = largest <= floor <= 0.05
    level = 1 if n < 20 or all_at_floor else mean_density(cdf, 0.75 * cut, cut) / n
    return Shape(mass, max(level, 1), warning("no_large_p_values", largest=largest))


def check_rise(mass: np.ndarray, counts: np.ndarray) -> Shape:
    """Level off a rise toward 1. A rise that starts on the left leaves no estimate of pi0."""
    cdf = np.cumsum(np.r_[0, mass])
    rising = _rising_windows(cdf)
    if not rising.any():
        return Shape(mass)
    if _has_uneven_runs(counts):
        return Shape(mass, 1, warning("looks_adjusted"))
    before = _BREAKS[_END[rising].min() > _BREAKS]
    is_pile = EDGES[before[-1]] > 0.94
    # A gradual rise begins before it is significant, so look back for the lowest stretch.
    ends = before[-1:] if is_pile else before[EDGES[before] >= 0.5]
    valley, last = min(
        ((mean_density(cdf, EDGES[end] - 0.2, EDGES[end]), end) for end in ends), default=(0, 0)
    )
    if not last or (not is_pile and mean_density(cdf, 0, 0.2) < 0.8 * valley):
        return Shape(mass, 1, warning("not_decreasing"))
    cut = float(EDGES[last])
    if not is_pile:  # the lowest of several stretches is low partly by chance
        valley += np.sqrt(valley / 0.2)
    levelled = np.r_[mass[:last], max(valley, 1) * WIDTHS[last:]]
    return Shape(levelled, None, warning("pile_at_one" if is_pile else "u_shaped", cut=cut), cut)


def _rising_windows(cdf: np.ndarray) -> np.ndarray:
    """A binomial likelihood-ratio test of each right window against its left neighbour."""
    left, right = cdf[_MIDDLE] - cdf[_START] + 1e-9, cdf[_END] - cdf[_MIDDLE] + 1e-9
    total = left + right
    left_ratio, right_ratio = left / (total * (1 - _RIGHT_SHARE)), right / (total * _RIGHT_SHARE)
    deviance = 2 * (left * np.log(left_ratio) + right * np.log(right_ratio))
    return (deviance > _RISE_Z**2) & (right_ratio > _RISE_RATIO * left_ratio)


def _has_uneven_runs(counts: np.ndarray) -> bool:
    """Whether neighbouring occupied cells differ far more than Poisson counts, which score 1."""
    runs = counts[cell_of(0.75) : -1]
    runs = runs[runs > 0].astype(float)
    if runs.sum() < 20 or len(runs) < 2:
        return False
    # Capped, because real tables have a few big ties too, from rows with almost no data.
    score = np.minimum(np.diff(runs) ** 2 / (runs[1:] + runs[:-1]), 6).mean()
    return bool(score > 1.7 + 1 / np.sqrt(len(runs)))
