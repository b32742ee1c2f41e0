"""Which covariates a family may use. One that depends on the null p-values would list them.

Such a covariate, like the fold change, only sorts the nulls: what it takes from the large p-values
of some groups of tests, it adds to those of others. Real signals thin out the large p-values
without a matching surplus elsewhere, and rows with little data have a surplus without a shortage.

So where some groups lack small p-values, they must have next to none, and the whole table must show
a surplus of large ones. If not, they may have gone to the other groups, as with a moderated t's SD.
"""

import re
from typing import NamedTuple

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.models.covariates.inputs import BinnedCovariate, Covariate, into_cells
from jaxfdr.models.plain.family_fit import FamilyFit, binned, cross_count, snapped

_FEWEST_TESTS = 50
_MOST_UNSEEN = 0.01  # a loss of 3% next to p = 1 raises the FDR by a sixth
_TOO_FEW = f"Under {_FEWEST_TESTS} tests are too few to learn from a covariate."
_FILTERED = (
    "In a filtered table, a covariate that helps cannot be told from one that only sorts the "
    "nulls, such as the fold change. Use the full table if you can."
)
_UNCONVERGED = "The fit did not converge with it."
_LACKING = (
    "At some of its values there are fewer small p-values than nulls alone would give. A gene's SD "
    "does that to a moderated test, such as limma's, "
    "and would double the FDR. Use the mean level instead."
)
_DEPENDENT = (
    "A covariate must say nothing about the p-values of null tests, and this one sorts them, as "
    "the fold change, the statistic or p itself does. It would turn noise into discoveries. Use "
    "what was known before the test, such as the mean count."
)
# Mean expression or depth, and allele frequency. They suit any test.
_WELL_KNOWN = re.compile(
    r"basemean|aveexpr|(ave)?logcpm|logconc|meanobs|(effect|minor|alt)?allelefreq(uency)?"
    r"|[em]?af|afallele2|(a1|alt)freq|freq1|frq"
)
_GROUPS = 12  # of similar tests, in which a covariate's validity is checked

# p is counted between these. The windows below are pairs of indices into them.
BREAKS = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.05, 0.1, 0.15, 0.5, 0.85, 1])
_SMALL, _MIDDLE, _UPPER_HALF, _UPPER, _TOP = (0, 5), (7, 8), (8, 10), (8, 9), (9, 10)
_NOTABLE_Z, _CERTAIN_Z = 1.5, 2.7
_MATCHING = 0.45, 4  # the shortage, over the surplus
# Pairs of windows, each with the ratio of densities under which real signals cannot bring a fall,
# and the one over which correlation among the tests cannot bring a rise.
_COMPARISONS = (_UPPER, _TOP, 0.55, 1.4), (_MIDDLE, _UPPER_HALF, 0.3, 1.1)
_SQUARES = np.array([4, 4, 4, 4, 4, 3.2, 2.4, 1.1, 0.2])  # z² in each window but the last, capped
# Correlation gives the quiet genes of real arrays up to a quarter. Relabellings add to that, since
# real effects widen their null.
_HARMLESS_SHORTFALL, _WITH_RELABELLINGS = 0.3, 0.4
_NEXT_TO_NO_DATA = 0.55  # rows that can hardly give a small p fall short by more
_EMPTIED = 0.2  # the density under 0.05, over that above 0.5

Window = tuple[int, int]


warning = Messages(
    covariate_left_out="Left out: {names}, which cannot serve as a covariate here. {reason}",
)


class Screened(NamedTuple):
    used: list[BinnedCovariate]
    warnings: tuple[FitWarning, ...]  # about those that were left out


def is_well_known(name: str) -> bool:
    return bool(_WELL_KNOWN.fullmatch(re.sub(r"[\W_]+", "", name.lower())))


def screen(
    model: FamilyFit, p_cells: np.ndarray, covariates: list[Covariate], tests: np.ndarray | slice
) -> Screened:
    names = [x.name for x in covariates]
    if len(p_cells) < _FEWEST_TESTS:
        return Screened([], _left_out(names, _TOO_FEW))
    if model.coverage.unseen > _MOST_UNSEEN * model.n or model.coverage.ends_abruptly:
        return Screened([], _left_out(names, _FILTERED))
    breaks = snapped(model, BREAKS)
    windows = binned(p_cells, breaks)
    # Rounding moves tests between the windows, alike in every group.
    widths = np.diff(breaks).clip(1e-9) / np.diff(BREAKS)
    columns = [into_cells(x, tests, x.axis(len(covariates))) for x in covariates]
    harmless = _WITH_RELABELLINGS if model.permutation_null else _HARMLESS_SHORTFALL
    used, dependent, lacking = [], [], []
    for column in columns:
        counts = cross_count(column.cells, windows, column.axis.cells + 1, len(widths)) / widths
        if column.axis.is_ordered:
            starts = np.arange(_GROUPS + 1) * column.axis.cells // _GROUPS
            counts = np.add.reduceat(counts, starts)
        counts, name = counts[counts.any(axis=1)], column.covariate.name
        shortfall = shortfall_of_z(counts, column.axis.is_ordered)
        is_explained = (model.rises and shortfall > _NEXT_TO_NO_DATA) or is_well_known(name)
        if depends_on_null_p(counts, is_irregular=model.rises):
            dependent.append(name)
        elif shortfall > harmless and not is_explained:
            lacking.append(name)
        else:
            used.append(column)
    if len(used) < len(columns):
        used = [into_cells(x.covariate, tests, x.covariate.axis(len(used))) for x in used]
    return Screened(used, _left_out(dependent, _DEPENDENT) + _left_out(lacking, _LACKING))


def unconverged(used: list[BinnedCovariate]) -> tuple[FitWarning, ...]:
    return _left_out([x.covariate.name for x in used], _UNCONVERGED)


def _left_out(names: list[str], reason: str) -> tuple[FitWarning, ...]:
    quoted = ", ".join(map(repr, names))
    return (warning("covariate_left_out", names=quoted, reason=reason),) if names else ()


class _Change(NamedTuple):
    """From one window to the next, in some groups together."""

    tests: float  # more or fewer in the second window than a flat density would put there
    z: float
    ratio: float  # of the densities
    groups: int


def depends_on_null_p(counts: np.ndarray, is_irregular: bool) -> bool:
    """`counts` has a row for each group of tests with similar covariates.

    If all tests together have an irregular histogram, some groups will too, so it takes more.
    """
    if _marks_the_small_p(counts):
        return True
    # Only the groups that are rich in small p-values could make false discoveries.
    small = _within(counts, _SMALL)
    rich = small >= small.sum() / counts.sum() * counts.sum(axis=1)
    # A test that is cautious in some groups thins their small p-values. Sorting by the effect
    # leaves some group next to none, or moves them to both ends of a signed covariate.
    emptied = small / BREAKS[_SMALL[1]] < _EMPTIED * 2 * _within(counts, _UPPER_HALF)
    is_sorted = emptied.any() or (rich[0] and rich[-1])
    for first, second, steep_fall, real_rise in _COMPARISONS:
        fall, rise = _changes(counts, first, second, np.ones_like(rich))
        if rise.z <= _CERTAIN_Z or rise.ratio <= real_rise:
            continue
        matches = _MATCHING[0] < fall.tests / rise.tests < _MATCHING[1]
        if fall.z > _CERTAIN_Z and matches and is_sorted and not is_irregular:
            return True
        fall, _ = _changes(counts, first, second, rich)
        is_broad = fall.groups > 1 or not is_irregular  # one group may be all one discrete test
        if fall.z > _CERTAIN_Z and fall.ratio < steep_fall and is_broad:
            return True
    return False


def shortfall_of_z(counts: np.ndarray, is_ordered: bool) -> float:
    """By what share the mean z² of some group, or of all at one end, is plainly under the null's.

    Correlation may narrow z in all groups together, and that is allowed for. The largest p are not
    counted, since rows that could not be tested pile up there.
    """
    groups = counts[:, : len(_SQUARES)]
    if is_ordered:
        groups = np.vstack([groups, groups.cumsum(axis=0), groups[::-1].cumsum(axis=0)])
    null = np.diff(BREAKS)[:-1] / BREAKS[-2]
    mean, sizes = null @ _SQUARES, groups.sum(axis=1).clip(1e-9)
    error = np.sqrt((null @ _SQUARES**2 - mean**2) / sizes) / mean
    overall = min(np.average(_SQUARES, weights=counts[:, :-1].sum(axis=0) + 1e-9), mean)
    shortfall = 1 - groups @ _SQUARES / sizes / overall
    return float(shortfall.max(where=shortfall > _CERTAIN_Z * error, initial=0))


def _marks_the_small_p(counts: np.ndarray) -> bool:
    """Whether some groups have only small p-values, and the others lack their own share of them."""
    for index, threshold in enumerate(BREAKS[: _UPPER_HALF[0] + 1]):
        below, above = counts[:, :index].sum(axis=1), counts[:, index:].sum(axis=1)
        marked = above <= 0.01 * below
        expected = above[~marked].sum() * threshold / (1 - threshold)
        if below[marked].sum() >= 5 and below[~marked].sum() < expected - _CERTAIN_Z * np.sqrt(
            expected
        ):
            return True
    return False


def _within(counts: np.ndarray, window: Window) -> np.ndarray:
    return counts[:, slice(*window)].sum(axis=1)


def _changes(
    counts: np.ndarray, first: Window, second: Window, may_fall: np.ndarray
) -> tuple[_Change, _Change]:
    """In the groups whose density falls, and in those where it rises."""
    left, right = _within(counts, first), _within(counts, second)
    left_width, right_width = (BREAKS[end] - BREAKS[start] for start, end in (first, second))
    share = right_width / (left_width + right_width)
    excess, variance = right - share * (left + right), share * (1 - share) * (left + right)
    z = excess / np.sqrt(np.maximum(variance, 1))

    def together(groups: np.ndarray) -> _Change:
        # Each group was picked for its z, so only what goes beyond chance counts.
        beyond_chance = np.sqrt(max(np.sum(z[groups] ** 2) - len(z) / 2, 0))
        ratio = right[groups].sum() / right_width / max(left[groups].sum() / left_width, 1)
        return _Change(abs(excess[groups].sum()), beyond_chance, ratio, int(groups.sum()))

    return together((z < -_NOTABLE_Z) & may_fall), together(z > _NOTABLE_Z)
