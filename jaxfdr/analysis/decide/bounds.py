"""Upper confidence bounds: on the false discoveries in a list, and on each test's lfdr.

Both count nulls at the upper bound of their level, so they include the error of pi0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfdr.analysis.estimate.family_fit import FamilyFit
from jaxfdr.analysis.estimate.stored_curves import StoredCurves
from jaxfdr.analysis.nulls.empirical import NormalNull
from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.nulls.permutation import upper_quantile
from jaxfdr.analysis.pool import Pool
from jaxfdr.analysis.runtime.pieces import slices
from jaxfdr.analysis.settings import CONFIDENCE
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.smoothing.cells import EDGES

# Of the 5% that a list's bound may miss, this much goes to Bonferroni's bound, which clears the
# very strongest tests. That matters in a short list.
_FOR_BONFERRONI = 0.01
_Z_OF_ALL_WINDOWS = 2.5  # allows for trying every width
_MOST_STAND_INS, _HALVINGS = 2**15, 12
_EDGES_AT_ONCE = 256
_LOG_P_RANGE = -25.0  # a threshold on p below e to this power lets no null through


class Listed(NamedTuple):
    """One family's discoveries."""

    model: FamilyFit
    values: np.ndarray  # of those that may be false
    size: int
    nulls: float | None  # at most expected among them, if no threshold on p describes the list


def false_upper(lists: list[Listed], fdr: float) -> int:
    """The nulls under a threshold are Poisson if independent, or else as in the relabellings."""
    expected = [_expected_nulls(listed, fdr) for listed in lists]
    bound = _poisson_quantile(sum(map(sum, expected)), CONFIDENCE + _FOR_BONFERRONI)
    draws = []
    for listed, per_side in zip(lists, expected, strict=True):
        model = listed.model
        if null := model.permutation_null:
            for side, share, nulls in zip(null.sides, model.null_shares, per_side, strict=True):
                draws.append(nulls * side.relative_counts(nulls / share / model.null_level_upper))
    if draws:
        bound = max(bound, math.ceil(upper_quantile(np.sum(draws, axis=0))))
    bonferroni_level = _FOR_BONFERRONI / sum(listed.model.null_level_upper for listed in lists)
    not_cleared = sum(np.sum(x.model.upper_ends(x.values) > bonferroni_level) for x in lists)
    return int(min(bound, not_cleared))


def pooled_false_upper(pool: Pool, called: np.ndarray, model: FamilyFit, fdr: float) -> int:
    """Poisson, but wider by the design effect: a family's discoveries can be false together.

    They are so through their correlation, and if the family holds no real effect.
    """
    if not called.any():
        return 0
    listed, false = pool.total(called), pool.total(np.where(called.ravel(), pool.lfdr, 0))
    idle = np.nan_to_num(pool.family_lfdr)
    pairs = np.maximum(listed - 1, 0) * (pool.correlation * false + idle * (1 - idle) * listed)
    design_effect = 1 + pairs.sum() / max(false.sum(), 1e-300)
    # As for any list, it reaches to where one more test would have been taken.
    expected = fdr * (listed.sum() + 1) * model.null_level_upper / max(model.null_level, 1e-300)
    level = (1 + CONFIDENCE) / 2  # the other half of the risk is for the error of the prior
    bound = design_effect * _poisson_quantile(min(expected, model.n) / design_effect, level)
    return int(min(math.ceil(bound), listed.sum()))


def _expected_nulls(listed: Listed, fdr: float) -> np.ndarray:
    """On each side, at most how many nulls to expect where the list takes its tests from."""
    model = listed.model
    ends = model.upper_ends(listed.values)
    sides = np.broadcast_to(model.statistic.side(listed.values), ends.shape)
    per_side = np.array(
        [
            share * model.null_level * ends[sides == side].max(initial=0)
            for side, share in enumerate(model.null_shares)
        ]
    )
    # The list reaches beyond its last test, to where one more would have been taken. Without
    # that, a list that stops short by luck would count as safer than it was.
    reached = max(fdr * (listed.size + 1), 0 if listed.nulls else per_side.sum())
    margin = model.null_level_upper / model.null_level if model.null_level else math.inf
    most = max(model.pi0_upper * model.n, model.null_level_upper)
    total = max(min(reached * margin, most), listed.nulls or 0) if reached else 0
    if isinstance(model.statistic, NormalNull):  # the relabellings' error comes in as draws
        total *= float(model.statistic.excess_in_tail(np.array(min(total / most, 1)), 0))
    per_side += fdr * model.null_shares + 1e-300
    return total * per_side / per_side.sum()


def nulls_within(
    model: FamilyFit,
    values: np.ndarray,
    lfdr_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    weakest: float,
) -> float:
    """At most how many nulls to expect with an lfdr up to `weakest`, if covariates shift it.

    Each test has its own threshold on p. The tests with a large p stand in for the nulls, as in
    Storey's pi0, so the answer does not rest on the fitted effects being right.
    """
    end = model.end_of_range
    start = float(model.sides[0].histogram.snap(np.array(end / 2)))
    p = model.upper_ends(values)
    large = np.flatnonzero((p > start) & (p <= end))
    stride = len(large) // _MOST_STAND_INS + 1
    stand_ins = large[np.argsort(p[large], kind="stable")[::stride]] if stride > 1 else large
    low, high = np.full(len(stand_ins), _LOG_P_RANGE), np.zeros(len(stand_ins))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        passes = lfdr_at(stand_ins, np.exp(middle)) <= weakest
        low, high = np.where(passes, middle, low), np.where(passes, high, middle)
    shares = np.exp(high) * stride / (end - start)
    excess = model.statistic.excess_in_centre() if isinstance(model.statistic, EstimatedNull) else 1
    return float(excess * (shares.sum() + Z_95 * np.sqrt(np.sum(shares**2))))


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
        level *= model.statistic.excess_in_tail(edges, side)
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


def _poisson_quantile(mean: float, level: float) -> int:
    """Every summary needs it, and loading SciPy would take longer than the fit."""
    reach = 8 * math.sqrt(mean) + 8
    counts = np.arange(max(int(mean - reach), 0), mean + reach)
    log_mass = np.append(0, np.cumsum(np.log(max(mean, 1e-300) / counts[1:])))
    through = np.cumsum(np.exp(log_mass - log_mass.max()))
    return int(counts[np.searchsorted(through, level * through[-1])])
