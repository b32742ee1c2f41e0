"""What a table's smallest estimates say about how it was filtered."""

from typing import NamedTuple

import numpy as np

_FEWEST = 5  # tests; among fewer, a gap about 0 says nothing
_EXCEPTIONS = 0.005  # the share of each side's tests that may be in the gap, as if kept by hand
_NEGLIGIBLE, _PLAIN = 0.15, 1.0  # gaps, in standard errors
_STEADY = 15  # tests; among fewer, wider gaps come by chance
_FAR = 1e6


class Selection(NamedTuple):
    """The gaps about 0 that hold no tests. Conditioning on them is right, filtered or not."""

    gaps: np.ndarray | None  # below and above 0; a row for z, and one for the estimate
    counted: np.ndarray | None  # which tests lie outside them
    is_plain: bool = False  # whether to warn of them


def selection_of(z: np.ndarray, se: np.ndarray) -> Selection:
    """The standard errors are in units of the typical one."""
    if len(z) < _FEWEST:
        return Selection(None, None)
    sides = z <= 0, z >= 0
    gaps = np.array([[_least(np.abs(x[side])) for side in sides] for x in (z, z * se)])
    if gaps.max() < _NEGLIGIBLE:
        return Selection(None, None)
    least = gaps[:, sides[1].astype(int)]
    counted = (np.abs(z) >= least[0]) & (np.abs(z * se) >= least[1])
    return Selection(gaps, counted, bool(gaps.max() > _PLAIN * max(1, _STEADY / len(z))))


def _least(sizes: np.ndarray) -> float:
    rank = int(_EXCEPTIONS * len(sizes))
    return float(np.partition(sizes, rank)[rank]) if len(sizes) else _FAR
