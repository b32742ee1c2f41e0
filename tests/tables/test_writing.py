import errno
import gzip
import os
import zipfile

import polars as pl
import pytest

from jaxfdr._atomic import atomic
from jaxfdr.tables.write import write_table
from tests.tables.test_reading import cells

NAMES = ["", 'gene, "id"', "p"]
ROWS = [("007", "SEPT2", "1e-400"), ("1", "=1+1", "0.12345678901234568"), ("2", None, "NA")]
FRAME = pl.DataFrame(ROWS, orient="row")


@pytest.mark.parametrize("extension", ["csv", "tsv", "csv.gz", "TSV.gz", "parquet", "xlsx"])
def test_every_cell_comes_back(tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    write_table(str(path), NAMES, [FRAME[:1].clone(), FRAME[1:].clone()])
    names, frame = cells(path)
    assert (names, frame.rows()) == (NAMES, ROWS)
    assert list(tmp_path.iterdir()) == [path]


def test_the_format_follows_the_extension(tmp_path):
    for name in "a.tsv.gz", "a.xlsx":
        write_table(str(tmp_path / name), NAMES, [FRAME])
    assert b"007\tSEPT2\t1e-400\n" in gzip.decompress((tmp_path / "a.tsv.gz").read_bytes())
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in sheet and b"<v>0.12345678901234568</v>" in sheet


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "disk full")])
@pytest.mark.parametrize("extension", ["csv", "parquet", "xlsx"])
def test_a_failed_write_leaves_the_old_file(tmp_path, failure, extension):
    def frames():
        yield FRAME.clone()
        raise failure

    path = tmp_path / f"out.{extension}"
    path.write_text("old")
    with pytest.raises(type(failure)):
        write_table(str(path), NAMES, frames())
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_too_many_rows_for_excel(tmp_path):
    with pytest.raises(ValueError, match="1,048,576 rows"):
        write_table(
            str(tmp_path / "a.xlsx"), ["p"], [pl.DataFrame({"p": pl.zeros(2**20, eager=True)})]
        )


def test_the_scratch_folder_is_not_born_private(tmp_path, monkeypatch):
    """On Windows, mode 0o700 gives a folder an access list that its files keep when they leave."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: (modes.append(mode), mkdir(path, mode)))
    with atomic(tmp_path / "out.csv") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode & 0o777 == 0o700
    assert modes == [0o777]
