"""A model's curves, kept at no more edges of the cells than its tests need."""

from typing import NamedTuple, Self

import numpy as np

from jaxfdr.smoothing.cells import CELLS

_ALL = np.arange(CELLS + 1)
# Between these edges, a straight line is within a percent or so of any fitted curve.
_ALWAYS = np.union1d(_ALL[::64], np.geomspace(1, CELLS, 160).astype(int))
_STEP = 0.01  # a relative bend that marks a step in a curve, whose two sides are kept
_SMALL = 1_000  # tests; with more, most edges would be kept anyway


class StoredCurves(NamedTuple):
    """A row per side. They are exact wherever the family has a test."""

    edges: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, curves: np.ndarray, counts: np.ndarray) -> Self:
        """`counts` has the family's tests per side and cell."""
        if counts.sum() > _SMALL:
            return cls(_ALL, curves)
        kept = np.zeros(CELLS + 1, bool)
        occupied = np.flatnonzero(counts.any(axis=0))
        kept[_ALWAYS] = kept[occupied] = kept[occupied + 1] = True
        kept[1:-1] |= np.any(np.abs(np.diff(curves, 2)) > _STEP * curves[:, 1:-1], axis=0)
        edges = np.flatnonzero(kept).astype(np.int16)
        return cls(edges, curves[:, edges])

    def alike(self, curves: np.ndarray) -> Self:
        """Other curves, kept at the same edges."""
        return self._replace(
            values=curves if len(self.edges) == len(_ALL) else curves[:, self.edges]
        )

    def in_full(self) -> np.ndarray:
        if len(self.edges) == len(_ALL):
            return self.values
        return np.array([np.interp(_ALL, self.edges, row) for row in self.values])
