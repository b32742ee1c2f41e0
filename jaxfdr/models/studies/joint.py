"""Counting the tests by their bin in every study, the joint fit, and each test's lfdr."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxfdr.estimators.neighbours import RANKS, Neighbours, counted_fdr, rank_of
from jaxfdr.host.programs import Program
from jaxfdr.host.threads import in_threads, slices
from jaxfdr.models.plain.family_fit import FamilyFit, binned, snapped, usable_and_their_cells
from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES
from jaxfdr.models.studies.pure.iteration import StudyCounts, fit_patterns
from jaxfdr.models.studies.pure.meta_analysis import fixed_effect
from jaxfdr.models.studies.pure.mixture import Kernels, PatternMixture, pair_tables
from jaxfdr.models.studies.pure.overlap import NODES, Overlap, correlations, one_factor, with_hidden
from jaxfdr.models.studies.pure.posterior import chances_real, log_odds_of_failing, null_neighbours
from jaxfdr.models.studies.pure.rows import BASE, ROWS_AT_ONCE, ROWS_FITTED, BinRows

_TESTS_AT_ONCE, _LEAST_EIGENVALUE = 2**14, 0.05
_PLAIN = 4.5  # standard errors

_correlations, _one_factor = Program(correlations), Program(one_factor)
_log_odds_of_failing, _pair_tables = Program(log_odds_of_failing), Program(pair_tables)
_chances_real, _fixed_effect = Program(chances_real), Program(fixed_effect)
_null_neighbours, _counted_fdr = Program(null_neighbours), Program(counted_fdr)


def study_bins(model: FamilyFit, values: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each test's bin, and the bins' edges."""
    usable, cells = usable_and_their_cells(model, values)
    edges = snapped(model, STUDY_EDGES)
    bins, within = np.full(len(values), MISSING, np.uint8), binned(cells, edges)
    last = np.flatnonzero(np.diff(edges))[-1]
    bins[usable] = np.minimum(within, last) + BINS * signed * model.statistic.side(values[usable])
    return bins, edges


def distinct_rows(columns: list[np.ndarray]) -> tuple[BinRows, np.ndarray]:
    """And each test's row."""
    keys, size = np.zeros(len(columns[0]), np.int64), BASE ** len(columns)
    for bins in columns:
        keys *= BASE
        keys += bins
    if size <= 4 * len(keys):  # counting is far faster than sorting
        counts = np.bincount(keys, minlength=size)
        distinct, index = np.flatnonzero(counts), (np.cumsum(counts > 0) - 1)[keys]
        counts = counts[distinct]
    else:
        distinct, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    digits = distinct[:, None] // BASE ** np.arange(len(columns), dtype=np.int64)[::-1] % BASE
    return BinRows(digits.astype(np.int32), counts.astype(float)), index


def _fit_rows(edges: Any, overlap: Any, rows: Any, counts: Any, *, nodes: int, signed: bool) -> Any:
    kernels = Kernels.of(edges, overlap, nodes, signed)
    return kernels, *fit_patterns(StudyCounts(kernels, rows, counts), signed)


_fit = Program(_fit_rows, scatters=True)


@dataclass(frozen=True, eq=False)
class StudiesFit:
    rows: BinRows
    row_of_test: np.ndarray
    overlap: Overlap
    correlation_error: float
    kernels: Kernels
    mixture: PatternMixture
    signed: bool
    converged: bool
    lfdr: np.ndarray  # of each distinct row
    is_up: np.ndarray
    ranks: np.ndarray
    counted_fdr: np.ndarray
    neighbours: Neighbours
    edges: np.ndarray  # of each study's bins

    @property
    def overlaps(self) -> bool:
        """Whether the noise of some two studies is plainly correlated."""
        largest = np.abs(np.triu(self.overlap.correlation, 1)).max()
        return bool(largest > _PLAIN * self.correlation_error)

    def chances_real(self) -> np.ndarray:
        """Of each distinct row, by study."""

        def of(rows: np.ndarray) -> np.ndarray:
            return _chances_real(self.mixture, self.kernels, rows, signed=self.signed).T

        return _in_pieces(of, ROWS_AT_ONCE, self.rows.bins).T

    def meta_analysis(self, estimates: np.ndarray, se: np.ndarray) -> np.ndarray:
        """A correlation under two standard errors counts as 0: most studies share nothing.

        So does a negative one, which would narrow the error.
        """
        correlation = np.array(self.overlap.correlation)
        correlation[correlation < min(2 * self.correlation_error, 1)] = 0
        # Correlations that were estimated in pairs need not fit together.
        lacking = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(correlation)[0], 0)
        correlation += lacking * np.eye(len(correlation))
        return _in_pieces(lambda *x: _fixed_effect(*x, correlation), _TESTS_AT_ONCE, estimates, se)

    def z_of_rows(self) -> np.ndarray:
        """At the middle of each bin. Without signs, they are all negative."""
        middles = np.maximum((self.edges[:, 1:] + self.edges[:, :-1]) / 4, 1e-300)
        z = np.vectorize(NormalDist().inv_cdf)(middles)
        return np.take_along_axis(np.hstack([z, -z, np.nan * z[:, :1]]).T, self.rows.bins, axis=0)


def fit_jointly(models: list[FamilyFit], columns: list[np.ndarray], at_least: int) -> StudiesFit:
    # Were the nulls all on one side, their signs would always agree.
    signed = all(model.null_shares.max() < 0.9 for model in models)
    counted = in_threads(lambda x: study_bins(*x, signed), zip(models, columns, strict=True))
    rows, row_of_test = distinct_rows([x for x, _ in counted])
    fitted, edges = rows.thinned(ROWS_FITTED), np.array([x for _, x in counted])

    def fit_given(overlap: Overlap) -> tuple[Kernels, PatternMixture, bool]:
        nodes = next((x for x in NODES if x >= overlap.nodes), NODES[-1])
        return _fit(edges, overlap, *fitted, nodes=nodes, signed=signed)

    tables = rows.cross_tables()
    seen, error = _correlations(tables, edges, signed=signed)
    kernels, mixture, converged = fit_given(overlap := _one_factor(seen, error))
    tables = _pair_tables(
        mixture, kernels, tables[:, :MISSING, :MISSING].sum((1, 2)), signed=signed
    )
    raised = with_hidden(seen, _correlations(tables, edges, signed=signed)[0])
    if np.any(raised != seen):
        kernels, mixture, converged = fit_given(overlap := _one_factor(raised, error))

    def score(bins: np.ndarray) -> np.ndarray:
        return _log_odds_of_failing(mixture, kernels, bins, at_least, signed=signed)

    def count(study: int) -> Neighbours:
        stand_ins, window = rows.stand_ins(study, edges, signed)
        return _null_neighbours(
            mixture, kernels, *stand_ins, study, window, at_least, signed=signed
        )

    by_sign = _in_pieces(score, ROWS_AT_ONCE, rows.bins)
    log_odds = np.where(rows.studies < at_least, np.inf, by_sign.min(axis=0))
    neighbours = Neighbours(*np.sum(in_threads(count, range(len(models))), axis=0))
    ranks = rank_of(log_odds)
    floor = _counted_fdr(neighbours, np.bincount(ranks, rows.counts, RANKS))[ranks]
    lfdr, is_up = np.maximum(np.exp(-np.logaddexp(0, -log_odds)), floor), by_sign.argmin(0) == 0
    return StudiesFit(
        rows,
        row_of_test,
        overlap,
        float(error),
        kernels,
        mixture,
        signed,
        bool(converged),
        lfdr,
        is_up,
        ranks,
        floor,
        neighbours,
        edges,
    )


def _in_pieces(function: Callable[..., np.ndarray], size: int, *tables: np.ndarray) -> np.ndarray:
    """So many rows at a time, so that one program serves. The answer has a column for each."""

    def run(part: slice) -> np.ndarray:
        padded = (np.resize(x[part], (size, x.shape[1])) for x in tables)
        return function(*padded)[:, : part.stop - part.start]

    return np.hstack(in_threads(run, slices(slice(len(tables[0])), size)))
