"""The tests on a common scale: their cells, and the gaps about 0 that a filter has left.

All of it takes JAX's arrays or NumPy's.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxfdr._pytree import pytree
from jaxfdr.estimators.student import NORMAL_FROM
from jaxfdr.models.effects.pure.model import Observed
from jaxfdr.solvers.arithmetic import order_statistic

CELLS = 100, 20  # of z by standard error
SE_QUANTILES = 0.16, 0.5, 0.84
_LINEAR_Z = 3.0

_FEWEST = 5  # tests; among fewer, a gap about 0 says nothing
_ONE_IN = 200  # of each side's tests may be in the gap, as if kept by hand
_NEGLIGIBLE, _PLAIN = 0.15, 1.0  # gaps, in standard errors
_BY_CHANCE = 15  # over n: n null tests leave a gap this wide on one side once in 400 tables
_FAR = 1e6


class StretchedAxis(NamedTuple):
    """Even steps within `width` of 0, and geometric ones beyond."""

    width: Any
    start: Any
    end: Any

    @classmethod
    def around(cls, width: Any, ends: Any) -> "StretchedAxis":
        start, end = ends.__array_namespace__().arcsinh(ends / width)
        # The margins differ, so that a round number seldom lies on an edge.
        return cls(width, start - 1e-6, end + 1.7e-6)

    def position(self, values: Any, steps: int) -> Any:
        stretched = values.__array_namespace__().arcsinh(values / self.width)
        return (stretched - self.start) * (steps / (self.end - self.start))

    def nodes(self, count: int) -> np.ndarray:
        return self.width * np.sinh(np.linspace(self.start, self.end, count))


class Gaps(NamedTuple):
    """The gaps about 0 that hold no tests. Conditioning on them is right, filtered or not."""

    widths: Any  # below and above 0; a row for z, and one for the estimate. All 0 if negligible
    n: Any

    @classmethod
    def of(cls, z: Any, se: Any, kept: Any, n: Any) -> "Gaps":
        xp = z.__array_namespace__()

        def least(sizes: Any, side: Any) -> Any:
            count = xp.count_nonzero(side)
            return xp.where(count > 0, order_statistic(sizes, side, count // _ONE_IN), _FAR)

        sides = (z <= 0) & kept, (z >= 0) & kept
        widths = xp.asarray([[least(x, side) for side in sides] for x in (abs(z), abs(z * se))])
        return cls(widths * ((n >= _FEWEST) & (widths.max() >= _NEGLIGIBLE)), n)

    @property
    def show_a_filter(self) -> Any:
        """Whether chance would not leave them: a gap on both sides, or a wide one on either."""
        xp, by_chance = self.widths.__array_namespace__(), _BY_CHANCE / self.n
        on_both_sides = self.widths.min(axis=1).max() >= xp.maximum(_NEGLIGIBLE, by_chance)
        return on_both_sides | (self.widths.max() > xp.maximum(_PLAIN, by_chance))

    def leave(self, z: Any, se: Any) -> Any:
        """Which tests lie outside them."""
        of_z, of_estimate = self.widths[:, (z >= 0).astype("int32")]
        return (abs(z) >= of_z) & (abs(z * se) >= of_estimate)

    def sides(self, se: Any) -> Any:
        """A row per test: how far below and above 0 its z had to be."""
        return se.__array_namespace__().maximum(self.widths[:1], self.widths[1:] / se[:, None])


@pytree
class Standardised:
    """The standard errors are in the `unit`, which is their median."""

    z: Any
    se: Any
    df: Any  # None if the standard errors are exact
    unit: Any
    z_axis: StretchedAxis
    log_se_axis: StretchedAxis
    gaps: Gaps
    least_share: Any  # of all the tests that were run, that a filtered table can hold

    @classmethod
    def of(
        cls, estimates: Any, se: Any, df: Any, quantiles: Any, least_share: Any, kept: Any = None
    ) -> Self:
        """The `quantiles` are the SE_QUANTILES. An entry that is not `kept` repeats one that is."""
        xp, (low, unit, high) = se.__array_namespace__(), quantiles
        z, se, width = estimates / se, se / unit, xp.maximum(xp.log(high / low), 0.1)
        axes = (
            StretchedAxis.around(xp.asarray(_LINEAR_Z, z.dtype), xp.stack([z.min(), z.max()])),
            StretchedAxis.around(width, xp.log(xp.stack([se.min(), se.max()]))),
        )
        kept, n = (True, len(z)) if kept is None else (kept, kept.sum(dtype=z.dtype))
        return cls(z, se, df, unit, *axes, Gaps.of(z, se, kept, n), least_share)

    def coordinates(self, part: slice = slice(None)) -> tuple[Any, Any, Any]:
        """z, the log of the standard error, and 1 / df."""
        z, xp = self.z[part], self.z.__array_namespace__()
        per_df = xp.ones_like(z) if self.df is None else 1 / xp.minimum(self.df[part], NORMAL_FROM)
        return z, xp.log(self.se[part]), per_df

    def positions(self, z: Any, log_se: Any, steps: tuple[int, int]) -> tuple[Any, Any]:
        return self.z_axis.position(z, steps[0]), self.log_se_axis.position(log_se, steps[1])

    def cell_of(self, z: Any, log_se: Any) -> Any:
        row, column = (x.astype("int32") for x in self.positions(z, log_se, CELLS))
        return row.clip(0, CELLS[0] - 1) * CELLS[1] + column.clip(0, CELLS[1] - 1)

    def observed(self, z: Any, log_se: Any, per_df: Any) -> Observed:
        se = z.__array_namespace__().exp(log_se)
        df = None if self.df is None else 1 / per_df
        return Observed(z, se, df, self.gaps.sides(se), self.least_share)
