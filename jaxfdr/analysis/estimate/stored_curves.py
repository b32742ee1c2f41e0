"""A model's curves, kept at no more edges of the cells than its tests need."""

from typing import NamedTuple, Self

import numpy as np

from jaxfdr.analysis.count.tally import look_up, position
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.smoothing.cells import CELLS

ALL_EDGES = np.arange(CELLS + 1)
# Between these edges, a straight line is within a percent or so of any fitted curve.
_IS_ALWAYS = (ALL_EDGES % 64 == 0) | np.isin(ALL_EDGES, np.geomspace(1, CELLS, 160).astype(int))
_STEP = 0.01  # a relative bend that marks a step in a curve, whose two sides are kept
_SMALL = 1_000  # tests; with more, most edges would be kept anyway


class StoredCurves(NamedTuple):
    """A row per side. They are exact wherever the family has a test."""

    edges: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, curves: np.ndarray, counts: np.ndarray) -> Self:
        """`counts` has the family's tests per side and cell."""
        if not is_small(counts.sum()):
            return cls(ALL_EDGES, curves)
        bends = np.any(np.abs(np.diff(curves, 2)) > _STEP * curves[:, 1:-1], axis=0)
        edges = edges_to_keep(np.flatnonzero(counts.any(axis=0)), 1 + np.flatnonzero(bends))
        return cls(edges, curves[:, edges])

    def alike(self, curves: np.ndarray) -> Self:
        """Other curves, kept at the same edges."""
        return self._replace(
            values=curves if len(self.edges) == len(ALL_EDGES) else curves[:, self.edges]
        )

    def in_full(self) -> np.ndarray:
        if len(self.edges) == len(ALL_EDGES):
            return self.values
        return np.array([np.interp(ALL_EDGES, self.edges, row) for row in self.values])

    def look_up(
        self, values: np.ndarray, statistic: Statistic, positions: np.ndarray | None = None
    ) -> np.ndarray:
        if len(self.edges) == len(ALL_EDGES) or not is_small(len(values)):
            return look_up(values, statistic, self.in_full(), positions)
        at = position(statistic.to_p(values))
        sides = [np.interp(at, self.edges, row) for row in self.values]
        return (
            np.where(statistic.side(values), sides[1], sides[0]) if statistic.signed else sides[0]
        )


def is_small(tests: float) -> bool:
    return tests <= _SMALL


def edges_to_keep(occupied: np.ndarray, at_steps: np.ndarray) -> np.ndarray:
    kept = _IS_ALWAYS.copy()
    kept[occupied] = kept[occupied + 1] = kept[at_steps] = True
    return kept.nonzero()[0].astype(np.int16)
