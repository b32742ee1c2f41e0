"""What the joint table shows that a user should check. It changes no number."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.studies.rows import Rows
from jaxfdr.estimators.studies.bins import BINS, MISSING, STUDY_EDGES
from jaxfdr.estimators.studies.overlap import FEWEST_WEAK, WEAK, Overlap

_CLEAR = np.flatnonzero(STUDY_EDGES[1:] < 0.003)  # the bins with |z| over 3
_USUAL_REVERSED = 1 / 3  # half of the signs differ if the alleles are in no fixed order
_NOTABLE_EXCESS = 0.05


def joint_warnings(
    rows: Rows, overlap: Overlap, names: list[str], signed: bool
) -> Iterator[FitWarning]:
    unknown, reversals = [], []
    for i, j in itertools.combinations(range(len(names)), 2):
        by_side = rows.cross_table(i, j)[:MISSING, :MISSING].reshape(2, BINS, 2, BINS)
        weak, clear = (by_side[:, bins][..., bins].sum(axis=(1, 3)) for bins in (WEAK, _CLEAR))
        pair = f"{names[i]!r} and {names[j]!r}"
        if by_side.any() and weak.sum() < FEWEST_WEAK:
            unknown.append(pair)
        both, opposite = int(clear.sum()), int(clear[0, 1] + clear[1, 0])
        error = math.sqrt(both * _USUAL_REVERSED * (1 - _USUAL_REVERSED))
        if signed and opposite > _USUAL_REVERSED * both + 3 * error:
            reversals.append((opposite / both, pair, opposite, both))
    if unknown:
        yield warning(
            "overlap_unknown", pairs="; ".join(unknown[:3]) + "; ..." * (len(unknown) > 3)
        )
    if reversals:
        _, pair, opposite, both = max(reversals)
        yield warning("signs_reversed", pair=pair, opposite=opposite, both=both)
    if overlap.excess > _NOTABLE_EXCESS:
        yield warning("overlap_in_groups", excess=float(overlap.excess))
