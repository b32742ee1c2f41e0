"""The table of `--permuted`: a row per test, and a column per relabelling."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxfdr.cli.provenance import Provenance
from jaxfdr.cli.reading import NumberColumns, top_of
from jaxfdr.cli.terminal import with_progress
from jaxfdr.tables.numbers import roughly
from jaxfdr.tables.read import open_table
from jaxfdr.tables.table import Table

_CELLS_AT_ONCE = 2**24  # a larger table is read again for each group of columns


def read_permuted(
    file: str, results: Table, rows: int, factor: float, provenance: Provenance
) -> Iterator[np.ndarray]:
    """Each relabelling in turn. `factor` undoes the multiplier of the results' column."""
    try:
        with open_table(file) as table:
            provenance.add(table)
            columns, labels, numbered = _kinds_of_column(table)
            _check_order(table, labels, results)
            width = max(_CELLS_AT_ONCE // rows, 1)
            for start in range(0, len(columns), width):
                for values in _read(table, columns[start : start + width]):
                    _check_length(len(values) - numbered, len(columns), rows)
                    yield factor * values[numbered:]
            if not columns:
                raise ValueError("it has no column of numbers")
    except ValueError as error:
        raise ValueError(f"--permuted {file}: {error}") from None


def _kinds_of_column(table: Table) -> tuple[list[int], list[int], int]:
    """The relabellings, the columns that name the tests, and 1 if the header is 1, 2, 3, ..."""
    top = top_of(table, range(len(table.names)))
    if not top.height:
        raise ValueError("it has no rows")
    columns, labels, first_row = [], [], []
    for index in range(len(table.names)):
        values = roughly(top[str(index)])
        given = values[~np.isnan(values)]
        is_text = len(given) and np.isinf(given).mean() > 0.5
        is_id = len(given) > 20 and (given == given.round()).all() and len(set(given)) > 20
        if is_text or is_id:
            labels.append(index)
        elif len(given):
            columns.append(index)
            first_row.append(values[0])
    numbered = not table.has_header and len(columns) > 2 and (np.diff(first_row) == 1).all()
    return columns, labels, int(numbered)


def _check_order(table: Table, labels: list[int], results: Table) -> None:
    """A column of names that both tables have must agree."""
    for index in labels if table.has_header and results.has_header else ():
        name = table.names[index]
        if name.strip() and name in results.names:
            ours, theirs = _text(table, index), _text(results, results.names.index(name))
            if len(ours) == len(theirs) and (differs := ours.ne_missing(theirs)).any():
                row = differs.arg_true()[0]
                raise ValueError(
                    f"{table.locate(row)} has {name} {ours[row]!r}, where the results have "
                    f"{theirs[row]!r}. The tests must be in the same order"
                )


def _text(table: Table, column: int) -> pl.Series:
    parts = [frame.to_series().cast(pl.String) for frame, _ in table.batches([column])]
    return pl.concat(parts).str.strip_chars()


def _read(table: Table, columns: list[int]) -> Iterator[np.ndarray]:
    numbers = NumberColumns(table, columns)
    for frame in with_progress(table.batches(columns), "Reading the permutations"):
        numbers.add(frame)
    return map(numbers.whole, columns)


def _check_length(found: int, columns: int, rows: int) -> None:
    if found != rows:
        hint = "It looks transposed: it" if abs(columns - rows) <= 1 else "It"
        raise ValueError(
            f"it has {found:,} rows, and the results have {rows:,}. "
            f"{hint} needs a row per test, and a column per relabelling"
        )
