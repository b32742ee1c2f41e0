"""Excel workbooks, in and out."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from jaxfdr.tables.columns import listing
from jaxfdr.tables.header import HEAD_ROWS, find_header
from jaxfdr.tables.numbers import MISSING
from jaxfdr.tables.table import Batch, Table

MAX_UNPACKED_BYTES = 2**31
MAX_CELLS = 10**8
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
# No leading zero and at most 15 digits before the point: other strings of digits are IDs.
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?$"


def open_workbook(path: Path, sheet: str | None, wanted: str | None) -> Table:
    import fastexcel

    try:
        _check_size(path)
        book = fastexcel.read_excel(path.read_bytes())
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"there is no sheet {sheet!r}, only {listing(book.sheet_names)}")
        sheets = {name: _cells(book, name) for name in ([sheet] if sheet else book.sheet_names)}
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"this is not a readable xlsx workbook ({reason})") from error

    headers = {
        name: find_header(cells.head(HEAD_ROWS // 10).fill_null("").rows(), wanted)
        for name, cells in sheets.items()
        if cells.height
    }
    if not headers:
        raise ValueError("the sheet is empty")
    candidates = [name for name, header in headers.items() if header.names_values] or list(headers)
    if len(candidates) > 1:
        raise ValueError(f"the values could be on {listing(candidates)}; pick one with --sheet")
    name = candidates[0]
    header, cells = headers[name], sheets[name]
    body = cells[header.first_data_row :]
    if body.width > 1:
        body = body.filter(pl.any_horizontal(pl.all().is_not_null()))

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        yield body.select(map(str, sorted(set(columns)))), 1.0

    notes = [f"Sheet {name!r} was read."] if len(book.sheet_names) > 1 else []
    if extra := header.first_data_row - (header.row is not None):
        notes.append(f"Title, comment or blank rows above the data, left out: {extra:,}.")
    return Table(header.names, batches, header.row is not None, notes=notes)


def _check_size(path: Path) -> None:
    """The reader fills a sheet's whole rectangle, so one far-off cell could exhaust the memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"the workbook unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; use CSV"
            )
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            rows, columns = 0, 26
            with archive.open(name) as part:
                while chunk := part.read(2**24):
                    for letters in set(re.findall(rb'c r="([A-Z]{2,3})\d+"[^>/]*>', chunk)):
                        number = sum((x - 64) * 26**i for i, x in enumerate(reversed(letters)))
                        columns = max(columns, number)
                    rows = max([rows, *map(int, re.findall(rb'row r="(\d+)"[^>/]*>', chunk))])
            if rows * columns > MAX_CELLS:
                raise ValueError(
                    f"a sheet spans {rows:,} rows and {columns:,} columns, over the limit of "
                    f"{MAX_CELLS:,} cells; delete stray cells, or use CSV"
                )


def _cells(book: Any, sheet: str) -> pl.DataFrame:
    """Every cell as text. The reader rounds numbers to 9 decimals there, so those are put back."""
    texts, numbers = (
        book.load_sheet(sheet, header_row=None, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    columns = {}
    for index, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns[str(index)] = number.cast(pl.String).zip_with(rounded, text)
    return pl.DataFrame(columns)


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and a float needs 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def write_workbook(path: Path, names: list[str], frames: Iterable[pl.DataFrame]) -> None:
    import xlsxwriter

    kept, rows = [], 1
    for frame in frames:
        rows += frame.height
        if rows > _EXCEL_ROWS or len(names) > _EXCEL_COLUMNS:
            raise ValueError(
                f"a sheet holds {_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns at most; "
                "write .csv or .parquet instead"
            )
        kept.append(frame.cast(pl.String))
    table = pl.concat(kept)
    if max(table.select(pl.all().str.len_chars().max().fill_null(0)).row(0)) > _EXCEL_CHARACTERS:
        raise ValueError(f"a cell is over Excel's {_EXCEL_CHARACTERS:,} characters; write .csv")

    numbers = pl.DataFrame([_numbers(column) for column in table])
    try:
        options = {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True}
        with xlsxwriter.Workbook(path, options) as book:
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            for column, name in enumerate(names):
                sheet.write_string(0, column, name)
            for row, cells in enumerate(
                zip(table.iter_rows(), numbers.iter_rows(), strict=True), 1
            ):
                for column, (text, number) in enumerate(zip(*cells, strict=True)):
                    if number is not None:
                        sheet.write_number(row, column, _Exact(number))
                    elif text is not None:  # never a formula or a link
                        sheet.write_string(row, column, text)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _numbers(text: pl.Series) -> pl.Series:
    """The cells to store as numbers: none in a column of text, and none that a float would lose."""
    plain = text.str.contains(_PLAIN_NUMBER)
    numbers = text.cast(pl.Float64, strict=False)
    other = text.str.to_lowercase().is_in([*MISSING, "inf", "-inf"]) | text.str.starts_with("<")
    representable = numbers.abs().is_between(2.3e-308, 1e308) | ~text.str.contains("^[^eE]*[1-9]")
    keep = plain & representable & bool((plain | other).all())
    return numbers.set(~keep.fill_null(False), None)
