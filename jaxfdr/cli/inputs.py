"""Taking from a table the few columns that a fit needs."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxfdr._errors import BadValueError
from jaxfdr.analysis.values import Statistic, as_known_labels
from jaxfdr.cli.flags import Flags
from jaxfdr.cli.terminal import with_progress
from jaxfdr.tables.columns import find_named, find_values, infer_statistic
from jaxfdr.tables.numbers import NumberParser
from jaxfdr.tables.table import Table


@dataclass(frozen=True)
class Inputs:
    """All that is held of the table."""

    column: str | None
    statistic: str
    values: np.ndarray
    by: np.ndarray | None
    known: np.ndarray | None


def read_inputs(table: Table, flags: Flags) -> Inputs:
    column, by, known = (
        None if name is None else find_named(table.names, name)
        for name in (flags.column, flags.by, flags.known)
    )
    if column is None:
        column = find_values(table.names, flags.statistic)
    parsers = {i: NumberParser() for i in (column, known) if i is not None}
    parts: dict[int, list[np.ndarray]] = {i: [] for i in parsers}
    labels = []
    for frame in with_progress(
        table.batches([*parsers] if by is None else [*parsers, by]), "Reading"
    ):
        for i, parser in parsers.items():
            with _naming_the_cell(table, i):
                parts[i].append(parser(frame[str(i)]))
        if by is not None:
            labels.append(frame[str(by)].cast(pl.String).str.strip_chars().cast(pl.Categorical))
    if not parsers[column].rows:
        raise ValueError("the table has a header but no rows")
    if bounds := parsers[column].bounds:
        table.notes.append(f"Values such as <0.001, taken at their bound: {bounds:,}.")

    values, name = np.concatenate(parts[column]), table.names[column]
    statistic = flags.statistic or infer_statistic(name, values)
    with _naming_the_cell(table, column):
        values = Statistic(statistic).checked(values)
    status = None
    if known is not None:
        with _naming_the_cell(table, known):
            status = as_known_labels(np.concatenate(parts[known]), values.shape)
    families = pl.concat(labels).to_numpy() if labels else None
    return Inputs(name if table.has_header else None, statistic, values, families, status)


@contextlib.contextmanager
def _naming_the_cell(table: Table, column: int) -> Iterator[None]:
    try:
        yield
    except BadValueError as error:
        assert isinstance(error.position, int)
        value = error.value[:80] if isinstance(error.value, str) else error.value
        place = f"{table.locate(error.position)} of column {table.names[column]!r}"
        problem = error.problem.replace("set the statistic to", "add --statistic")
        raise ValueError(f"{value!r} in {place} {problem}") from None
