"""Which studies are copies of each other, and what else a user should check."""

import math
from collections.abc import Iterator

import numpy as np

from jaxfdr.host.fit_warnings import FitWarning, Messages, followable
from jaxfdr.models.plain.resolution import PRINTED_SCALES
from jaxfdr.models.studies.pure.bins import BINS, MISSING, STUDY_EDGES
from jaxfdr.models.studies.pure.overlap import FEWEST_WEAK, WEAK, Overlap, are_copies
from jaxfdr.models.studies.pure.rows import BinRows, pairs_of

_CLEAR = np.flatnonzero(STUDY_EDGES[1:] < 0.003)  # the bins with |z| over 3
_USUAL_REVERSED = 1 / 3  # half of the signs differ if the alleles are in no fixed order
_NOTABLE_EXCESS = 0.05
BY_CONJUNCTION = (
    "So only what Benjamini-Hochberg calls by the partial-conjunction p is called, which holds for "
    "shared samples too."
)

warning = Messages(
    overlap_unknown=(
        "Too few weak tests are in both of {pairs}, as when one study holds only the other's top "
        "hits. So their correlation cannot be estimated. {rule} If they share no samples, and each "
        "one's tests are independent, say so (independent=True, --independent)."
    ),
    overlap_in_groups=(
        "The weak tests of some studies are more alike than one common factor explains. Shared "
        "samples do that, and so can many small effects that only some studies have. To stay safe, "
        "each study's variance is raised by {excess:.2g}, which costs discoveries."
    ),
    copied_study=(
        "Studies {first!r} and {second!r} agree as only the same samples can, so a test counts in "
        "just one of them. A copy, or another analysis of the same data, is no replication. Leave "
        "one out."
    ),
    signs_reversed=(
        "Of the {both:,} tests that are clear in both {pair}, {opposite:,} have opposite signs. "
        "Look for swapped alleles or a reversed contrast. Those tests do not count as replicated. "
        "To ignore the signs, give p-values (--statistic p)."
    ),
)


def of_study(name: str, item: FitWarning) -> FitWarning:
    """Without advice on the options that only `fit` has."""
    advice = followable(item.message, ("--n-tests", "--floor"))
    return FitWarning(item.code, f"Study {name!r}: {advice}")


def copies(p: list[np.ndarray]) -> list[tuple[int, int]]:
    to_z = PRINTED_SCALES["z"].from_p
    return [(i, j) for i, j in pairs_of(len(p)).tolist() if are_copies(p[i], p[j], to_z)]


def joint_warnings(
    rows: BinRows, overlap: Overlap, names: list[str], signed: bool, are_independent: bool
) -> Iterator[FitWarning]:
    unknown, reversals = [], []
    for (i, j), table in zip(pairs_of(len(names)), rows.cross_tables(), strict=True):
        by_side = table[:MISSING, :MISSING].reshape(2, BINS, 2, BINS)
        weak, clear = (by_side[:, bins][..., bins].sum(axis=(1, 3)) for bins in (WEAK, _CLEAR))
        pair = f"{names[i]!r} and {names[j]!r}"
        if by_side.any() and weak.sum() < FEWEST_WEAK:
            unknown.append(pair)
        both, opposite = int(clear.sum()), int(clear[0, 1] + clear[1, 0])
        error = math.sqrt(both * _USUAL_REVERSED * (1 - _USUAL_REVERSED))
        if signed and opposite > _USUAL_REVERSED * both + 3 * error:
            reversals.append((opposite / both, pair, opposite, both))
    if unknown and not are_independent:
        pairs = "; ".join(unknown[:3]) + "; ..." * (len(unknown) > 3)
        yield warning("overlap_unknown", pairs=pairs, rule=BY_CONJUNCTION)
    if reversals:
        _, pair, opposite, both = max(reversals)
        yield warning("signs_reversed", pair=pair, opposite=opposite, both=both)
    if overlap.excess > _NOTABLE_EXCESS:
        yield warning("overlap_in_groups", excess=float(overlap.excess))
