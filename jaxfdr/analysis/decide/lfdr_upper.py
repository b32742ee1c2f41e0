"""An upper confidence bound on each test's lfdr. It includes the error of pi0."""

import math

import numpy as np

from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.estimate.stored_curves import StoredCurves
from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.runtime.pieces import slices
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.smoothing.cells import EDGES

_Z_OF_ALL_WINDOWS = 2.5  # allows for trying every width
_EDGES_AT_ONCE = 256


def upper_curves(model: FamilyFit) -> StoredCurves:
    """A bound on the lfdr, at the edges where the model keeps the lfdr."""
    bounds = [_upper_curve(model, side) for side in range(len(model.sides))]
    return model.stored_tables._replace(values=np.array(bounds)) if bounds else model.stored_tables


def _upper_curve(model: FamilyFit, side: int) -> np.ndarray:
    """The bound of one side.

    The density falls with p, so at p it is at least its mean over any window that starts there.
    A wider window has less noise and more bias. It holds the tests that were fitted there, or
    those that were seen, if they are fewer.
    """
    histogram, share = model.sides[side].histogram, model.null_shares[side]
    edges, lfdr = EDGES[model.stored_tables.edges], model.stored_tables.values[side]
    fitted = model.stored_fitted.values[side]
    tests = (
        share
        * model.null_level
        * np.diff(edges)
        / np.maximum((fitted[1:] + fitted[:-1]) / 2, 1e-280)
    )
    through = np.append(0, np.cumsum(np.minimum(tests, histogram.n)))
    sizes = 2 ** np.arange(0, math.log2(histogram.n + 2), 0.5)[:, None]
    upper, level = (
        np.ones(len(edges)),
        np.full(len(edges), share * max(model.null_level_upper, 1e-300)),
    )
    if isinstance(model.statistic, EstimatedNull):
        # Toward p = 0 the null's error grows without limit. But no window ends before its first
        # test, and the error up to there is what counts.
        first_test = np.interp(through + 1, through, edges)
        level *= model.statistic.excess_in_tail(first_test, side)
    for block in slices(slice(len(edges)), _EDGES_AT_ONCE):
        p, before = edges[block], through[block]
        ends = np.interp(before + sizes, through, edges, right=np.inf)
        seen = 1 + histogram.cdf(ends) - histogram.cdf(p)  # with the test at p itself
        # Taking the best window flatters the bound, and making it rise with p undoes that, but
        # only where many tests come before the window.
        z = Z_95 + (_Z_OF_ALL_WINDOWS - Z_95) * sizes / (sizes + before)
        width_per_test = np.min((ends - p) / _least_mean(np.minimum(sizes, seen), z), axis=0)
        upper[block] = level[block] * width_per_test
        if upper[block].max() >= 1:  # and so it stays
            break
    return np.maximum.accumulate(np.clip(upper, lfdr, 1))


def _least_mean(count: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A lower bound on a Poisson mean, by Wilson and Hilferty's cube root."""
    root = 1 - 1 / (9 * count) - z / (3 * np.sqrt(count))
    return count * root * root * root
