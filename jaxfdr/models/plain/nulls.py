"""A null that is estimated, and the empirical null of a family's z-scores or p-values."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxfdr.estimators.empirical_null import assess_null
from jaxfdr.estimators.pi0_limits import Z_95
from jaxfdr.host.programs import Program
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.plain.histogram import Histogram
from jaxfdr.models.plain.intervals import count_intervals
from jaxfdr.models.plain.resolution import PRINTED_SCALES, Resolution

_Z = PRINTED_SCALES["z"]
_Z_EDGES = np.linspace(0, 6, 4097)
_MISFIT = 3  # standard errors
_HOLLOW = 0.05  # per √test; a Bonferroni p-value, capped at 1, gives about 0.13
_assess_null = Program(assess_null)


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatedNull(Statistic, ABC):
    """A way to read values that makes the null's valid. Its two factors go into the bounds."""

    resolution: Resolution  # of the raw values
    is_calibrated: ClassVar[bool] = True

    @abstractmethod
    def calibrate(self, p: np.ndarray, side: int) -> np.ndarray:
        """From the raw p to the null's chance of one as small."""

    @abstractmethod
    def excess_in_centre(self) -> float:
        """The factor by which the null's error may thin the upper half of p."""

    @abstractmethod
    def excess_in_tail(self, p: np.ndarray, side: int) -> np.ndarray:
        """The factor by which it may raise the nulls up to each calibrated p."""

    def describe(self) -> str | None:
        """A sentence for the summary."""
        return None

    @property
    def floor(self) -> float | None:
        """The calibrated p up to which values are censored."""
        limit = max(self.resolution.zero, self.resolution.floor)
        end = min(float(self.calibrate(np.array(limit), side)) for side in range(1 + self.signed))
        return end if limit and end < 1 else None

    def to_p(self, values: np.ndarray) -> np.ndarray:
        """A rounded value stands at its interval's upper end, as a discrete test's p does."""
        sides = self.side(values)
        p = self.resolution.bounds(self.raw_p(values), sides)[1]
        if not self.signed:
            return self.calibrate(p, 0)
        return np.where(sides, self.calibrate(p, 1), self.calibrate(p, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalNull(EstimatedNull):
    sd_error: float
    tail_share: float

    def calibrate(self, p: np.ndarray, side: int) -> np.ndarray:
        """The raw p of a z-score is under this null already, and that of a p-value is not."""
        if not self.signed:
            return _narrowed(p, 1 / self.sd)
        return np.maximum(p, self.tail_share * _narrowed(p, self.sd)) if self.sd < 1 else p

    def excess_in_centre(self) -> float:
        return math.exp(Z_95 * self.sd_error)

    def excess_in_tail(self, p: np.ndarray, side: int) -> np.ndarray:
        p = np.maximum(p, 1e-300)
        return _narrowed(p, 1 / self.excess_in_centre()) / p

    def describe(self) -> str | None:
        if not self.signed:
            return f"The null's inflation factor is {self.sd**2:.3f}, taking p as two-sided."
        kept = f"Some nulls may be wider, so p is at least {self.tail_share:.2g} of that at SD 1."
        return kept if self.sd < 1 else None


def _narrowed(p: np.ndarray, factor: float) -> np.ndarray:
    """The two-sided p of the z-score times this factor."""
    return np.where(p == 0, 0, _Z.to_p(factor * _Z.from_p(p.ravel()).reshape(p.shape)))


def empirical_null_of(
    values: np.ndarray, theoretical: Statistic, floor: float | None
) -> NormalNull | None:
    """None if no normal distribution describes the centre."""
    values = values[~np.isnan(values)]
    if len(values) < 20:
        return None
    reading = theoretical
    if theoretical.signed:
        first, third = np.quantile(values.clip(-1e9, 1e9), [0.25, 0.75])
        # A normal sample of one sign keeps well away from 0, but absolute values do not.
        if (values.min() >= 0 or values.max() <= 0) and min(abs(first), abs(third)) < third - first:
            return None
        reading = replace(theoretical, sd=max(1.0, float(abs(first)), float(abs(third))))
    intervals = count_intervals(values, reading, floor)
    halves = [_by_size_of_z(side.histogram) for side in intervals.sides]
    centres = reading.sd * (_Z_EDGES[1:] + _Z_EDGES[:-1]) / 2
    counts = np.append(halves[0][::-1], halves[-1]) * len(halves) / 2
    null, assessment = _assess_null(np.append(-centres[::-1], centres), counts)
    # Giving up a wider null makes the answer bolder. So that takes a plain hollow in the centre,
    # as capped and discrete tests leave, and not the slight misfit that enough tests always show.
    is_hollow = assessment.misfit < -max(_MISFIT, _HOLLOW * math.sqrt(counts.sum()))
    if not null.converged or is_hollow or (null.sd < 1 and not abs(assessment.misfit) < _MISFIT):
        return None
    resolution, mean, sd = intervals.resolution, float(null.mean), float(null.sd)
    if not theoretical.signed:  # as in genomic control, p-values are never made smaller
        mean, sd = 0.0, max(sd, 1.0)
    elif resolution.scale == "z":
        resolution = replace(resolution, null=(mean, sd))
    else:
        resolution = Resolution(floor=resolution.floor)
    return NormalNull(
        theoretical.name,
        mean,
        sd,
        resolution=resolution,
        sd_error=float(assessment.sd_error),
        tail_share=float(assessment.tail_share),
    )


def _by_size_of_z(histogram: Histogram) -> np.ndarray:
    """Without a pile at z = 0: a row that could not be tested says nothing about the null."""
    if histogram.n and histogram.upper[-1] == 1:
        start, counts = histogram.lower[-1], histogram.counts.copy()
        counts[-1] = min(counts[-1], histogram.density(0.8 * start - 1e-9, start) * (1 - start))
        histogram = replace(histogram, counts=counts)
    return histogram.between(np.append(0, _Z.to_p(_Z_EDGES[-2::-1])))[::-1]
