"""From usable estimates and standard errors to the fitted prior, and each test's posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis.effects.estimates import two_sided_p
from jaxfdr.analysis.effects.grid import Grid
from jaxfdr.analysis.effects.selection import Selection, selection_of
from jaxfdr.analysis.runtime.programs import Program
from jaxfdr.estimators.effects import posterior
from jaxfdr.estimators.effects.model import Noise, Prior
from jaxfdr.estimators.effects.prior import fit_prior
from jaxfdr.estimators.effects.standard_errors import student, variance_prior

_RANKS = 2_000  # at which the Benjamini-Hochberg value is worked out; they include the first 100

_fit_prior, _student = Program(fit_prior), Program(student)
_variance_prior = Program(variance_prior)
_summarise, _interval = Program(posterior.summarise), Program(posterior.interval)
_chance_beyond = Program(posterior.chance_beyond)


@dataclass(frozen=True, eq=False)
class EffectsFit:
    """Its answers are for the usable tests, in the caller's units."""

    grid: Grid
    prior: Prior
    noise: Noise
    selection: Selection
    evidence: float
    df: float  # with those that the standard errors borrowed from each other

    def summaries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the SD and the lfsr."""

        def smooth_rows(tests: Any) -> np.ndarray:
            rows = _summarise(self.prior, tests, self.noise)
            return np.vstack([rows[:2], np.log(np.maximum(rows[2:], 1e-300))])

        rows = self.grid.smoothly(smooth_rows)
        lfsr = np.minimum(rows[2], rows[3], out=rows[2])
        np.exp(np.minimum(lfsr, 0, out=lfsr), out=lfsr)
        return self._in_units(rows[0]), self._in_units(rows[1]), lfsr

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        ends = self.grid.smoothly(lambda x: _interval(self.prior, x, self.noise, (1 - level) / 2))
        return self._in_units(ends[0]), self._in_units(ends[1])

    def chance_beyond(self, size: float) -> np.ndarray:
        """For a precise test it jumps from 0 to 1, so it is not interpolated."""
        size /= self.grid.unit
        return self.grid.exactly(lambda x: _chance_beyond(self.prior, x, self.noise, size))[0]

    def least_q(self) -> float:
        """The smallest Benjamini-Hochberg value: Simes's p-value for "all is noise"."""
        n = len(self.grid.z)
        ranks = np.unique(np.geomspace(1, n, _RANKS).round().astype(int))
        p = two_sided_p(np.sort(np.abs(self.grid.z))[n - ranks], self.df)
        return float(np.min(n * p / ranks))

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        values *= self.grid.se
        values *= self.grid.unit
        return np.add(values, 0.0, out=values)  # and not -0


def fit_estimates(estimates: np.ndarray, se: np.ndarray, df: float) -> EffectsFit:
    fits = (_fit(estimates, *reading) for reading in _readings(se, df))
    return max(fits, key=lambda fit: fit.evidence)


def _readings(se: np.ndarray, df: float) -> Iterator[tuple[np.ndarray, float]]:
    """The standard errors as they are, and shrunk toward each other, each with its df.

    Raw ones must be shrunk. Those of limma are already, and only the estimates can tell which.
    """
    yield se, df
    if math.isfinite(df) and len(se) > 2:
        unit = np.exp(np.log(se).mean())
        spread = float(np.var(2 * np.log(se / unit), ddof=1))
        prior_df, scale = map(float, _variance_prior(0.0, spread, float(len(se)), df))
        yield (
            unit * np.sqrt((prior_df * scale + df * (se / unit) ** 2) / (prior_df + df)),
            prior_df + df,
        )


def _fit(estimates: np.ndarray, se: np.ndarray, df: float) -> EffectsFit:
    grid = Grid.of(estimates, se)
    selection = selection_of(grid.z, grid.se)
    mixture: Any = _student(df) if math.isfinite(df) else (np.ones(1), np.zeros(1))
    noise = Noise(mixture[0], mixture[1], selection.gaps)
    tests, counts = grid.cells(selection.counted)
    prior, evidence = _fit_prior(tests, counts, noise)
    evidence = float(evidence) - counts.sum() * math.log(grid.unit)
    return EffectsFit(grid, prior, noise, selection, evidence, df)
