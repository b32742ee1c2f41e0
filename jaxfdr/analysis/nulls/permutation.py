"""One family's null from its relabellings, and reading values against it."""

import math
from dataclasses import dataclass, field

import numpy as np

from jaxfdr.analysis.nulls.estimated import EstimatedNull
from jaxfdr.analysis.settings import CONFIDENCE
from jaxfdr.estimators.pi0_limits import Z_95

_FEWEST_IN_TAIL = 5  # of all relabellings together; beyond them the null is extrapolated
_NOTABLE = 1.5  # a factor on p that the summary mentions


@dataclass(frozen=True, eq=False)
class SideNull:
    edges: np.ndarray  # of the raw p
    through: np.ndarray  # each relabelling's tests up to each edge, given the observed centre

    @property
    def cdf(self) -> np.ndarray:
        """As for a permutation p-value, the observed test counts as one of the null's."""
        total = self.through.sum(axis=0)
        return (total + 1) / (total[-1] + 1)

    def calibrate(self, p: np.ndarray) -> np.ndarray:
        """The null's CDF, which is a straight line on a log-log plot beyond the data."""
        # Only where the count has risen, so that a stretch without nulls ties no tests.
        counts, known = np.unique(np.floor(self.through.sum(axis=0) + 1e-6), return_index=True)
        known = known[counts >= _FEWEST_IN_TAIL]
        if len(known) < 2:
            return np.where(np.isnan(p), p, 1.0)
        x, y = np.log(self.edges[known]), np.log(self.cdf[known])
        later = min(np.searchsorted(y, y[0] + math.log(100)), len(y) - 1)
        slope = min((y[later] - y[0]) / (x[later] - x[0]), 1)
        x, y = np.append(x[0] - 800, x), np.append(y[0] - 800 * slope, y)
        on_log_scales = np.exp(np.interp(np.log(np.maximum(p, 5e-324)), x, y))
        # Where the null sets in steeply, that line sags far under the chord.
        return np.maximum(on_log_scales, np.interp(p, self.edges[known], self.cdf[known], left=0))

    def relative_counts(self, calibrated: float) -> np.ndarray:
        """Each relabelling's tests up to this calibrated p, over their mean."""
        mean = self.through.mean(axis=0)
        at = np.interp(calibrated * mean[-1], mean, np.arange(len(mean)))
        left = min(int(at), len(mean) - 2)
        below, above = self.through[:, left], self.through[:, left + 1]
        counts = below + (at - left) * (above - below)
        return counts / max(counts.mean(), 1e-300)


@dataclass(frozen=True, eq=False, kw_only=True)
class PermutationNull(EstimatedNull):
    sides: list[SideNull] = field(repr=False)

    @property
    def relabellings(self) -> int:
        return len(self.sides[0].through)

    def calibrate(self, p: np.ndarray, side: int) -> np.ndarray:
        return self.sides[side].calibrate(p)

    def excess_in_tail(self, p: np.ndarray, side: int) -> np.ndarray:
        """It is for correlation, and so counts only what goes beyond chance."""
        null = self.sides[side]
        mean = null.through.mean(axis=0)
        by_chance = np.maximum(mean + Z_95 * np.sqrt(mean), 1)
        factor = np.maximum(upper_quantile(null.through) / by_chance, 1)
        return np.interp(p, null.cdf, np.maximum.accumulate(factor[::-1])[::-1])

    def excess_in_centre(self) -> float:
        upper_half, n = np.zeros(self.relabellings), 0.0
        for side in self.sides:
            sizes = side.through[:, -1]
            upper_half += sizes - side.relative_counts(0.5) * sizes.mean() / 2
            n += sizes.mean()
        by_chance = (n - Z_95 * math.sqrt(n)) / 2
        return max(by_chance / max(-float(upper_quantile(-upper_half)), 1), 1)

    def describe(self) -> str | None:
        ratio = np.mean([side.calibrate(np.array(0.01)) for side in self.sides]) / 0.01
        if 1 / _NOTABLE < ratio < _NOTABLE:
            return None
        null, worth = ("wider", "less") if ratio > 1 else ("narrower", "more")
        return f"The permutations put the null {null} than the test does: p counts for {worth}."


def upper_quantile(draws: np.ndarray) -> np.ndarray:
    """Along the first axis, what one more draw stays within 95 times in 100."""
    rank = math.ceil(CONFIDENCE * (len(draws) + 1) - 1e-9)
    return np.sort(draws, axis=0)[min(rank, len(draws)) - 1]
