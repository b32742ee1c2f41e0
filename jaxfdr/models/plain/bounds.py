"""Upper confidence bounds on a list's false discoveries, and on each test's lfdr.

They are the tight ones, for independent tests or with relabellings. They count nulls at the upper
bound of their level, so they include the error of pi0.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfdr._options import CONFIDENCE
from jaxfdr.estimators.neighbours import Neighbours
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.host.threads import slices
from jaxfdr.models.plain.family_fit import Curves, FamilyFit, LfdrLine, edges_near_tests
from jaxfdr.models.plain.nulls import EstimatedNull, NormalNull
from jaxfdr.models.plain.permutation import upper_quantile
from jaxfdr.smoothing.cells import BIN_EDGES, EDGES

# Of the 5% that a list's bound may miss, this much goes to Bonferroni's bound, which clears the
# very strongest tests. That matters in a short list.
_FOR_BONFERRONI = 0.01

_Z_OF_ALL_WINDOWS = 2.5  # allows for trying every width
_LEAST_SPREAD = 0.1  # of a count's root; less would rest on a relabelling or two
_EDGES_AT_ONCE = 256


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


def counted_false_upper(
    neighbours: Neighbours,
    ranks: np.ndarray,
    fdr: float,
    margin: float = 1,
    design_effect: float = 1,
) -> int:
    """For a list of tests with these `ranks`. Its nulls are Poisson, and their count has an error.

    The `margin` is for the error of the level that the model's lfdr rests on.
    """
    if not len(ranks):
        return 0
    mean, variance = (float(x[: ranks.max() + 1].sum()) for x in neighbours)
    design_effect += variance / max(mean, 1e-300)
    # As for any list, it reaches to where one more test would have been taken.
    expected = min(fdr * (len(ranks) + 1) * margin, len(ranks))
    level = (1 + CONFIDENCE) / 2  # the other half of the risk is for where the list stops
    bound = design_effect * _poisson_quantile(expected / design_effect, level)
    return min(math.ceil(bound), len(ranks))


def relabelled_envelope(counts: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The most nulls up to each raw `p`, from each relabelling's `counts` below the BIN_EDGES.

    The relabellings give the envelope its shape, and 95% of them stay under it everywhere (after
    Meinshausen, 2006). On the root scale a count's spread depends little on its mean.
    """
    roots = np.sqrt(counts[:, BIN_EDGES <= 0.5] + 3 / 8)
    mean, sd = roots.mean(axis=0), np.maximum(roots.std(axis=0), _LEAST_SPREAD)
    limit = mean + sd * upper_quantile(((roots - mean) / sd).max(axis=1))
    nulls = np.maximum.accumulate(np.floor(limit**2 - 3 / 8 + 1e-9))
    return np.append(nulls, np.inf).take(np.searchsorted(BIN_EDGES, p, "right"), mode="clip")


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


def _poisson_quantile(mean: float, level: float) -> int:
    from scipy.special import pdtrik  # slow to load

    return math.ceil(pdtrik(level, mean)) if mean > -math.log(level) else 0


def with_upper_curves(model: FamilyFit) -> FamilyFit:
    """With a bound on the lfdr in place of the lfdr."""
    lines = [_upper_curve(model, side) for side in range(len(model.sides))]
    return replace(model, curves=Curves(lines)) if lines else model


def _upper_curve(model: FamilyFit, side: int) -> LfdrLine:
    """The bound of one side.

    The density falls with p, so at p it is at least its mean over any window that starts there.
    A wider window has less noise and more bias. It holds the tests that were fitted there, or
    those that were seen, if they are fewer.
    """
    histogram, share = model.sides[side].histogram, model.null_shares[side]
    nodes = np.flatnonzero(edges_near_tests(model.sides[side]))
    edges, fitted = EDGES[nodes], np.interp(nodes, *model.curves.lines[side])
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
    lfdr = model.curves.lowered(fitted, edges)
    return LfdrLine(nodes, np.maximum.accumulate(np.clip(upper, lfdr, 1)))


def _least_mean(count: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A lower bound on a Poisson mean, by Wilson and Hilferty's cube root."""
    root = 1 - 1 / (9 * count) - z / (3 * np.sqrt(count))
    return count * root * root * root
