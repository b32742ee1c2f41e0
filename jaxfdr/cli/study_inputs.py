"""Reading a file per study, and matching their rows."""

import functools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxfdr.analysis.effects.estimates import statistic_of_p
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.cli.fit_inputs import Inputs, read_inputs
from jaxfdr.cli.flags import StudiesFlags
from jaxfdr.cli.provenance import Provenance
from jaxfdr.tables import effect_columns as like
from jaxfdr.tables.columns import find_named, listing
from jaxfdr.tables.numbers import roughly
from jaxfdr.tables.read import open_table
from jaxfdr.tables.stack import naming_the_file
from jaxfdr.tables.table import Table


class Study(NamedTuple):
    name: str
    inputs: Inputs
    keys: pl.DataFrame  # as trimmed text, in columns "0", "1", ...
    key_names: list[str]
    signs: tuple[str, np.ndarray] | None  # the column that has them, and its numbers
    notes: list[str]


class Joined(NamedTuple):
    """A row for each key that any file has."""

    keys: pl.DataFrame
    key_names: list[str]
    values: pl.DataFrame  # a column per study
    statistic: str
    matched: int  # keys that every file has
    studies: list[Study]

    @property
    def warnings(self) -> list[FitWarning]:
        return [
            FitWarning(item.code, f"Study {study.name!r}: {item.message}")
            for study in self.studies
            for item in study.inputs.warnings
        ]


def read_studies(flags: StudiesFlags, provenance: Provenance) -> Joined:
    names = _short_names(flags.file)
    studies = [
        _read(file, name, flags, provenance) for file, name in zip(flags.file, names, strict=True)
    ]
    # Stating that the values are p-values asks for their signs to be left out.
    signed = flags.statistic in (None, "z") and all(study.signs for study in studies)
    studies = [study if signed else study._replace(signs=None) for study in studies]
    keys, frames = studies[0].keys.columns, []
    for number, study in enumerate(studies):
        values = pl.Series(f"value {number}", _comparable(study))
        frames.append(study.keys.with_columns(values).drop_nulls(keys))
    joined = functools.reduce(
        lambda left, right: left.join(
            right, keys, "full", coalesce=True, maintain_order="left_right"
        ),
        frames,
    )
    if joined.height == sum(frame.height for frame in frames):
        firsts = [_as_text(frame.select(keys).row(0)) for frame in frames if frame.height]
        raise ValueError(f"no key is in more than one file. Their first keys are {listing(firsts)}")
    values_by_study = joined.drop(keys).rename(lambda column: names[int(column.split()[1])])
    matched = values_by_study.drop_nulls().height
    statistic = "z" if signed else "p"
    return Joined(
        joined.select(keys), studies[0].key_names, values_by_study, statistic, matched, studies
    )


def _short_names(files: list[str]) -> list[str]:
    """Without their folders and extensions, unless those tell them apart."""
    stems = [Path(file).name.split(".")[0] for file in files]
    return stems if max(Counter(stems).values()) == 1 and all(stems) else files


def _read(file: str, name: str, flags: StudiesFlags, provenance: Provenance) -> Study:
    with naming_the_file(file), open_table(file, flags.sheet, flags.column) as table:
        provenance.add(table)
        places = list(dict.fromkeys(find_named(table.names, key) for key in flags.on or ()))
        inputs = read_inputs(table, flags.for_reading(file), is_fit=False)
        column = _column_of_signs(table.names) if inputs.statistic != "z" else None
        keys, numbers = [], []
        for frame, _ in table.batches(places if column is None else [*places, column]):
            text = (
                pl.col(str(i)).cast(pl.String).str.strip_chars().replace("", None) for i in places
            )
            keys.append(frame.select(key.alias(str(nth)) for nth, key in enumerate(text)))
            numbers += [] if column is None else [roughly(frame[str(column)])]
        signs = (inputs.column or "", inputs.values) if inputs.statistic == "z" else None
        if column is not None:
            signs = (
                table.names[column],
                np.concatenate(numbers) - like.is_ratio(table.names[column]),
            )
        key_names = [table.names[i] for i in places]
        _refuse_repeats(all_keys := pl.concat(keys), key_names, table)
        if without := all_keys.height - all_keys.drop_nulls().height:
            table.notes.append(f"Rows without a key, which are left out: {without:,}.")
        return Study(name, inputs, all_keys, key_names, signs, table.notes)


def _column_of_signs(names: list[str]) -> int | None:
    """An estimate, or a t or z. A column called only "stat" may be a chi-square."""
    return like.find_like(names, (*like.ESTIMATES[:2], like.STATISTICS[0]))


def _refuse_repeats(keys: pl.DataFrame, names: list[str], table: Table) -> None:
    is_repeated = (
        keys.is_duplicated() & keys.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    )
    if is_repeated.any():
        repeated = keys.filter(is_repeated).unique(maintain_order=True)
        examples = listing([_as_text(row) for row in repeated.head(5).rows()])
        raise ValueError(
            f"{repeated.height:,} of the keys in {listing(names)} stand on several rows, such as "
            f"{examples} (first in {table.locate(is_repeated.arg_true()[0])}). Keep one row for "
            "each, or add another --on"
        )


def _as_text(key: tuple[str, ...]) -> str:
    return " ".join(key)


def _comparable(study: Study) -> np.ndarray:
    """z-scores if it has signs, and otherwise p-values. A value without a sign is missing."""
    reading, values = Statistic(study.inputs.statistic), study.inputs.values
    if study.signs is None:
        return reading.to_p(values)
    if reading.signed:
        return values
    signs = np.where(np.isfinite(study.signs[1]), np.copysign(1, study.signs[1]), np.nan)
    p = reading.to_p(values)
    return signs * np.where(p == 0, np.inf, statistic_of_p(p, np.inf))  # a 0 may have been rounded
