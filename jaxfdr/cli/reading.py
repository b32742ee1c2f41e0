"""What all commands need to take columns from a table."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from jaxfdr._errors import BadValueError
from jaxfdr.cli.mixed_families import LabelWatch
from jaxfdr.tables.numbers import NumberParser
from jaxfdr.tables.table import Table

_TOP_ROWS, _COLUMNS_WATCHED = 20_000, 200


class NumberColumns:
    """Parses some columns of a table, batch by batch."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self._table = table
        self.parsers = {i: NumberParser(table.names[i]) for i in columns}
        self._parts: dict[int, list[np.ndarray]] = {i: [] for i in self.parsers}

    def add(self, frame: pl.DataFrame) -> None:
        for i, parser in self.parsers.items():
            with naming_the_cell(self._table, i):
                self._parts[i].append(parser(frame[str(i)]))

    def whole(self, column: int) -> np.ndarray:
        if not self.parsers[column].rows:
            raise ValueError("the table has a header but no rows")
        self._parts[column] = [np.concatenate(self._parts[column])]  # and the parts are let go
        return self._parts[column][0]


def label_watch(table: Table, taken: set[int], is_needed: bool = True) -> LabelWatch:
    others = range(min(len(table.names), _COLUMNS_WATCHED) if is_needed else 0)
    return LabelWatch(table.names, top_of(table, others), taken)


def top_of(table: Table, columns: Sequence[int]) -> pl.DataFrame:
    if not columns:
        return pl.DataFrame()
    return next(iter(table.batches(columns)), (pl.DataFrame(), 1))[0].head(_TOP_ROWS)


def top_columns(table: Table, columns: Sequence[int]) -> list[pl.Series]:
    top = top_of(table, columns)
    return [top[str(i)] if top.width else pl.Series() for i in columns]


@contextlib.contextmanager
def naming_the_cell(table: Table, column: int) -> Iterator[None]:
    try:
        yield
    except BadValueError as error:
        assert isinstance(error.position, int)
        value = error.value[:80] if isinstance(error.value, str) else error.value
        place = f"{table.locate(error.position)} of column {table.names[column]!r}"
        problem = error.problem.replace("set the statistic to", "add --statistic")
        raise ValueError(f"{value!r} in {place} {problem}") from None
