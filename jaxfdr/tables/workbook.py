"""Reading a sheet of an xlsx, xlsb, xls or ods workbook."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxfdr.tables.columns import listing
from jaxfdr.tables.header import HEAD_ROWS, NO_NAME, find_header
from jaxfdr.tables.limits import Allowance, unpacked
from jaxfdr.tables.names import is_adjusted, is_z, rank
from jaxfdr.tables.numbers import is_text, number_text, roughly
from jaxfdr.tables.table import STACKED_NOTE, Batch, Table

_SheetRows = dict[int, list[Any]]  # those that are not blank, by their number on the sheet


def open_workbook(path: Path, sheet: str | None, wanted: str | None) -> Table:
    found, failure = unpacked("workbook", path, *([] if sheet is None else [sheet]))
    if not found:
        raise ValueError(f"this is not a readable xlsx, xlsb, xls or ods workbook ({failure})")
    names, *contents = found
    if sheet is not None and sheet not in names:
        raise ValueError(f"there is no sheet {sheet!r}, only {listing(names)}")
    asked = names if sheet is None else [sheet]
    if failure:
        others = ", choose another with --sheet" if len(names) > 1 else ""
        failed = asked[min(len(contents), len(asked) - 1)]
        raise ValueError(
            f"cannot read sheet {failed!r}: {failure}. Delete any stray cells far from the "
            f"table{others}, or save it as CSV"
        )
    sheets = {
        name: _Sheet(rows, wanted) for name, rows in zip(asked, contents, strict=True) if rows
    }
    name = _choose(sheets, wanted)
    chosen, header = sheets[name], sheets[name].header
    Allowance(path.stat().st_size).check(rows=len(chosen.numbers))
    notes = [f"Sheet {name!r} was read."] if len(names) > 1 else []
    if header.rows_left_out:
        notes.append(
            f"Title, comment or blank rows above the data, left out: {header.rows_left_out:,}."
        )
    if chosen.is_stacked:
        notes.append(STACKED_NOTE)
    return Table(
        header.names,
        chosen.batches,
        header.row is not None,
        notes=notes,
        locate=lambda row: f"row {chosen.numbers[row]:,} of the sheet",
        typed_batches=chosen.typed_batches,
    )


class _Sheet:
    def __init__(self, rows: _SheetRows, wanted: str | None) -> None:
        first, last = min(rows), max(rows)
        self.rows, self.blank = rows, [""] * len(rows[first])
        top = range(first, min(last + 1, first + HEAD_ROWS // 10))
        self.head = [[_as_text(cell) or "" for cell in rows.get(i, self.blank)] for i in top]
        self.header = find_header(self.head, wanted)
        start = first + self.header.first_data_row
        # Under the header of a lone column, a blank is a missing value.
        self.numbers: Sequence[int] = range(start, last + 1)
        if len(self.blank) > 1:
            self.numbers = list(itertools.dropwhile(lambda number: number < start, rows))
        above = (
            [] if self.header.row is None else [rows[i] for i in range(first, start) if i in rows]
        )
        unlike = [number for number in self.numbers if rows.get(number) not in above]
        self.is_stacked, self.numbers = len(unlike) < len(self.numbers), unlike

    def has_numbers_under(self, name: str) -> bool:
        """Or may have, if the top of a long column is all missing."""
        column = self.header.names.index(name)
        cells = [row[column] for row in self.head[self.header.first_data_row :]]
        return bool(np.isfinite(roughly(pl.Series(cells, dtype=pl.String))).any()) or (
            len(self.numbers) > len(cells) and not any(map(is_text, cells))
        )

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        texts = {str(i): [_as_text(cell) for cell in self._column(i)] for i in sorted(set(columns))}
        yield pl.DataFrame(texts, schema=dict.fromkeys(texts, pl.String)), 1.0

    def typed_batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        yield pl.DataFrame(pl.Series(str(i), self._column(i), pl.Object) for i in columns), 1.0

    def _column(self, index: int) -> list[Any]:
        return [self.rows.get(number, self.blank)[index] for number in self.numbers]


def _choose(sheets: dict[str, _Sheet], wanted: str | None) -> str:
    """The one sheet with numbers under a fitting name. A sheet of notes has the names alone."""
    if not sheets:
        raise ValueError("the sheet is empty")
    if len(sheets) == 1:
        return next(iter(sheets))

    def having(test: Callable[[str], Any]) -> list[str]:
        return [
            title
            for title, sheet in sheets.items()
            if any(test(name) and sheet.has_numbers_under(name) for name in sheet.header.names)
        ]

    candidates = (
        having(lambda name: wanted == NO_NAME)
        or having(lambda name: wanted and name.strip().casefold() == wanted.strip().casefold())
        or having(lambda name: rank(name) is not None)
        or having(is_z)
    )
    if len(candidates) > 1:
        raise ValueError(f"the values could be on {listing(candidates)}; pick one with --sheet")
    if candidates:
        return candidates[0]
    message = f"no column on the sheets {listing(list(sheets))} looks like raw p-values."
    if adjusted := having(is_adjusted):
        message += f" There are adjusted values on {listing(adjusted)}, which cannot be fitted."
    raise ValueError(f"{message} Choose with --sheet and --column.")


def _as_text(cell: Any) -> str | None:
    if isinstance(cell, bool):
        return str(cell).lower()
    return number_text(cell) if isinstance(cell, float) else str(cell) or None
