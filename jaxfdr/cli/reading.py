"""What all commands need to take columns from a table."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxfdr._options import BadValueError
from jaxfdr.cli.mixed_families import LabelWatch
from jaxfdr.cli.terminal import with_progress
from jaxfdr.host.fit_warnings import FitWarning, Messages
from jaxfdr.host.statistic import Statistic
from jaxfdr.tables.columns import find_named, find_values, infer_reading
from jaxfdr.tables.names import column_of_hits, holds_adjusted_values
from jaxfdr.tables.numbers import NumberParser
from jaxfdr.tables.table import Table

NO_ROWS = "the table has a header but no rows"
_TOP_ROWS, _COLUMNS_WATCHED = 20_000, 200
_PAST_THE_GAP = 14  # if estimates lie evenly about 0, so many do once in 16,000 tables
_MANY_FAMILIES = 2_000
_READ_AS = {
    "p": "p-values",
    "neglog10p": "-log10 p",
    "log10p": "log10 p",
    "logp": "the natural log of p",
    "z": "signed z-scores",
}


warning = Messages(
    adjusted_column=(
        "Going by the table's names, {name!r} holds adjusted values, which costs discoveries. Use "
        "the raw p-values."
    ),
    no_small_changes=(
        "No row has {name!r} within {gap:.2g} of 0, so the table was filtered by it, as Seurat's "
        "are. Any list could then be mostly false, so there is none. Use the full table if you "
        "can. Or give the number of tests that were run, as --n-tests. If no test was left out, "
        "add --complete."
    ),
    only_terms_with_hits=(
        "Every row has a hit in column {name!r}. Enrichment tools leave out the terms with none, "
        "so the table was filtered by its outcome, and there is no list. Give the number of terms "
        "that were tested, with a hit or without, as --n-tests. If none was left out, add "
        "--complete."
    ),
)


class NumberColumns:
    """Parses some columns of a table, batch by batch."""

    def __init__(self, table: Table, columns: Iterable[int]) -> None:
        self._table, self.columns = table, list(columns)
        self.parsers = {i: NumberParser(table.names[i]) for i in self.columns}
        self._parts: dict[int, list[np.ndarray]] = {i: [] for i in self.parsers}

    def add(self, frame: pl.DataFrame) -> None:
        for i, parser in self.parsers.items():
            with naming_the_cell(self._table, i):
                self._parts[i].append(parser(frame[str(i)]))

    def whole(self, column: int) -> np.ndarray:
        if not self.parsers[column].rows:
            raise ValueError(NO_ROWS)
        self._parts[column] = [np.concatenate(self._parts[column])]  # and the parts are let go
        return self._parts[column][0]


class KeptColumns:
    """Keeps some columns of a table, each batch as a function makes it."""

    def __init__(self, columns: Iterable[int], kept: Callable[[pl.Series], pl.Series]) -> None:
        self.columns, self._kept = list(dict.fromkeys(columns)), kept
        self.parts: dict[int, list[pl.Series]] = {i: [] for i in self.columns}

    def add(self, frame: pl.DataFrame) -> None:
        for i, parts in self.parts.items():
            parts.append(self._kept(frame[str(i)]))

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame([pl.concat(parts) for parts in self.parts.values() if parts])


def as_text_cells(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars()


class FamilyColumns(KeptColumns):
    """The columns that `--by` names."""

    def __init__(self, table: Table, names: list[str] | None) -> None:
        self._names = names or []
        columns = (find_named(table.names, x) for x in self._names)
        super().__init__(columns, lambda cells: as_text_cells(cells).cast(pl.Categorical))

    def labels(self, may_be_tiny: bool = False) -> np.ndarray | None:
        if not (labels := self.frame()).width:
            return None
        count = labels.n_unique()
        if count > _MANY_FAMILIES and len(labels) < 3 * count and not may_be_tiny:
            raise ValueError(
                f"--by {' --by '.join(self._names)} makes {count:,} families of {len(labels):,} "
                "rows; it seems to name single tests"
            )
        return np.stack([column.to_numpy() for column in labels], axis=1)


class Tested(NamedTuple):
    """A table's column of p-values, or of what stands for them."""

    column: str | None
    statistic: str
    factor: float  # by which the column was multiplied
    values: np.ndarray

    @property
    def description(self) -> str:
        source = "the values" if self.column is None else f"column {self.column!r}"
        return f"Read {source} as {_READ_AS[self.statistic]}"


def find_tested(table: Table, name: str | None, statistic: str | None) -> int:
    if name is not None:
        return find_named(table.names, name)
    return find_values(table.names, statistic, functools.partial(top_columns, table))


def as_tested(table: Table, numbers: NumberColumns, column: int, statistic: str | None) -> Tested:
    """Once the column has been read. What was assumed goes into the table's notes."""
    values, name, parser = numbers.whole(column), table.names[column], numbers.parsers[column]
    if bounds := parser.bounds:
        table.notes.append(f"Values such as <0.001, taken at their bound: {bounds:,}.")
    if legend := parser.legend_cells:
        table.notes.append(f"Cells of text under the last value, taken for a legend: {legend:,}.")
    reading = infer_reading(name, values, statistic)
    if reading.factor != 1:
        values *= reading.factor
        table.notes.append(
            f"Going by that name, the values were multiplied by {reading.factor:.3g}."
        )
    with naming_the_cell(table, column):
        values = Statistic(reading.statistic).checked(values)
    return Tested(name if table.has_header else None, reading.statistic, reading.factor, values)


def table_warnings(table: Table, column: int, knows_n_tests: bool) -> Iterator[FitWarning]:
    """What the table shows of its tested column, and a fit cannot see."""
    if table.has_header and holds_adjusted_values(table.names, column):
        yield warning("adjusted_column", name=table.names[column])
    hits = column_of_hits(table.names)
    if hits is not None and not knows_n_tests and _has_no_zero(table, hits):
        yield warning("only_terms_with_hits", name=table.names[hits])


def gap_in(estimates: np.ndarray, name: str, tested: np.ndarray) -> Iterator[FitWarning]:
    """A filter on the fold change leaves no estimate near 0, and many just past the least."""
    gap = float(np.fmin.reduce(sizes := np.abs(estimates)))
    # A test that stands on several rows counts once.
    if 0 < gap < np.inf and len(np.unique(tested[sizes <= 2 * gap])) > _PAST_THE_GAP:
        yield warning("no_small_changes", name=name, gap=gap)


def _has_no_zero(table: Table, column: int) -> bool:
    """Its cells are counts, or fractions such as 3/120."""
    cells = (frame.to_series().cast(pl.String) for frame, _ in table.batches([column]))
    return not any(part.str.contains(r"^\s*0+(\.0*)?\s*(/|$)").any() for part in cells)


def label_watch(table: Table, taken: set[int], by: FamilyColumns, is_together: bool) -> LabelWatch:
    others = range(0 if is_together else min(len(table.names), _COLUMNS_WATCHED))
    return LabelWatch(table.names, top_of(table, others), taken, by.columns)


def read_into(table: Table, *readers: Any) -> None:
    """In one pass. Each reader has the `columns` that it wants, and can `add` a batch of rows."""
    wanted = sorted({i for reader in readers for i in reader.columns})
    for frame in with_progress(table.batches(wanted), "Reading"):
        for reader in readers:
            reader.add(frame)


def top_of(table: Table, columns: Sequence[int]) -> pl.DataFrame:
    if not columns:
        return pl.DataFrame()
    return next(iter(table.batches(columns)), (pl.DataFrame(), 1))[0].head(_TOP_ROWS)


def top_columns(table: Table, columns: Sequence[int]) -> list[pl.Series]:
    top = top_of(table, columns)
    return [top[str(i)] if top.width else pl.Series() for i in columns]


def cells_at(table: Table, columns: list[int], rows: np.ndarray) -> list[tuple[Any, ...]]:
    cells, start = {}, 0
    for frame, _ in table.batches(columns):
        for row in rows[(start <= rows) & (rows < start + frame.height)].tolist():
            cells[row] = frame.select(pl.col(map(str, columns))).row(row - start)
        start += frame.height
    return [cells[row] for row in rows.tolist()]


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
