"""What `jaxfdr studies` does once its flags are parsed: read, match, fit and write."""

import contextlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver, note_sources, repeated_flags
from jaxfdr.host.fit_warnings import FitWarning, refuse_if_stopped
from jaxfdr.host.statistic import Statistic
from jaxfdr.models.studies.checks import of_study
from jaxfdr.models.studies.command import StudiesFlags
from jaxfdr.models.studies.fit_studies import (
    Replication,
    are_correlated,
    columns_of,
    meta_analysis_of,
    report_of,
)
from jaxfdr.models.studies.matching import (
    Matched,
    align_alleles,
    check_alleles,
    check_direction,
    match,
)
from jaxfdr.models.studies.pure.rows import check_studies
from jaxfdr.models.studies.reading import StudyTable, read_study, studies_of_wide_table
from jaxfdr.tables.columns import find_named, listing
from jaxfdr.tables.read import naming_the_file, open_table
from jaxfdr.tables.table import Table

_OTHER_SCALE = 2  # a ratio of two studies' typical effects that their units would explain
_ENOUGH_TO_COMPARE = 10  # discoveries


class Joined(NamedTuple):
    """The studies side by side, with a row per test."""

    studies: list[StudyTable]
    table: Table  # to which the results are added
    statistic: str
    values: pl.DataFrame  # a column per study
    estimates: np.ndarray | None  # and their standard errors, along a first axis
    counts: list[dict[str, int | None]]  # of each study's aligned rows
    notes: list[str]
    warnings: list[FitWarning]


def run(flags: StudiesFlags) -> None:
    if len(flags.file) > 1:
        check_studies(len(flags.file), flags.at_least)
        if flags.study:
            raise ValueError("--study is for one long table; here each file is a study")
    if not flags.on and (len(flags.file) > 1 or flags.study):
        raise ValueError("name the column that matches the studies' rows, with --on")
    check_level("--fdr", flags.fdr)
    Statistic(flags.statistic or "p")
    with as_a_command(flags), contextlib.ExitStack() as opened:
        tables = []
        for file in flags.file:
            with naming_the_file(file):
                hint = flags.column[0] if flags.column and len(flags.column) == 1 else None
                tables.append(opened.enter_context(open_table(file, flags.sheet, hint)))
            note_sources(flags, tables[-1])
        joined = _join(tables, flags)
        try:
            result = jaxfdr.fit_studies(
                joined.values,
                joined.statistic,
                flags.at_least,
                complete=flags.complete,
                independent=flags.independent,
            )
        except ValueError as error:
            sizes = ", ".join(f"{x.name!r} has {x.is_not_nan().sum():,}" for x in joined.values)
            raise ValueError(f"{error}. Of the tests, {sizes}") from None
        if len(tables) == 1 and not (flags.study or flags.column) and are_correlated(result):
            raise ValueError(
                f"the columns of {listing(joined.values.columns)} were taken for studies by their "
                "names, but their noise is correlated, so one may combine the others. Name each "
                "study's p-values with a --column"
            )
        result.warnings += joined.warnings + repeated_flags(flags)
        deliver(flags, _outcome(result, joined, flags))


def _join(tables: list[Table], flags: StudiesFlags) -> Joined:
    names: list[str] = []
    if is_wide := len(tables) == 1 and not flags.study:
        studies = _of_wide_table(tables[0], flags)
        matched = Matched(pl.DataFrame(), [x.rows for x in studies], [], [])
    else:
        keys = [str(nth) for nth in range(len(flags.on or ()))]
        studies, names = _of_keyed_tables(tables, keys, flags)
        matched = match(studies, keys, names)
    notes = [f"{study.name}: {note}" for study in studies for note in study.notes] + matched.notes
    found = [of_study(study.name, item) for study in studies for item in study.warnings]
    refuse_if_stopped(found)

    # Stating that the values are p-values asks for their signs to be left out.
    unsigned = [study.name for study in studies if study.signs_from is None]
    signed = flags.statistic in (None, "z") and not unsigned
    if flags.statistic is None and 0 < len(unsigned) < len(studies):
        notes.append(f"No column has the signs of {', '.join(unsigned)}, so no signs are used.")
    needs_alleles = signed and not flags.aligned
    if needs_alleles:
        check_alleles(studies)
    alleles, aligned = align_alleles([x if needs_alleles else pl.DataFrame() for x in matched.rows])
    counts = [{"flipped": x and x.flipped, "unaligned": x and x.unaligned} for x in aligned]
    for study, x in zip(studies, aligned, strict=True) if alleles is not None else ():
        if x and (x.flipped or x.unaligned):
            notes.append(
                f"{study.name}: Rows flipped to match the alleles: {x.flipped:,}. "
                f"Rows that cannot be aligned, and are left out: {x.unaligned:,}."
            )

    def side_by_side(column: str, has_sign: bool) -> np.ndarray:
        pairs = zip(matched.rows, aligned, strict=True)
        return np.column_stack(
            [x[column].to_numpy() * (y.signs if y and has_sign else 1) for x, y in pairs]
        )

    statistic, estimates = "z" if signed else "p", None
    if signed and all("se" in x for x in matched.rows):
        estimates = np.stack([side_by_side("estimate", True), side_by_side("se", False)])
    values = pl.DataFrame(side_by_side(statistic, signed), [x.name for x in studies], orient="row")
    if needs_alleles:
        check_direction(studies, values.to_numpy())
    table, text = tables[0], matched.keys
    if not is_wide:
        if alleles is not None:
            text, names = text.hstack(alleles), [*names, "effect_allele", "other_allele"]
        text.columns = list(map(str, range(text.width)))
        table = Table(names, lambda _: iter([(text, 1.0)]))
    studies = [x if signed else replace(x, signs_from=None) for x in studies]
    return Joined(
        studies, table, statistic, values, estimates, counts, notes, found + matched.warnings
    )


def _of_wide_table(table: Table, flags: StudiesFlags) -> list[StudyTable]:
    views = studies_of_wide_table(table.names, flags.column or [])
    check_studies(len(views), flags.at_least)
    places = [find_named(table.names, name) for name in flags.effect_allele or ()]
    if 0 < len(places) != len(views):  # then each must be among its own study's columns
        own = ([i for i in places if names[i]] for names, _ in views.values())
        chosen = [str(x[0] + 1) if x else None for x in own]
    else:
        chosen = [str(i + 1) for i in places] or [None] * len(views)
    return [
        read_study(table, name, flags, column, allele, {}, names)
        for (name, (names, column)), allele in zip(views.items(), chosen, strict=True)
    ]


def _of_keyed_tables(
    tables: list[Table], keys: list[str], flags: StudiesFlags
) -> tuple[list[StudyTable], list[str]]:
    """And the names that the first has for the key's columns."""
    studies, key_names = [], []
    for name in flags.effect_allele or ():
        if not any(_found(table, [name], 0) for table in tables):
            raise ValueError(f"--effect-allele: no table has a column {name!r}")
    for nth, (table, name) in enumerate(zip(tables, _short_names(flags.file), strict=True)):
        with naming_the_file(flags.file[nth]):
            wanted = ([on] if on in table.names else on.split("=") for on in flags.on or ())
            places = [find_named(table.names, _own_name(table, x, nth)) for x in wanted]
            labels = dict(zip(keys, places, strict=True))
            if flags.study:
                labels["study"] = find_named(table.names, flags.study)
            column = _own_name(table, flags.column, nth) if flags.column else None
            allele = _found(table, flags.effect_allele or [], nth)
            studies.append(read_study(table, name, flags, column, allele, labels))
            key_names.append([table.names[i] for i in places])
    if flags.study:
        (whole,) = studies
        # "North" and "north." are one study.
        plain = pl.col("study").str.normalize("NFKC").str.to_lowercase().str.strip_chars(". ")
        parts = whole.rows.drop_nulls("study").with_columns(plain=plain).partition_by("plain")
        check_studies(len(parts), flags.at_least)
        studies = [replace(whole, name=x["study"][0], rows=x, notes=[], warnings=[]) for x in parts]
        if without := whole.rows["study"].null_count():
            whole.notes.append(f"Rows without a study, which are left out: {without:,}.")
        studies[0] = replace(studies[0], notes=whole.notes, warnings=whole.warnings)
    return studies, key_names[0]


def _own_name(table: Table, names: list[str], nth: int) -> str:
    """If the table has none of them, one for the error to name."""
    return _found(table, names, nth) or names[min(nth, len(names) - 1)]


def _found(table: Table, names: list[str], nth: int) -> str | None:
    """The nth file's, if it has that one; and otherwise any that it has."""
    for name in [*names[nth : nth + 1], *reversed(names)]:
        with contextlib.suppress(ValueError):
            find_named(table.names, name)
            return name
    return None


def _short_names(files: list[str]) -> list[str]:
    """Without their folders and extensions, unless those tell them apart."""
    stems = [Path(file).name.split(".")[0] for file in files]
    return stems if max(Counter(stems).values()) == 1 and all(stems) else files


def _why_not_on_one_scale(joined: Joined, estimates: np.ndarray, called: np.ndarray) -> str | None:
    if len({study.unit for study in joined.studies}) > 1:
        return "only some studies have log2 fold changes"
    sizes = np.abs(estimates[called & ~np.isnan(estimates).any(axis=1)])
    if len(sizes) >= _ENOUGH_TO_COMPARE:
        typical = np.median(sizes, axis=0)
        if typical.max() > _OTHER_SCALE * typical.min():
            large, small = (joined.studies[i].name for i in (typical.argmax(), typical.argmin()))
            ratio = typical.max() / typical.min()
            return f"the effects in {large} are {ratio:.2g} times those in {small}"
    return None


def _outcome(result: Replication, joined: Joined, flags: StudiesFlags) -> Outcome:
    report, notes, estimates = (
        report_of(result, flags.fdr, flags.proved),
        joined.notes,
        joined.estimates,
    )
    if estimates is not None and (
        why := _why_not_on_one_scale(joined, estimates[0], result.discoveries(flags.fdr))
    ):
        notes, estimates = [*notes, f"There is no meta-analysis, since {why}."], None
    if estimates is not None:
        report.model.append(
            "The estimates were combined by a fixed-effect meta-analysis that allows for shared "
            "samples (Lin and Sullivan, 2009)."
        )

    def columns() -> dict[str, np.ndarray]:
        added = {f"{joined.statistic}_{x.name}": np.asarray(x) for x in joined.values}
        added |= columns_of(result, flags.fdr if flags.proved else None) | (
            {} if estimates is None else meta_analysis_of(result, *estimates)
        )
        return added | {
            f"real_{x}": y for x, y in zip(joined.values.columns, result.chance_real.T, strict=True)
        }

    is_given = ~np.isnan(joined.values.to_numpy())
    files = [
        {"name": x.name, "column": x.column, "signs": x.signs_from, "n": int(size)} | counts
        for x, size, counts in zip(joined.studies, is_given.sum(axis=0), joined.counts, strict=True)
    ]
    in_all = int(is_given.all(axis=1).sum())
    report.keys |= {"studies": files, "statistic": joined.statistic, "matched": in_all}
    matched = f"{in_all:,} tests are in every study, and {report.n - in_all:,} in only some"
    lines = [*_what_was_read(joined.studies), matched, *notes]
    return Outcome(report, joined.table, lines, notes, [], columns, (result.lfdr,))


def _what_was_read(studies: list[StudyTable]) -> list[str]:
    by_reading: dict[str, list[str]] = {}
    for study in studies:
        reading = study.description
        if study.signs_from not in (None, study.column):
            reading += f", with the signs of {study.signs_from!r}"
        by_reading.setdefault(reading, []).append(study.name)
    return [
        reading if len(by_reading) == 1 else f"{reading}, in {', '.join(names)}"
        for reading, names in by_reading.items()
    ]
