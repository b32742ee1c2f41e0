"""One family's posteriors: count its tests by z and standard error, fit, and look them up."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from jaxfdr.estimators.moderation import moderated, variance_prior
from jaxfdr.estimators.student import NORMAL_FROM
from jaxfdr.host.programs import Program, in_pieces
from jaxfdr.host.threads import SPAN, in_threads, slices
from jaxfdr.models.effects.estimates import Estimates
from jaxfdr.models.effects.pure import posterior
from jaxfdr.models.effects.pure.model import MOST_RUN, Observed
from jaxfdr.models.effects.pure.prior import fit_counts
from jaxfdr.models.effects.pure.standardised import CELLS, SE_QUANTILES, Standardised

_NODES = 241, 64  # of z by standard error, for the answers
_SIZES = 512, 896, 1280, 2048  # to which the cells are padded, so that few programs compile
_AT_ONCE = 512
_SAMPLE = 2**17  # standard errors, from which their quantiles are read
_LIKE_DF = 0.02  # tests whose 1 / df differ by less share a table of answers

_fit_counts, _variance_prior = Program(fit_counts), Program(variance_prior)
_moments, _interval = Program(posterior.moments, runs_long=True), Program(posterior.interval)
_chance_beyond = Program(posterior.chance_beyond)


class Shrinkage:
    """Its answers are for the usable tests, in the caller's units."""

    def __init__(self, given: Estimates, n_tests: int | None) -> None:
        se, df = given.likely_se, None if given.df.min() >= NORMAL_FROM else given.df
        readings = [(se, df)]
        if df is not None and len(se) > 2:
            readings.append(moderated(se, df, fit=_variance_prior))
        grids = [EstimateGrid.given(given.values, *x, n_tests) for x in readings]
        sums = [grid.sums() for grid in grids]
        size = next(size for size in _SIZES if size >= max(x.shape[1] for x in sums))
        counted = [(*grid.cells(x, size), grid.unit) for grid, x in zip(grids, sums, strict=True)]
        best, self.prior = _fit_counts(*jax.tree.map(lambda *x: np.stack(x), *counted))
        self.grid, self.shows_a_filter = grids[best], bool(grids[0].gaps.show_a_filter)
        self.mean, self.sd = self._in_units(_moments)

    def interval(self, level: float) -> list[np.ndarray]:
        return self._in_units(_interval, (1 - level) / 2)

    def chance_beyond(self, size: float) -> np.ndarray:
        """For a precise test it jumps from 0 to 1, so it is not interpolated."""
        return self.grid.exactly(lambda x: _chance_beyond(self.prior, x, size / self.grid.unit))[0]

    def _in_units(self, program: Program, *more: float) -> list[np.ndarray]:
        rows = self.grid.smoothly(lambda x: program(self.prior, x, float(len(self.grid.z)), *more))
        for values in rows:
            values *= self.grid.se
            values *= self.grid.unit
            values += 0.0  # and not -0
        return rows


class EstimateGrid(Standardised):
    """The usable tests, in NumPy's arrays."""

    @classmethod
    def given(cls, values: np.ndarray, se: np.ndarray, df: Any, n_tests: int | None) -> Self:
        quantiles = np.quantile(np.sort(se)[:: len(se) // _SAMPLE + 1], SE_QUANTILES)
        least_share = len(se) / n_tests if n_tests else 1 / MOST_RUN
        return cls.of(values, se, df, quantiles, least_share)

    def sums(self) -> np.ndarray:
        """A column for each cell that has tests: their number, and their coordinates' sums."""

        def add_up(span: slice) -> np.ndarray:
            sums = np.zeros((4, np.prod(CELLS)))
            for part in slices(span):
                z, log_se, per_df = self.coordinates(part)
                if self.gaps.widths.any():
                    counted = self.gaps.leave(z, self.se[part])
                    z, log_se, per_df = (x[counted] for x in (z, log_se, per_df))
                cell = self.cell_of(z, log_se).astype(np.intp)
                sums += [np.bincount(cell, x, len(sums[0])) for x in (None, z, log_se, per_df)]
            return sums

        sums = np.sum(in_threads(add_up, slices(slice(len(self.z)), SPAN)), axis=0)
        return sums[:, sums[0] > 0]

    def cells(self, sums: np.ndarray, size: int) -> tuple[Observed, np.ndarray]:
        """The mean test of each, and how many it stands for. Spare cells stand for none."""
        counts, *totals = sums
        tests = self.observed(*(np.resize(x / counts, size) for x in totals))
        return tests, np.pad(counts, (0, size - len(counts)))

    def exactly(self, function: Callable[[Observed], np.ndarray]) -> list[np.ndarray]:
        """The rows that `function` gives, at every test."""
        return list(self._at(function, *self.coordinates()))

    def smoothly(self, function: Callable[[Observed], np.ndarray]) -> list[np.ndarray]:
        """The same, interpolated if there are many tests. The rows must be smooth in z and se."""
        if len(self.z) <= np.prod(_NODES):
            return self.exactly(function)
        if self.df is None or np.ptp(groups := np.floor(1 / self.df / _LIKE_DF)) == 0:
            return self._interpolated(function)
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        parts = [replace(self, z=self.z[x], se=self.se[x], df=self.df[x]) for x in members]
        answer = np.hstack([part.smoothly(function) for part in parts])
        return list(answer[:, np.argsort(np.concatenate(members))])

    def _interpolated(self, function: Callable[[Observed], np.ndarray]) -> list[np.ndarray]:
        nodes = self.z_axis.nodes(_NODES[0]), self.log_se_axis.nodes(_NODES[1])
        per_df = 1 if self.df is None else np.mean(1 / np.minimum(self.df, NORMAL_FROM))
        table = self._at(function, *(x.ravel() for x in np.meshgrid(*nodes, per_df, indexing="ij")))
        answer, gaps = [np.empty(len(self.z)) for _ in table], np.diff(nodes[0])

        def look_up(span: slice) -> None:
            for part in slices(span):
                z, steps = self.z[part], (_NODES[0] - 1, _NODES[1] - 1)
                down, across = self.positions(z, np.log(self.se[part]), steps)
                row, column = down.astype(np.intp), across.astype(np.intp)
                down, across = (z - nodes[0][row]) / gaps[row], across - column
                first = row * _NODES[1] + column
                for values, out in zip(table, answer, strict=True):
                    a, b, c, d = (values.take(first + x) for x in (0, 1, _NODES[1], _NODES[1] + 1))
                    top = a + across * (b - a)
                    out[part] = top + down * (c + across * (d - c) - top)

        in_threads(look_up, slices(slice(len(self.z)), SPAN))
        return answer

    def _at(
        self, function: Callable[[Observed], np.ndarray], *coordinates: np.ndarray
    ) -> np.ndarray:
        return in_pieces(lambda *x: function(self.observed(*x)), _AT_ONCE, *coordinates)
