"""What the empirical and the permutation null have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxfdr.analysis.count.resolution import Resolution
from jaxfdr.analysis.inputs.statistic import Statistic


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
