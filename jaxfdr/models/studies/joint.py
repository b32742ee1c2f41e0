"""Counting the tests by their bin in every study, the joint fit, and each test's lfdr."""

import numpy as np

from jaxfdr.estimators import gaussian
from jaxfdr.host.programs import Program, in_pieces
from jaxfdr.host.threads import in_threads
from jaxfdr.models.plain.family_fit import FamilyFit, binned, snapped, usable_and_their_cells
from jaxfdr.models.studies.own_tests import StudyTests
from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES
from jaxfdr.models.studies.pure.joint_fit import (
    StudiesTable,
    counted_floor,
    fit_counts,
    seen_overlap,
)
from jaxfdr.models.studies.pure.meta_analysis import fixed_effect
from jaxfdr.models.studies.pure.mixture import Kernels
from jaxfdr.models.studies.pure.posterior import chances_real, log_odds_of_failing
from jaxfdr.models.studies.pure.rows import BASE, ROWS_AT_ONCE, BinRows

_TESTS_AT_ONCE, _LEAST_EIGENVALUE = 2**14, 0.05
_PLAIN = 4.5  # standard errors

_seen_overlap, _fit_counts = Program(seen_overlap), Program(fit_counts, runs_long=True)
_kernels, _log_odds_of_failing = Program(Kernels.of), Program(log_odds_of_failing)
_chances_real, _fixed_effect = Program(chances_real), Program(fixed_effect)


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


class StudiesFit:
    """Its arrays have an entry for each distinct row of bins."""

    def __init__(self, tests: StudyTests) -> None:
        pairs, signed = zip(tests.models, tests.columns, strict=True), tests.signed
        bins, edges = zip(*in_threads(lambda x: study_bins(*x, signed), pairs), strict=True)
        (self.rows, self.row_of_test), self.edges = distinct_rows(list(bins)), np.array(edges)
        table, self.signed = StudiesTable.of(self.rows, self.edges, signed), signed
        seen = overlap = _seen_overlap(table, signed=signed)
        nodes = 0
        while nodes < overlap.nodes:
            nodes = int(overlap.nodes)
            self.fit = _fit_counts(table, seen, tests.at_least, nodes=nodes, signed=signed)
            overlap = self.overlap = self.fit.overlap
        self._model = self.fit.mixture, _kernels(self.edges, overlap, nodes=nodes, signed=signed)
        by_sign = self._of_rows(_log_odds_of_failing, tests.at_least)
        self.log_odds, self.is_up = by_sign.min(axis=0), by_sign.argmin(axis=0) == 0
        self.counted_fdr = counted_floor(self.fit, self.rows, self.log_odds)
        self.lfdr = np.maximum(np.exp(-np.logaddexp(0, -self.log_odds)), self.counted_fdr)

    @property
    def overlaps(self) -> bool:
        """Whether the noise of some two studies is plainly correlated."""
        return bool(
            np.abs(np.triu(self.overlap.correlation, 1)).max() > _PLAIN * self.overlap.error
        )

    def chances_real(self) -> np.ndarray:
        return self._of_rows(_chances_real).T

    def _of_rows(self, program: Program, *more: int) -> np.ndarray:
        def run(bins: np.ndarray) -> np.ndarray:
            return program(*self._model, bins, *more, signed=self.signed)

        return in_pieces(run, ROWS_AT_ONCE, self.rows.bins)

    def meta_analysis(self, estimates: np.ndarray, se: np.ndarray) -> np.ndarray:
        """A correlation under two standard errors counts as 0: most studies share nothing.

        So does a negative one, which would narrow the error.
        """
        correlation = np.array(self.overlap.correlation)
        correlation[correlation < min(2 * self.overlap.error, 1)] = 0
        # Correlations that were estimated in pairs need not fit together.
        lacking = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(correlation)[0], 0)
        correlation += lacking * np.eye(len(correlation))
        return in_pieces(lambda *x: _fixed_effect(*x, correlation), _TESTS_AT_ONCE, estimates, se)

    def z_of_rows(self) -> np.ndarray:
        """At the middle of each bin. Without signs, they are all negative."""
        middles = np.maximum((self.edges[:, 1:] + self.edges[:, :-1]) / 4, 1e-300)
        z = gaussian.quantile(middles)
        return np.take_along_axis(np.hstack([z, -z, np.nan * z[:, :1]]).T, self.rows.bins, axis=0)
