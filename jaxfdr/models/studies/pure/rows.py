"""The tests as distinct rows of bins, with their counts. In JAX's arrays or NumPy's."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES
from jaxfdr.solvers.counting import histogram

BASE = MISSING + 1
MOST_STUDIES = 8  # a test's bins in all of them are the digits of one 64-bit number
ROWS_FITTED, ROWS_AT_ONCE, _STAND_INS = 2048, 512, 2048
STAND_IN_FROM = 0.32  # of p, which is |z| under 1

_MIRROR = np.append(np.roll(np.arange(MISSING), BINS), MISSING).astype(np.int32)
_UPPER_P = np.append(np.tile(STUDY_EDGES[1:], 2), 1)


def check_studies(studies: int, at_least: int | None) -> int:
    """Return in how many of them an effect must be real."""
    if not 2 <= studies <= MOST_STUDIES:
        raise ValueError(
            f"there must be 2 to {MOST_STUDIES} studies, each a column or a file, not {studies:,}"
        )
    if at_least is not None and not 1 <= at_least <= studies:
        raise ValueError(f"at_least (--at-least) must lie between 1 and {studies}, not {at_least}")
    return studies if at_least is None else int(at_least)


def pairs_of(studies: int) -> np.ndarray:
    return np.array(list(itertools.combinations(range(studies), 2)), np.int32)


class BinRows(NamedTuple):
    bins: Any  # a column per study
    counts: Any

    @property
    def studies(self) -> Any:
        """How many have each row."""
        return (self.bins != MISSING).sum(axis=1)

    def cross_tables(self) -> Any:
        """Of the bins in each of the `pairs_of` the studies."""
        xp, pairs = self.bins.__array_namespace__(), pairs_of(self.bins.shape[1])
        cells = (self.bins[:, i] * BASE + self.bins[:, j] for i, j in pairs)
        return xp.stack([histogram(x, self.counts, BASE**2) for x in cells]).reshape(-1, BASE, BASE)

    def stand_ins(self, study: int, edges: Any, signed: bool) -> tuple[Any, Any, Any]:
        """The rows that are all but surely null in this study, their counts, and those bins.

        With signs, a stand-in's z lies on the other side of 0 from the claim. Mirror images count.
        Its own bin no longer matters, so with two studies one row serves each bin of the other.
        """
        xp, (bins, counts) = self.bins.__array_namespace__(), self
        window = xp.pad(edges[study, 1:] > STAND_IN_FROM, (0, BINS + 1))
        if signed:
            bins, counts = xp.vstack([bins, xp.asarray(_MIRROR)[bins]]), xp.tile(counts, 2)
        counts = counts * window[bins[:, study]]
        if bins.shape[1] > 2:
            return *BinRows(bins, counts).thinned(_STAND_INS), window
        every_bin = xp.tile(xp.arange(BASE, dtype=np.int32)[:, None], (1, 2))
        return every_bin, histogram(bins[:, 1 - study], counts, BASE), window

    def thinned(self, size: int) -> "BinRows":
        """So many rows, and the tests that each stands for. Small p-values are likelier kept."""
        xp, (bins, counts) = self.bins.__array_namespace__(), self
        chances = (counts > 0).astype(counts.dtype)
        if len(counts) > size:
            p = xp.asarray(_UPPER_P, counts.dtype)[bins.T].min(axis=0)
            importance = counts / xp.sqrt(xp.maximum(p, 1e-3))
            # The largest scale at which the chances, each at most 1, add up to `size`.
            rest = xp.cumsum(xp.sort(importance))[::-1][:size]
            scale = xp.max((size - xp.arange(size, dtype=p.dtype)) / xp.maximum(rest, 1e-3))
            chances = xp.minimum(scale * importance, 1)
        places = xp.arange(size, dtype=counts.dtype) + 0.5
        kept = xp.searchsorted(xp.cumsum(chances), places)
        is_spare, kept = kept == len(counts), kept % len(counts)
        return BinRows(bins[kept], ~is_spare * counts[kept] / xp.maximum(chances[kept], 1e-30))
