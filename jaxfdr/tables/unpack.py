"""The script that `limits.unpacked` runs: it reads a packed file, and pickles what it finds.

It imports nothing of jaxfdr, so that it starts at once.
"""

import contextlib
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def workbook(
    path: str, most_cells: int, most_characters: int, wanted: str | None = None
) -> Iterator[Any]:
    """The names of the sheets, then each sheet's rows that are not blank, by their number."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with Path(path).open("rb") as file:  # told by its content, since the name may lie
        book = CalamineWorkbook.from_filelike(file)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    yield names
    for name in names:
        if wanted not in (None, name):
            continue
        sheet, rows = book.get_sheet_by_name(name), {}
        for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            if row.count("") < len(row):
                rows[number] = row
                most_cells -= len(row)
                most_characters -= sum(len(cell) for cell in row if isinstance(cell, str))
                if min(most_cells, most_characters) < 0:
                    raise MemoryError
        del sheet
        yield rows


def parquet(path: str, most_cells: int, _: int) -> Iterator[Any]:
    """Its rows, cells and characters."""
    import polars as pl

    scan = pl.scan_parquet(path, glob=False)
    rows = scan.select(pl.len()).collect().item()
    cells, characters = rows * len(scan.collect_schema()), 0
    if cells <= most_cells:
        for column in scan.collect():
            is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
            if is_text:
                characters += int(column.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())
            elif column.dtype.is_nested() or column.dtype == pl.Binary:
                characters += int(column.estimated_size())
    yield {"rows": rows, "cells": cells, "characters": characters}


def main(kind: str, path: str, memory: str, cells: str, characters: str, *arguments: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no such limit
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (int(memory), int(memory)))

    def send(status: str, item: Any) -> None:
        pickle.dump((status, item), sys.stdout.buffer)
        sys.stdout.buffer.flush()

    try:
        read = workbook if kind == "workbook" else parquet
        for item in read(path, int(cells), int(characters), *arguments):
            send("found", item)
        send("done", None)
    except MemoryError:
        pass  # as for an abort
    except BaseException as error:  # a panic in the reader is no Exception
        send("failed", (str(error).splitlines() or [type(error).__name__])[0][:200])


if __name__ == "__main__":
    main(*sys.argv[1:])
