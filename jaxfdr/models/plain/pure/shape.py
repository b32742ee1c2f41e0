"""The default fit to one family's counts, and what they show beyond nulls and effects.

Leaving tests out by their result is the one thing that makes valid p-values invalid. Whether the
filter was on p or on the fold change, it empties the range next to p = 1, where a complete table
levels off at its nulls. So a table looks filtered unless its histogram is seen to level off.

A small loss next to 1 passes that test, and is made up again: the density of effects flattens
toward 1, so a count cannot fall faster there than just before.
"""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.adaptive.adaptive_msl import AdaptiveFit, fit_counts
from jaxfdr.estimators.adaptive.lfdr_curve import FirstSteps, first_steps
from jaxfdr.estimators.adaptive.pilot import Bins
from jaxfdr.estimators.pi0_limits import LARGEST_LAMBDA
from jaxfdr.smoothing.cells import BIN_EDGES
from jaxfdr.solvers.compiler import materialised

BREAKS = np.array([0, 0.01, *np.arange(1, 20) / 20, 0.99, 1])
# A narrow loss next to 1 shows only in a narrow window, and a wide one in a wide window.
USUAL_STARTS = 1 - (1 - LARGEST_LAMBDA) / np.array([1, 2, 4])
# Every window between two breaks, and every pair of adjacent ones with their union.
_WINDOWS = {ends: i for i, ends in enumerate(itertools.combinations(range(len(BREAKS)), 2))}
_START, _END = np.array(list(_WINDOWS)).T
_LEFT, _RIGHT, _UNION = np.array(
    [
        (_WINDOWS[start, middle], _WINDOWS[middle, end], _WINDOWS[start, end])
        for start, middle, end in itertools.combinations(range(len(BREAKS)), 3)
    ]
).T
RISE_Z = 4.2  # uniform samples pass it in some window less than once in a hundred
_RISE_RATIO = 1.03  # a smaller rise is not worth a warning, however significant

LOW_PI0 = 0.3  # few studies have fewer nulls, and most filtered tables seem to
_LEAST_PI0 = 0.1  # with fewer, a list would be most of the table, whatever its rows are
_PLAIN_Z = 3.7  # once in 10,000 tables
_FEWEST_AT_THE_TOP = 5
_STANDARD_ERRORS = 3  # by which a window of a complete table falls short once in 700


class Counted(NamedTuple):
    """All that is needed of a family's histogram."""

    cdf: Any  # its tests up to each of the `points_for` the starts
    starts: Any  # above which tests may be missing
    moved: Bins | None
    first: Any  # the upper ends of its first intervals, and their counts
    tests: Any  # that were run
    complete_to: Any  # the p up to which it has them all
    repeats: Any  # rows per value


class HistogramShape(NamedTuple):
    rise: Any  # the p above which the histogram rises, or 1
    is_low_at_first: Any
    is_high_in_the_middle: Any
    ends_abruptly: Any
    looks_filtered: Any
    missing: Any  # tests above the starts, at least


class Findings(NamedTuple):
    fit: AdaptiveFit
    rule: FirstSteps
    shape: HistogramShape


def points_for(starts: np.ndarray) -> np.ndarray:
    width = np.minimum(1 - starts, starts / 4)
    return np.concatenate(
        [BIN_EDGES, BREAKS, starts / 2, starts - 2 * width, starts - width, starts]
    )


def fit_and_diagnose(counted: Counted) -> Findings:
    at_edges, at_breaks, near_starts = jnp.split(
        counted.cdf, np.cumsum([len(BIN_EDGES), len(BREAKS)])
    )
    fit = fit_counts(jnp.maximum(jnp.diff(at_edges), 0), counted.moved, counted.complete_to)
    n, cdf = at_breaks[-1], dict(zip(BREAKS.round(2).tolist(), at_breaks, strict=True))

    def density(start: float, end: float) -> Array:
        return (cdf[end] - cdf[start]) / (end - start)

    below, top = cdf[0.9] - cdf[0.5], n - cdf[0.9]
    pi0 = density(0.5, 1) / n
    levels_off = (top >= _FEWEST_AT_THE_TOP) & (4 * top > below / 4) & (pi0 >= _LEAST_PI0)
    shape = HistogramShape(
        rise=_start_of_rise(at_breaks, counted.repeats),
        is_low_at_first=density(0, 0.2) < 0.8 * density(0.4, 0.8),
        is_high_in_the_middle=jnp.maximum(density(0.2, 0.8), density(0.2, 0.95)) > 0.95 * n,
        ends_abruptly=(below + top < 1e-9) | _falls_to(below, top, 0.1),
        looks_filtered=_falls_to(below, top, 0.5) | ((pi0 < LOW_PI0) & ~levels_off),
        missing=_shortfall(near_starts.reshape(4, -1), n, counted.starts).max(),
    )
    return Findings(fit, first_steps(counted.first[0], counted.first[1], counted.tests), shape)


def _start_of_rise(cdf: Array, design_effect: Array) -> Array:
    """Each right window is held against its left neighbour by a binomial likelihood-ratio test."""
    counts = cdf[_END] - cdf[_START] + 1e-9
    density = counts / (BREAKS[_END] - BREAKS[_START])
    fit = materialised(counts * jnp.log(density))
    is_clear = fit[_LEFT] + fit[_RIGHT] - fit[_UNION] > design_effect * RISE_Z**2 / 2
    rises = is_clear & (density[_RIGHT] > _RISE_RATIO * density[_LEFT])
    return jnp.min(jnp.where(rises, BREAKS[_END[_RIGHT] - 1], 1))


def _falls_to(below: Array, top: Array, ratio: float) -> Array:
    """Whether the top tenth's density is under this `ratio` of that below, and not by chance."""
    below, top = below + 1e-9, top + 1e-9
    level = (below + top) / 5  # binomial, if the upper half is flat
    deviance = 2 * (top * jnp.log(top / level) + below * jnp.log(below / (4 * level)))
    return (4 * top < ratio * below) & (deviance > _PLAIN_Z**2)


def _shortfall(cdf: Array, n: Array, starts: Array) -> Array:
    """From one window to the next, the count falls by no more than it did the step before."""
    (half, first, second, third), width = cdf, jnp.minimum(1 - starts, starts / 4)
    far, near, beyond = (x.clip(0) for x in (second - first, third - second, n - third))
    # A bump just below the start, as discrete tests leave, is no level to hold the rest to.
    near = jnp.minimum(near, width * (third - half) / (starts / 2))
    steps = jnp.minimum((1 - starts) / width, 4)  # as far as two windows can tell
    falls = steps * (steps + 1) / 2
    shortfall = steps * near - falls * jnp.maximum(far - near, 0) - beyond
    variance = (steps + falls) ** 2 * near + falls**2 * far + beyond + 1
    by_chance = _STANDARD_ERRORS * jnp.sqrt(variance)
    # The non-negative garrote (Breiman, 1995) starts from 0, and leaves a plain shortfall whole.
    return jnp.where(shortfall > by_chance, shortfall - by_chance**2 / shortfall, 0)
