import datetime
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import xlwt

from jaxfdr.tables.read import open_table
from jaxfdr.tables.write import write_table
from tests.tables.test_reading import cells, values

ROWS = [["gene", "P value"], ["007", 0.01], ["x", 2.5e-18]]


def xlsx(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("results")
    for (row, column), cell in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(row, column, cell)
    book.save(str(path))


def ods(path):
    with path.open("wb") as file:
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(file, engine="odf", index=False)


def xlsb(path):
    """No library writes it, so these are the few records that a sheet needs."""

    def record(kind, body=b""):
        number = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return number + bytes([len(body)]) + body

    def text(string):
        return struct.pack("<I", len(string)) + string.encode("utf-16-le")

    sheet = record(0x81) + record(0x94, struct.pack("<4I", 0, 2, 0, 1)) + record(0x91)
    for number, row in enumerate(ROWS):
        sheet += record(0, struct.pack("<I", number) + bytes(13))
        for column, cell in enumerate(row):
            kind, body = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet += record(kind, struct.pack("<II", column, 0) + body)
    listed = record(0x9C, struct.pack("<II", 0, 1) + text("rId1") + text("results"))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", link.format(kinds + "officeDocument", "xl/workbook.bin"))
        archive.writestr(
            "xl/workbook.bin", record(0x83) + record(0x8F) + listed + record(0x90) + record(0x84)
        )
        archive.writestr(
            "xl/_rels/workbook.bin.rels", link.format(kinds + "worksheet", "worksheets/sheet1.bin")
        )
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(0x92) + record(0x82))


@pytest.mark.parametrize("write", [xls, xlsb, ods])
def test_each_kind_of_workbook_is_told_by_its_content(tmp_path, write):
    write(tmp_path / "table.dat")
    names, frame = cells(tmp_path / "table.dat")
    assert (names, frame.rows()) == (ROWS[0], [("007", "0.01"), ("x", "2.5e-18")])


def test_the_sheet_with_the_values_is_found(tmp_path):
    rows = [["Results"], [], ["gene", "P value"], ["007", 0.01], [7, "NA"], ["x", 2.5e-18]]
    legend = [["Column", "Meaning"], ["P value", "from a Wald test"], ["Table", 2]]
    one = xlsx(tmp_path / "one.xlsx", about=legend, genes=rows)
    assert cells(one)[1].rows() == [("007", "0.01"), ("7", "NA"), ("x", "2.5e-18")]
    two = xlsx(tmp_path / "two.xlsx", up=rows, down=rows[:4], about=[["text"]])
    with pytest.raises(ValueError, match=r"'up', 'down'; pick one with --sheet"):
        cells(two)
    assert values(two, sheet="down").tolist() == [0.01]
    adjusted = xlsx(tmp_path / "none.xlsx", about=legend, genes=[["gene", "FDR"], ["a", 0.1]])
    with pytest.raises(ValueError, match="adjusted values on 'genes'"):
        cells(adjusted)


def test_a_journal_supplement(tmp_path):
    rows = [
        [],
        [None, "Table S2. Genes with P < 0.05 are in bold"],
        [],
        [None, "Gene", "Tumor vs normal"],
        [None, None, "log2 FC", "P value", "FDR"],
        [None, "TP53", 1.5, 0.01, 0.02],
        [None, "MYC", -2, "<0.001", 0.01],
        [],
        [None, "FC, fold change"],
        [None, None, None, "from a Wald test"],
    ]
    path = xlsx(tmp_path / "s2.xlsx", S2=rows)
    assert [name for name in cells(path)[0] if name] == ["Gene", "log2 FC", "P value", "FDR"]
    np.testing.assert_array_equal(values(path), [0.01, 0.001, np.nan, np.nan])
    with open_table(str(path)) as table:
        assert table.locate(1) == "row 7 of the sheet"


def test_a_readers_deprecations_do_not_refuse_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONWARNINGS", "error")
    np.testing.assert_array_equal(values(xlsx(tmp_path / "a.xlsx", a=ROWS)), [0.01, 2.5e-18])


def test_a_stray_cell_far_down_is_one_more_row(tmp_path):
    far = {1_048_575: ["x"]}
    path = xlsx(tmp_path / "far.xlsx", a=dict(enumerate(ROWS)) | far, b={0: ["x"]} | far)
    np.testing.assert_array_equal(values(path), [0.01, 2.5e-18, np.nan])


@pytest.mark.parametrize("column", [60, 16_383])
def test_a_stray_cell_far_down_and_across_is_refused(tmp_path, column):
    path = xlsx(tmp_path / "far.xlsx", a={0: ["p"], 1_048_575: [None] * column + [1]})
    with pytest.raises(ValueError, match=r"sheet 'a'.* stray cells"):
        cells(path)


def test_a_parquet_file_that_unpacks_to_far_too_much_is_refused(tmp_path):
    pl.DataFrame({"p": pl.zeros(3_000_000, eager=True)}).write_parquet(tmp_path / "a")
    with pytest.raises(ValueError, match="unpacks to over 1,500,000 rows"):
        cells(tmp_path / "a")


def read_back(path):
    return [list(row) for row in openpyxl.load_workbook(path).active.values][1:]


def test_text_is_stored_as_a_number_only_if_it_reads_back_the_same(tmp_path):
    texts = ["250.10", "401.0", "2310009E13", "007", "1e-400", "+1", "-0", "1234567890123456", "NA"]
    numbers = [250.1, 401, 2.5e-08, -3, 0.12345678901234568]
    write_table(str(tmp_path / "a.xlsx"), ["code"], [pl.DataFrame([*texts, *map(str, numbers)])])
    assert read_back(tmp_path / "a.xlsx") == [[cell] for cell in [*texts, *numbers]]


def test_cells_keep_their_types_from_workbook_to_workbook(tmp_path):
    mixed = [
        *(datetime.datetime(2024, 3, 1), datetime.datetime(2024, 3, 1, 8, 5, 3)),
        *(datetime.time(12, 30), datetime.timedelta(hours=30), True, False, "TRUE", "12", 12, 0.1),
    ]
    book = openpyxl.Workbook()
    for row in [["p", "any"], *([0.5, cell] for cell in mixed)]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    with open_table(str(tmp_path / "in.xlsx")) as table:
        frames = (frame for frame, _ in table.typed_batches([0, 1]))
        write_table(str(tmp_path / "out.xlsx"), table.names, frames)
    back = [cell for _, cell in read_back(tmp_path / "out.xlsx")]
    assert back == mixed and list(map(type, back)) == list(map(type, mixed))


def test_text_that_looks_like_a_workbooks_own_markup_stays_text(tmp_path):
    texts = ["<r>a & b</r>", "<r><t>bold</t></r>", "<r>"]
    write_table(str(tmp_path / "out.xlsx"), [texts[0]], [pl.DataFrame({"0": texts})], None)
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [cell.value for (cell,) in sheet] == [texts[0], *texts]
