"""All families' tests, counted for the pure fit that pools them, and scored by it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxfdr.estimators import proved
from jaxfdr.estimators.neighbours import rank_of
from jaxfdr.estimators.pi0_limits import pi0_upper
from jaxfdr.host.families import Grouping
from jaxfdr.host.programs import Program
from jaxfdr.host.threads import in_spans, in_threads, slices
from jaxfdr.host.values import aligned
from jaxfdr.models.plain.family_fit import (
    FamilyFit,
    binned,
    cells_of_p,
    cross_count,
    snapped,
    usable_and_their_cells,
)
from jaxfdr.models.pooling.pure.kinds import (
    BINS,
    FAMILY_EDGES,
    PLACE_EDGES,
    Places,
    places_of_cells,
)
from jaxfdr.models.pooling.pure.posterior import BLOCK, PooledFit, PooledRates, fit_counts
from jaxfdr.models.pooling.pure.weights import family_weights
from jaxfdr.smoothing.cells import CELLS

_fit_counts, _family_weights = Program(fit_counts), Program(family_weights)


@dataclass(frozen=True, eq=False)
class PooledRule:
    """What it takes to score a test of one of the fitted families. It holds none of their tests."""

    labels: list[Any]
    edges: np.ndarray
    fit: PooledFit
    rates: Any = None  # the PooledRates, once the tests have been ranked

    def log_odds(self, codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
        left, right, fraction = places_of_cells(self.edges)

        def look_up(part: slice) -> np.ndarray:
            cell, row = np.minimum(cells[part], CELLS - 1), codes[part] * np.intp(BINS)
            low, high = (self.fit.log_odds.take(row + side.take(cell)) for side in (left, right))
            return low + fraction.take(cell) * (high - low)

        return in_spans(look_up, len(codes), float)

    def codes_of(self, by: Any, given: Any) -> np.ndarray:
        """-1 for a family that the fit did not see."""
        new = Grouping.of(np.shape(given), aligned("by", by, given), None)
        places = {label: place for place, label in enumerate(self.labels)}
        return np.array([places.get(label, -1) for label in new.labels])[new.codes]

    def lfdr(self, model: FamilyFit, values: np.ndarray, by: Any, given: Any) -> np.ndarray:
        """Of the flat `values`, as `given`. A family that the fit did not see says nothing."""
        codes = self.codes_of(by, given)
        lfdr, seen = model.lfdr(values), (codes >= 0) & ~np.isnan(values)
        log_odds = self.log_odds(codes[seen], usable_and_their_cells(model, values[seen])[1])
        lfdr[seen] = self.rates.of_tests(log_odds, model.upper_ends(values[seen]))[0]
        return lfdr


@dataclass(frozen=True, eq=False)
class Pool:
    """From `family_lfdr` on, an entry per family. One without a usable value has NaN."""

    families: Grouping
    rule: PooledRule
    lfdr: np.ndarray  # of each test in the flattened input
    counted_fdr: np.ndarray
    ranks: np.ndarray
    family_lfdr: np.ndarray
    family_q: np.ndarray
    n: np.ndarray
    pi0: np.ndarray
    pi0_upper: np.ndarray

    def total(self, per_test: np.ndarray) -> np.ndarray:
        """The sum over each family."""
        assert self.families.codes is not None
        return np.bincount(self.families.codes, per_test.ravel(), len(self.n))


def family_learner(
    p: np.ndarray, families: Grouping, level: float, within: Sequence[np.ndarray]
) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
    """The folds, and each one's weights. Nothing of the pooled fit goes into them.

    Each family is dealt over the folds, in the order of the columns `within`.
    """
    assert families.codes is not None
    # The codes follow the rows, which may be sorted by p.
    codes = np.argsort(np.argsort(list(map(str, families.labels))))[families.codes]
    folds, rows = proved.folds_of([codes, *within], p), _padded(len(families.labels))
    sizes = np.bincount(codes, ~np.isnan(p), rows)

    def learn(fold: int) -> np.ndarray:
        censored, where = proved.for_learning(p, folds, fold, level)
        bins = binned(cells_of_p(censored[where]), FAMILY_EDGES)
        return _family_weights(cross_count(codes[where], bins, rows, BINS), sizes, level)[codes]

    return folds, learn


def _padded(families: int) -> int:
    """A power of 2, so that few sizes compile."""
    return max(BLOCK, 1 << (families - 1).bit_length())


def pool_families(model: FamilyFit, values: np.ndarray, families: Grouping) -> Pool:
    """`model` is one fit to all the `values`. It says how they were rounded."""
    assert families.codes is not None
    usable, cells = usable_and_their_cells(model, values)
    codes, size = families.codes[usable], len(families.labels)
    edges = snapped(model, FAMILY_EDGES)
    rows = _padded(size)
    counts = cross_count(codes, binned(cells, edges), rows, BINS)
    places = Places.between(snapped(model, PLACE_EDGES), edges)
    share = min(model.null_level / counts.sum(), 1.0)
    least_p = _least_of_each(model.upper_ends(values[usable]), codes, rows)
    rule = PooledRule(families.labels, edges, _fit_counts(counts, least_p, edges, places, share))
    return scored(model, values, families, rule, usable, rule.log_odds(codes, cells))


def _least_of_each(p: np.ndarray, codes: np.ndarray, families: int) -> np.ndarray:
    np.fmin.at(least := np.full(families, np.nan), codes, p)
    return least


def scored(
    model: FamilyFit,
    values: np.ndarray,
    families: Grouping,
    rule: PooledRule,
    usable: Any,
    log_odds: np.ndarray,
) -> Pool:
    """From the `log_odds` of the usable tests to their lfdr, and to that of the families."""
    assert families.codes is not None
    codes, size = families.codes[usable], len(families.labels)
    p, fit, ranks = model.upper_ends(values[usable]), rule.fit, np.zeros(len(values), np.int16)
    n, above_half = np.bincount(codes, minlength=size), np.bincount(codes, p > 0.5, size)
    ranks[usable], least_p = rank_of(log_odds), _least_of_each(p, codes, len(fit.family_q))
    histogram, tests = model.histogram, model.tests_run
    least_q = min(float(np.min(tests * histogram.upper / np.cumsum(histogram.counts))), 1)
    rates = PooledRates.of(fit, log_odds, np.ones(len(p)), least_q, tests)
    if model.is_withheld:
        rates = rates._replace(least_q=1.0, log_e_value=0.0)
    rule, (lfdr, counted) = replace(rule, rates=rates), np.full((2, len(values)), np.nan)
    parts = in_threads(lambda part: rates.of_tests(log_odds[part], p[part]), slices(slice(len(p))))
    lfdr[usable], counted[usable] = np.concatenate(parts, axis=1)

    family_lfdr, family_q = (
        rates.limited(x, least_p)[:size] for x in (fit.family_lfdr, fit.family_q)
    )
    pi0 = np.bincount(codes, lfdr[usable], size) / np.where(n, n, np.nan)
    upper = np.maximum(pi0_upper(above_half, n.clip(1), 0.5), pi0)
    return Pool(families, rule, lfdr, counted, ranks, family_lfdr, family_q, n, pi0, upper)
