"""Opening a table of any format, told by its content."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from jaxfdr.tables.table import Batch, Table, check_width, numbered_names
from jaxfdr.tables.text import open_text
from jaxfdr.tables.workbook import open_workbook

_BATCH_ROWS = 2**18


@contextlib.contextmanager
def open_table(name: str, sheet: str | None = None, wanted: str | None = None) -> Iterator[Table]:
    """`name` is a path, or "-" for standard input. `wanted` is a name that the header has."""
    path = Path(name)
    if name != "-" and path.is_file():
        yield _open(path.absolute(), sheet, wanted)
        return
    # A pipe can be read only once, and the table is read twice.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        piped = contextlib.nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb")
        with piped as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield _open(copy, sheet, wanted)


def _open(path: Path, sheet: str | None, wanted: str | None) -> Table:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PK\x03\x04"):
        return open_workbook(path, sheet, wanted)
    if sheet is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this is not one")
    if magic.startswith(b"PAR1") and not magic[4:].decode("latin-1").isprintable():
        return _open_parquet(path)
    if magic.startswith(b"\x93NUMPY"):
        return _open_npy(path)
    return open_text(path, wanted)


def _open_parquet(path: Path) -> Table:
    scan = pl.scan_parquet(path, glob=False)
    names, rows = scan.collect_schema().names(), scan.select(pl.len()).collect().item()

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        done = 0
        chosen = scan.select(pl.nth(i).alias(str(i)) for i in sorted(set(columns)))
        for frame in chosen.collect_batches(chunk_size=_BATCH_ROWS):
            done += frame.height
            yield frame, done / max(rows, 1)

    return Table(names, batches)


def _open_npy(path: Path) -> Table:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)) or array.dtype.kind == "c":
        raise ValueError(f"an array of {array.dtype} with shape {array.shape} is not a table")
    if array.ndim == 2:
        check_width(array.shape[1])
    data = [array[name] for name in fields] if fields else list(np.atleast_2d(array.T))

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        for start in range(0, len(array), _BATCH_ROWS):
            parts = {str(i): data[i][start : start + _BATCH_ROWS] for i in sorted(set(columns))}
            native = {name: x.astype(x.dtype.newbyteorder("=")) for name, x in parts.items()}
            yield pl.DataFrame(native), start / len(array)

    return Table(list(fields or numbered_names(len(data))), batches, has_header=bool(fields))
