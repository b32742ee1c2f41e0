"""Results that come in parts: several files, or one file with several headers."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import jaxfdr
from tests.cli.test_command import P, _table, report, run  # noqa: F401

WHOLE = pl.DataFrame({"id": [f"{number:04}" for number in range(1000)], "pvalue": P})
PARTS = WHOLE[:300], WHOLE[300:300], WHOLE[300:]


def comes_back_whole(*files):
    summary = report(*files, "-o", "out.parquet")
    written = pl.read_parquet("out.parquet")
    assert written["id"].to_list() == WHOLE["id"].to_list() and summary["rows"] == 1000
    np.testing.assert_allclose(written["lfdr"], jaxfdr.fit(P).lfdr, rtol=1e-9)
    return " ".join(summary["notes"])


def test_files_of_any_format_and_order_of_columns_are_one_table():
    PARTS[0].write_csv("1.csv")
    PARTS[1].write_csv("2.tsv", separator="\t")
    PARTS[2].select("pvalue", "id").write_parquet("3.parquet")
    assert "3 files" in comes_back_whole("1.csv", "2.tsv", "3.parquet")


def test_a_column_may_be_numbers_in_one_parquet_file_and_text_in_the_next():
    PARTS[0].with_columns(chr=22).write_parquet("22.parquet")
    PARTS[2].with_columns(chr=pl.lit("X")).write_parquet("X.parquet")
    comes_back_whole("22.parquet", "X.parquet")
    assert pl.read_parquet("out.parquet")["chr"].to_list() == ["22"] * 300 + ["X"] * 700


def test_workbooks_keep_their_types():
    PARTS[0].write_excel("1.xlsx")
    PARTS[2].write_excel("2.xlsx")
    run("1.xlsx", "2.xlsx", "-o", "out.xlsx")
    *_, last = openpyxl.load_workbook("out.xlsx").active.values
    assert last[:2] == ("0999", pytest.approx(P[-1]))


@pytest.mark.parametrize(
    ("second", "flags", "message"),
    [
        ("id,P\na,0.1\n", [], "'pvalue' only in 1.csv; 'P' only in 2.csv"),
        ("id,pvalue,id\na,0.1,b\n", [], "'id' only in 2.csv"),
        ("id,pvalue\na,0.1\nb,oops\n", [], "'oops' in 2.csv, row 2 (line 3)"),
        ("id,pvalue\na,0.1\nb,7\n", [], "in 2.csv, row 2 (line 3)"),
        ("", [], "2.csv: the file is empty"),
        ("id,pvalue\n", ["./1.csv"], "1.csv is given twice"),
        ("id,pvalue\n", ["3.csv"], "3.csv: No such file"),
        ("id,pvalue\n", ["-o", "2.csv"], "would replace the input"),
    ],
)
def test_an_error_names_its_file(second, flags, message):
    PARTS[0].write_csv("1.csv")
    Path("2.csv").write_text(second)
    result = run("1.csv", "2.csv", *flags)
    assert result.exit_code == 2 and message in result.stderr


SAVED = {
    "plain": lambda text: text.encode(),
    "gzipped": lambda text: gzip.compress(text.encode()),
    "from Excel": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "under a title": lambda text: f"Results of 2024\n\n#{text}".encode(),
    "padded, each its own way": lambda text: text.replace(",", " " * (1 + len(text) % 7)).encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("block_bytes", [64, 2**23])
def test_files_joined_end_to_end_are_one_table(form, block_bytes, monkeypatch):
    monkeypatch.setattr("jaxfdr.tables.blocks.BLOCK_BYTES", block_bytes)
    parts = (part.select(pl.lit("x").alias("set"), pl.all()).write_csv() for part in PARTS)
    Path("joined").write_bytes(b"".join(map(SAVED[form], parts)))
    assert "header repeats" in comes_back_whole("joined")


def test_tables_stacked_on_a_sheet_are_one_table():
    book = openpyxl.Workbook()
    for part in PARTS:
        for row in [part.columns, *part.rows(), []]:
            book.active.append(row)
    book.save("stacked.xlsx")
    assert "header repeats" in comes_back_whole("stacked.xlsx")
