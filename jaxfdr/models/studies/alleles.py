"""Aligning the studies' effect alleles, so that a sign means the same in all of them."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfdr.tables.names import bare

# The effect allele's column and the other's, best first. After the plain names come those of the
# GWAS Catalog, REGENIE and BOLT-LMM, METAL, PLINK, SNPTEST, and VCF files.
_PAIRS = (
    (
        r"(effect|tested|coded)allele|ea",
        r"(other|non?effect|noncoded|ref(erence)?)allele|nea|oa|ref",
    ),
    (r"hmeffectallele", r"hmotherallele"),
    (r"al(lele)?1", r"al(lele)?[02]"),
    (r"a1", r"a[02x]|omitted"),
    (r"alleleb", r"allelea"),
    (r"alt(allele)?", r"ref(allele)?"),
)
_GWAMA = "referenceallele", "otherallele"
# Beside Allele2, the effect is that of Allele2 in SAIGE, and of Allele1 in METAL.
_SAIGE = {"afallele2", "acallele2", "tstat", "pvaluena", "isspa"}
_METAL = {"effect", "zscore", "freq1"}
_ANY_ALLELE = re.compile("|".join([*(x for pair in _PAIRS for x in pair), r"\w*allele\w?"]))
_CODES = {"1": "A", "2": "C", "3": "G", "4": "T"}  # as METAL reads them
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}
_STRAY = 0.01  # the share of variants on the other strand that errors in a file could explain


class Alignment(NamedTuple):
    """Of one study, with the first that has each variant."""

    signs: np.ndarray  # 1, -1 if it was flipped, or NaN if it cannot be aligned
    flipped: int
    unaligned: int


def names_an_allele(name: str) -> bool:
    return bool(_ANY_ALLELE.fullmatch(bare(name)))


def find_alleles(names: list[str], estimate: str, chosen: int | None = None) -> list[int]:
    """The effect allele's column, which may be `chosen`, and any that may hold the other allele."""
    keys = list(map(bare, names))
    if chosen is not None:
        others = [i for i, name in enumerate(names) if names_an_allele(name) and i != chosen]
        return [chosen, *others]
    pairs = sorted(
        _PAIRS, key=lambda pair: pair[0].startswith("hm") != bare(estimate).startswith("hm")
    )
    if "allele2" in keys and _SAIGE.intersection(keys):
        pairs.insert(0, ("allele2", "allele1"))
    if set(_GWAMA) <= set(keys):
        pairs.append(_GWAMA)
    for effect, other in pairs:
        first, second = (
            [i for i, key in enumerate(keys) if re.fullmatch(x, key)] for x in (effect, other)
        )
        if first:  # PLINK 2 says which of REF and ALT it tested
            return [
                first[0],
                *(second or [i for i, key in enumerate(keys) if key in ("ref", "alt")]),
            ]
    return []


def may_be_the_other(names: list[str], alleles: list[int]) -> bool:
    """Whether Allele1 was taken for the effect allele, though the table could be SAIGE's."""
    keys = list(map(bare, names))
    return [keys[i] for i in alleles] == ["allele1", "allele2"] and not _METAL.intersection(keys)


def holds_alleles(cells: pl.Series) -> bool:
    """Whether it has several of the four bases, and little else."""
    text = cells.drop_nulls().cast(pl.String).str.strip_chars().str.to_uppercase()
    bases = text.filter(text.str.contains(r"^[ACGT]+$"))
    return len(bases) > 0.8 * len(text) and bases.n_unique() > 1


def as_alleles(columns: pl.DataFrame) -> pl.DataFrame:
    """The columns `effect` and `other`, in capitals, from those of `find_alleles`."""
    text = [pl.col(x).cast(pl.String).str.strip_chars().str.to_uppercase() for x in columns.columns]
    # A reader that guesses types takes a column of T for TRUE.
    coded = [x.replace(_CODES | {"TRUE": "T"}) for x in text]
    effect, *rest = (pl.when(x.str.contains(r"^[A-Z<>*-]+$") & (x != "NA")).then(x) for x in coded)
    others = [pl.when(x != effect).then(x) for x in rest]
    return columns.select(effect=effect, other=pl.coalesce(*others, pl.lit(None, pl.String)))


def align(own: pl.DataFrame, first: pl.DataFrame, is_present: np.ndarray) -> Alignment:
    """An A/T or C/G variant reads the same on both strands, so it follows the other variants."""
    both = own.with_columns(first_effect=first["effect"], first_other=first["other"])
    effect, other = pl.col("effect"), pl.col("other")
    first_effect, first_other = pl.col("first_effect"), pl.col("first_other")

    def complement(allele: pl.Expr) -> pl.Expr:
        return allele.replace_strict(_COMPLEMENTS, default="?")

    def sign(effect: pl.Expr, other: pl.Expr) -> pl.Expr:
        """An allele that a table does not give may be any."""
        same = (effect == first_effect) & (other == first_other).fill_null(True)
        swapped = (effect == first_other).fill_null(True) & (other == first_effect).fill_null(True)
        return pl.when(same).then(1.0).when(swapped & (effect != first_effect)).then(-1.0)

    flipped_other = pl.when(other.is_not_null()).then(complement(other))
    is_ambiguous = (complement(effect) == other) | (complement(first_effect) == first_other)
    is_unpaired = other.is_null() & first_other.is_null()
    direct, across, ambiguous, unclear = np.array(
        both.select(
            direct=sign(effect, other),
            across=pl.when(~is_unpaired).then(sign(complement(effect), flipped_other)),
            ambiguous=is_ambiguous.fill_null(False),
            unclear=(is_unpaired & (complement(effect) == first_effect)).fill_null(False),
        )
        .to_numpy()
        .T,
        float,
    )
    direct[unclear > 0] = np.nan
    telling = is_present & (ambiguous == 0)
    on_this, on_other = (
        np.sum(telling & x) for x in (~np.isnan(direct), np.isnan(direct) & ~np.isnan(across))
    )
    signs = np.where(np.isnan(direct), np.asarray(across), np.asarray(direct))
    stray = _STRAY * (on_this + on_other)
    if on_other > stray:
        signs = np.where(ambiguous > 0, across if on_this <= stray else np.nan, signs)
    signs[first["effect"].is_null().to_numpy()] = 1  # no study says which allele it is
    return Alignment(signs, *(int(np.sum(is_present & x)) for x in (signs < 0, np.isnan(signs))))
