"""Writing an xlsx workbook in which every cell reads back as it was given."""

import datetime
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from jaxfdr.tables.numbers import MISSING, number_text

_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and a float needs 17."""

    def __format__(self, _: str) -> str:
        return number_text(float(self))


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
        kept.append(frame)
    columns = [_cells(column) for column in (pl.concat(kept) if kept[1:] else kept[0])]
    try:
        options = {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True}
        with xlsxwriter.Workbook(path, options) as book:
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            formats = {
                kind: book.add_format({"num_format": f}) for kind, f in _TIME_FORMATS.items()
            }
            for row, cells in enumerate([names, *zip(*columns, strict=True)]):
                for column, cell in enumerate(cells):
                    if cell is not None and cell != "":
                        _write_cell(sheet, row, column, cell, formats)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _write_cell(sheet: Any, row: int, column: int, cell: Any, formats: dict[Any, Any]) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif (isinstance(cell, float) and math.isfinite(cell)) or (
        isinstance(cell, int) and abs(cell) < 1e15
    ):
        sheet.write_number(row, column, _Exact(cell))
    elif (
        type(cell) in formats
        and getattr(cell, "year", 1900) >= 1900
        and not getattr(cell, "tzinfo", None)
    ):
        sheet.write_datetime(row, column, cell, formats[type(cell)])
    elif len(text := str(cell)) > _EXCEL_CHARACTERS:
        raise ValueError(f"a cell is over Excel's {_EXCEL_CHARACTERS:,} characters; write .csv")
    elif text.startswith("<r>"):  # older XlsxWriters would take it for their own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:  # never a formula or a link
        sheet.write_string(row, column, text)


def _cells(column: pl.Series) -> list[Any]:
    """Text becomes a number only in a column of numbers, and if it reads back the same."""
    if column.dtype.is_nested() or column.dtype == pl.Binary:
        raise ValueError("a column holds lists, records or bytes; write .parquet to keep it")
    if column.dtype == pl.Float32:  # by its shortest digits
        column = column.cast(pl.String).cast(pl.Float64)
    if column.dtype == pl.Decimal:
        column = column.cast(pl.String)
    if column.dtype != pl.String:
        return column.to_list()
    numbers = column.cast(pl.Float64, strict=False)
    other = column.str.to_lowercase().is_in(list(MISSING)) | column.str.starts_with("<")
    if not (numbers.is_not_null() | other).all():
        return column.to_list()
    # Excel has no subnormal numbers, and keeps 15 digits of a whole one.
    storable = numbers.abs().is_between(2.3e-308, 1e15, "left") | (numbers == 0)
    return [
        number if can and number_text(number) == text else text
        for text, number, can in zip(column, numbers, storable, strict=True)
    ]
