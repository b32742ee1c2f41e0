"""A pooled fit whose tests' odds are shifted by their covariates, a block of tests at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxfdr.estimators.neighbours import RANKS, Neighbours, rank_of
from jaxfdr.host.programs import Program
from jaxfdr.host.threads import in_threads, slices
from jaxfdr.models.plain.family_fit import (
    FamilyFit,
    binned,
    cross_count,
    snapped,
    usable_and_their_cells,
)
from jaxfdr.models.pooling.pool import Pool, PooledRule, scored
from jaxfdr.models.pooling.pure import covariate_shifts
from jaxfdr.models.pooling.pure.covariate_shifts import ShiftedTests
from jaxfdr.models.pooling.pure.kinds import BINS, PLACE_EDGES, Places, fine, places_of_cells
from jaxfdr.models.pooling.pure.posterior import STAND_IN_FROM
from jaxfdr.smoothing.cells import CELLS

_BLOCK, _MOST_STAND_INS = 2**13, 2**19
_family_factors = Program(covariate_shifts.family_factors)
_shifted_log_odds = Program(covariate_shifts.shifted_log_odds)
_tie_to_total = Program(covariate_shifts.tie_to_total)
_count_stand_ins = Program(covariate_shifts.count_stand_ins)


class PriorShifts(NamedTuple):
    """What the covariates say. Tests with like covariates share a row."""

    rows: np.ndarray  # of each test
    share: np.ndarray  # of real effects in each row
    strength: np.ndarray  # what each row adds to the log likelihood ratio, in each of our bins


@dataclass(frozen=True, eq=False)
class ShiftedRule:
    """From `tests` on, an entry per family."""

    pooled: PooledRule  # its floors and neighbours are those with covariates
    shift: np.ndarray  # of each bin's log odds
    tests: np.ndarray
    shares: np.ndarray
    factors: np.ndarray  # over the mean of the rows' shares

    def block(self, codes: np.ndarray, rows: np.ndarray, prior: PriorShifts) -> ShiftedTests:
        codes, rows = np.resize(codes, _BLOCK), np.resize(rows, _BLOCK)
        return ShiftedTests(
            self.pooled.fit.log_odds[codes],
            self.shares[codes],
            1 / self.tests[codes].clip(1),
            self.factors[codes] * prior.share[rows],
            prior.strength[rows],
        )

    def prior_share(self, codes: np.ndarray, prior: PriorShifts) -> np.ndarray:
        moved = self.shares[codes] * self.factors[codes] * prior.share[prior.rows]
        return np.minimum(moved, np.maximum(self.shares[codes], fine().shares.max()))

    def log_odds(self, codes: np.ndarray, cells: np.ndarray, prior: PriorShifts) -> np.ndarray:
        left, right, fraction = places_of_cells(edges := self.pooled.edges)

        def of_block(part: slice) -> np.ndarray:
            table = _shifted_log_odds(self.block(codes[part], prior.rows[part], prior), edges)
            table = np.maximum.accumulate(table + self.shift, axis=1)
            cell = np.minimum(cells[part], CELLS - 1)
            low, high = (table[np.arange(len(cell)), side[cell]] for side in (left, right))
            return low + fraction[cell] * (high - low)

        return np.concatenate([[], *in_threads(of_block, slices(slice(len(codes)), _BLOCK))])


def shifted_pool(
    pool: Pool, model: FamilyFit, values: np.ndarray, prior: PriorShifts
) -> tuple[Pool, ShiftedRule]:
    """`prior` has the rows of the usable tests. Which families hold effects stays as it was."""
    assert pool.families.codes is not None
    usable, cells = usable_and_their_cells(model, values)
    codes, pooled = pool.families.codes[usable], pool.rule
    size, edges, bins = len(pooled.fit.log_odds), pooled.edges, binned(cells, pooled.edges)
    tests, shares = np.bincount(codes, minlength=size).astype(float), np.zeros(size)
    shares[: len(pool.n)] = np.nan_to_num(1 - pool.pi0)
    mean = max(prior.share[prior.rows].mean(), 1e-300)
    weights = np.bincount(codes, prior.share[prior.rows] / mean, size)
    factors = _family_factors(tests, shares, weights) / mean
    rule = ShiftedRule(pooled, np.zeros(BINS), tests, shares, factors)

    counts = cross_count(rank_of(rule.log_odds(codes, cells, prior)), bins, RANKS, BINS)
    nulls = min(model.null_level, len(codes)) * np.diff(edges)
    rule = replace(rule, shift=_tie_to_total(counts, nulls))

    large = np.flatnonzero(edges[bins + 1] > STAND_IN_FROM)
    stride = len(large) // _MOST_STAND_INS + 1
    stand_ins = large[np.lexsort((prior.rows[large], codes[large]))][stride // 2 :: stride]
    places = Places.between(snapped(model, PLACE_EDGES), edges)

    def count(part: slice) -> Neighbours:
        own = stand_ins[part]
        block = rule.block(codes[own], prior.rows[own], prior)._replace(
            log_odds=pooled.fit.if_moved[np.resize(codes[own], _BLOCK)], own_part=np.zeros(_BLOCK)
        )
        weights = float(stride) * (np.arange(_BLOCK) < len(own))
        return _count_stand_ins(block, rule.shift, weights, edges, places)

    parts = in_threads(count, slices(slice(len(stand_ins)), _BLOCK))
    neighbours = Neighbours(*np.array(parts).reshape(-1, 2, RANKS).sum(axis=0))
    pooled = replace(pooled, fit=pooled.fit._replace(neighbours=neighbours))
    pool = scored(model, values, pool.families, pooled, usable, rule.log_odds(codes, cells, prior))
    return pool, replace(rule, pooled=pool.rule)
