"""Where the histogram rises toward 1, and whether its centre is too wide for the null."""

import itertools

import numpy as np

from jaxfdr.analysis.count.exact_histograms import Histograms
from jaxfdr.analysis.count.histogram import Histogram
from jaxfdr.analysis.count.resolution import PRINTED_SCALES

_BREAKS = np.array([0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# Every window between two breaks, and every pair of adjacent ones with their union.
_WINDOWS = {
    ends: index for index, ends in enumerate(itertools.combinations(range(len(_BREAKS)), 2))
}
_START, _END = np.array(list(_WINDOWS)).T
_LEFT, _RIGHT, _UNION = np.array(
    [
        (_WINDOWS[start, middle], _WINDOWS[middle, end], _WINDOWS[start, end])
        for start, middle, end in itertools.combinations(range(len(_BREAKS)), 3)
    ]
).T.copy()
_RISE_Z = 4.2  # uniform samples pass it in some window less than once in a hundred
_RISE_RATIO = 1.03  # a smaller rise is not worth a warning, however significant


def start_of_rise(histogram: Histogram, design_effect: float = 1) -> float | None:
    """The largest p up to which the counts do not rise, or None if they never do."""
    found = rises(histogram, design_effect)
    return float(_BREAKS[_END[_RIGHT[found]].min() - 1]) if found.any() else None


def rises(histogram: Histograms, design_effect: float = 1) -> np.ndarray:
    """Each right window is held against its left neighbour by a binomial likelihood-ratio test.

    Repeated values multiply the counts' variance by the `design_effect`.
    """
    cdf = histogram.cdf(_BREAKS).T  # with the windows first, each is gathered as a whole row
    widths = _BREAKS[_END] - _BREAKS[_START]
    counts = cdf[_END] - cdf[_START] + 1e-9
    density = (counts.T / widths).T
    fit = counts * np.log(density)
    is_clear = fit[_LEFT] + fit[_RIGHT] - fit[_UNION] > design_effect * _RISE_Z**2 / 2
    return (is_clear & (density[_RIGHT] > _RISE_RATIO * density[_LEFT])).T


def peaks_in_the_middle(histogram: Histogram, start: float) -> bool:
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
