"""From usable estimates to each one's posterior, and to whose sign to trust."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfdr.estimators.moderation import moderated, variance_prior
from jaxfdr.estimators.proved import benjamini_hochberg
from jaxfdr.host.programs import Program
from jaxfdr.host.statistic import Statistic, two_sided_p
from jaxfdr.host.threads import in_spans
from jaxfdr.models.effects.estimates import Estimates
from jaxfdr.models.effects.grid import EstimateGrid
from jaxfdr.models.effects.pure import posterior, signs
from jaxfdr.models.effects.pure.model import Observed
from jaxfdr.models.effects.pure.prior import EffectsPrior, Scaling, fit_prior, fit_scaling
from jaxfdr.models.plain.evidence import fit_tally
from jaxfdr.models.plain.family_fit import FamilyFit
from jaxfdr.models.plain.settings import Settings
from jaxfdr.models.plain.tally import tally

_fit_scaling, _fit_prior = Program(fit_scaling), Program(fit_prior)
_variance_prior, _moments = Program(variance_prior), Program(posterior.moments)
_interval, _chance_beyond = Program(posterior.interval), Program(posterior.chance_beyond)


@dataclass(frozen=True, eq=False)
class EffectsFit:
    """Its answers are for the usable tests, in the caller's units."""

    grid: EstimateGrid
    prior: EffectsPrior
    converged: bool

    def moments(self) -> list[np.ndarray]:
        """The mean and the SD."""
        n = float(len(self.grid.z))
        return self._in_units(self.grid.smoothly(lambda x: _moments(self.prior, x, n)))

    def interval(self, level: float) -> list[np.ndarray]:
        n, tail = float(len(self.grid.z)), (1 - level) / 2
        return self._in_units(self.grid.smoothly(lambda x: _interval(self.prior, x, n, tail)))

    def chance_beyond(self, size: float) -> np.ndarray:
        """For a precise test it jumps from 0 to 1, so it is not interpolated."""
        size /= self.grid.unit
        return self.grid.exactly(lambda x: _chance_beyond(self.prior, x, size))[0]

    def _in_units(self, rows: list[np.ndarray]) -> list[np.ndarray]:
        for values in rows:
            values *= self.grid.se
            values *= self.grid.unit
            values += 0.0  # and not -0
        return rows


class _ErrorsFit(NamedTuple):
    grid: EstimateGrid
    cells: tuple[Observed, np.ndarray]
    scaling: Scaling


def fit_estimates(given: Estimates, as_given: EstimateGrid, n_tests: int | None) -> EffectsFit:
    """The standard errors are read as given and as moderated, and the better fit is kept."""
    readings = [_read(as_given)]
    if as_given.df is not None and len(given.se) > 2:
        se, df = moderated(given.se, given.df, fit=_variance_prior)
        readings.append(_read(EstimateGrid.given(given.values, se, df, n_tests)))
    grid, cells, scaling = max(readings, key=lambda reading: float(reading.scaling.evidence))
    prior = _fit_prior(*cells, scaling.power)
    return EffectsFit(grid, prior, bool(scaling.converged & prior.converged))


def _read(grid: EstimateGrid) -> _ErrorsFit:
    cells = grid.cells()
    return _ErrorsFit(grid, cells, _fit_scaling(*cells, grid.unit))


@dataclass(frozen=True, eq=False)
class Signs:
    """Of the usable tests."""

    p: np.ndarray
    plain: FamilyFit  # to those p-values
    null_level: float
    given: Estimates

    def by_step_up(self, level: float) -> np.ndarray:
        """What other programs would find."""
        return benjamini_hochberg(self.p, level, self.plain.n_tests)

    def proved(self, level: float) -> np.ndarray:
        p = two_sided_p(self.given.least_z(), self.given.df)
        return benjamini_hochberg(p, level, self.plain.n_tests)

    def lfsr(self) -> np.ndarray:
        lfdr = self.plain.lfdr(self.p)
        lfdr *= self.null_level / max(self.plain.null_level, 1e-300)
        return np.minimum(lfdr, 1, out=lfdr)


def fit_signs(given: Estimates, n_tests: int | None) -> Signs:
    """The tests that a filtered table lacks count as having a large p."""
    z, statistic = given.values / given.se, Statistic("p")
    p = in_spans(lambda part: two_sided_p(z[part], given.df[part]), len(z), float)
    plain = fit_tally(tally(p, statistic), statistic, Settings(n_tests=n_tests))
    unseen = (n_tests or len(p)) - len(p)
    level = signs.null_level(z, p > signs.LAMBDA, len(p), unseen, plain.null_level)
    return Signs(p, plain, float(level), given)
