"""Where the histogram rises toward 1, and whether its centre is too wide for the null."""

import itertools

import numpy as np

from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.resolution import PRINTED_SCALES

_BREAKS = np.array([0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# Every pair of adjacent windows: left is [start, middle), right is [middle, end).
_START, _MIDDLE, _END = np.array(list(itertools.combinations(range(len(_BREAKS)), 3))).T
_RIGHT_SHARE = (_BREAKS[_END] - _BREAKS[_MIDDLE]) / (_BREAKS[_END] - _BREAKS[_START])
_RISE_Z = 4.2  # uniform samples pass it in some window less than once in a hundred
_RISE_RATIO = 1.03  # a smaller rise is not worth a warning, however significant


def start_of_rise(histogram: Histogram, design_effect: float = 1) -> float | None:
    """The largest p up to which the counts do not rise, or None if they never do.

    Each right window is held against its left neighbour by a binomial likelihood-ratio test.
    Repeated values multiply the counts' variance by the `design_effect`.
    """
    cdf = histogram.cdf(_BREAKS)
    left, right = cdf[_MIDDLE] - cdf[_START] + 1e-9, cdf[_END] - cdf[_MIDDLE] + 1e-9
    left_ratio = left / ((left + right) * (1 - _RIGHT_SHARE))
    right_ratio = right / ((left + right) * _RIGHT_SHARE)
    deviance = 2 * (left * np.log(left_ratio) + right * np.log(right_ratio))
    rises = (deviance > design_effect * _RISE_Z**2) & (right_ratio > _RISE_RATIO * left_ratio)
    return float(_BREAKS[_END[rises].min() - 1]) if rises.any() else None


def is_hill(histogram: Histogram, start: float) -> bool:
    """Whether the rise begins on the left, and lifts the middle to a flat histogram's level."""
    is_early = start < 0.5 or histogram.density(0, 0.2) < 0.8 * histogram.density(0.4, 0.8)
    return bool(
        is_early and histogram.density(0.2, np.array([0.8, 0.95])).max() > 0.95 * histogram.n
    )


def inflation_factor(histogram: Histogram) -> float | None:
    """The median chi-square over the null's, if p is plainly denser below 0.5 than above it."""
    below, above = histogram.between([0.1, 0.5, 1])
    if below / 0.4 - above / 0.5 <= _RISE_Z * np.sqrt(below / 0.4**2 + above / 0.5**2):
        return None
    median = histogram.upper[histogram.from_the_top(histogram.n / 2)]
    observed, expected = PRINTED_SCALES["chi-square"].from_p(np.array([median, 0.5]))
    return float(observed / expected) if observed > expected else None
