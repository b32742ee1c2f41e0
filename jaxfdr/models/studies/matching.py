"""Matching the studies' rows by their keys, and aligning their alleles."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.models.studies.alleles import Alignment, align
from jaxfdr.models.studies.reading import StudyTable
from jaxfdr.tables.columns import listing

_FEW_REPEATS = 0.1  # of a study's rows; more mean that the key lacks a column
_POOR_MATCH = 0.5  # of the smaller study's keys
_CLEAR_Z = 3
_NAME_THE_ALLELE = (
    "Name the effect allele's column with --effect-allele. If all signs are for the same allele "
    "already, add --aligned"
)
# Ways in which two files write the same key, and what removes the difference.
_SPELLINGS = {
    "One has versions on its IDs, such as .12: remove them.": r"\.\d+$",
    "One has chr before its chromosomes: remove it.": r"(?i)^chr",
    "They differ in punctuation: write them one way.": r"[\W_]",
}

warning = Messages(
    poor_match=(
        "Only {matched:,} of the {keys:,} keys of {name!r} are in another study. {cause} A test "
        "that too few studies have cannot replicate."
    ),
)


class Matched(NamedTuple):
    """A row for each key that any study has."""

    keys: pl.DataFrame
    rows: list[pl.DataFrame]  # of each study
    notes: list[str]
    warnings: list[FitWarning]


def match(studies: list[StudyTable], keys: list[str], key_names: list[str]) -> Matched:
    notes: list[str] = []
    frames = [_with_usable_keys(study, keys, key_names, notes) for study in studies]
    counts = pl.concat(x.select(keys) for x in frames).group_by(keys, maintain_order=True).len()
    rows = [counts.join(frame, keys, "left", maintain_order="left") for frame in frames]
    shared = [frame.join(counts.filter(pl.col("len") > 1), keys, "semi").height for frame in frames]
    if not any(shared):
        cause = _likely_cause(frames, keys, 0)
        raise ValueError(f"no key is in more than one study. {cause.removesuffix('.')}")
    # A study of the others' top hits has few keys, and all of them match.
    sizes = [min(x.height, max(y.height for y in frames if y is not x)) for x in frames]
    worst, found = int(np.argmin(np.divide(shared, np.maximum(sizes, 1)))), []
    if shared[worst] < _POOR_MATCH * sizes[worst]:
        details = {"name": studies[worst].name, "cause": _likely_cause(frames, keys, worst)}
        found.append(
            warning("poor_match", matched=shared[worst], keys=frames[worst].height, **details)
        )
    return Matched(counts.select(keys), rows, notes, found)


def _with_usable_keys(
    study: StudyTable, keys: list[str], key_names: list[str], notes: list[str]
) -> pl.DataFrame:
    frame = study.rows.drop_nulls(keys)
    if not frame.height:
        raise ValueError(f"{study.name}: no row has a key in {listing(key_names)}")
    if without := study.rows.height - frame.height:
        notes.append(f"{study.name}: Rows without a key, which are left out: {without:,}.")
    is_repeated = frame.select(keys).is_duplicated()
    if (repeats := int(is_repeated.sum())) > max(_FEW_REPEATS * frame.height, 10):
        repeated = frame.filter(is_repeated).select(keys).unique(maintain_order=True)
        examples = listing([" ".join(row) for row in repeated.head(5).rows()])
        raise ValueError(
            f"{study.name}: {repeated.height:,} of the keys in {listing(key_names)} stand on "
            f"several rows, such as {examples}. Keep one row for each, or add another --on"
        )
    if repeats:  # to keep the best of them would be to select it
        notes.append(f"{study.name}: Rows whose key is repeated, which are left out: {repeats:,}.")
    return frame.filter(~is_repeated)


def _likely_cause(frames: list[pl.DataFrame], keys: list[str], study: int) -> str:
    texts = [x.select(pl.concat_str(keys, separator=" ")).to_series() for x in frames]
    own, others = texts[study], pl.concat(texts[:study] + texts[study + 1 :])

    def shared(first: pl.Series, second: pl.Series) -> int:
        return int(first.is_in(second.implode()).sum())

    tidied = {x: [y.str.replace_all(z, "") for y in (own, others)] for x, z in _SPELLINGS.items()}
    tidied["They differ in capitals: write them one way."] = [
        x.str.to_lowercase() for x in (own, others)
    ]
    cause = max(tidied, key=lambda name: shared(*tidied[name]))
    firsts = f"The first keys are {listing([x[0] for x in texts if len(x)])}."
    if shared(*tidied[cause]) > 1.2 * shared(own, others):
        return f"{firsts} {cause}"
    return f"{firsts} Check that --on names the same kind of ID in each."


def check_alleles(studies: list[StudyTable]) -> None:
    """If any study has alleles, a sign means nothing without them."""
    lacking = [x for x in studies if "effect" not in x.rows]
    if stray := next((x for x in lacking if x.stray_alleles), None):
        raise ValueError(
            f"{stray.name} has alleles in {listing(stray.stray_alleles)}, but no name says which "
            f"one its signs are for. {_NAME_THE_ALLELE}"
        )
    if 0 < len(lacking) < len(studies):
        raise ValueError(
            f"{lacking[0].name} names no alleles, and another study does, so their signs may be "
            f"for different ones. {_NAME_THE_ALLELE}"
        )


def check_direction(studies: list[StudyTable], z: np.ndarray) -> None:
    """Allele1 is METAL's effect allele, and SAIGE's other one. A known study must bear it out."""
    is_known = np.array([not x.may_be_reversed for x in studies])
    signs = np.sign(np.nan_to_num(z)) * (np.abs(z) > _CLEAR_Z)
    for study, own in zip(studies, signs.T, strict=True):
        products = own * np.sign(signs[:, is_known].sum(axis=1))
        if study.may_be_reversed and products.sum() <= 2 * np.sqrt(np.count_nonzero(products)):
            raise ValueError(
                f"{study.name} has the columns Allele1 and Allele2. METAL's signs are for the "
                "first and SAIGE's for the second, and nothing shows which this is. "
                + _NAME_THE_ALLELE
            )


def align_alleles(rows: list[pl.DataFrame]) -> tuple[pl.DataFrame | None, list[Alignment | None]]:
    """Each variant's alleles in the first study that gives them, and how each study relates."""
    given = [x.select("effect", "other") if "effect" in x else None for x in rows]
    if len(known := [x for x in given if x is not None]) < 2:
        return None, [None] * len(rows)

    def fill(first: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
        has_one = first["effect"].is_not_null()
        return pl.DataFrame([first[x].zip_with(has_one, later[x]) for x in first.columns])

    first = functools.reduce(fill, known)
    present = [~np.isnan(x["p"].to_numpy()) for x in rows]
    return first, [
        None if x is None else align(x, first, y) for x, y in zip(given, present, strict=True)
    ]
