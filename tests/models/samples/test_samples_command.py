"""`jaxfdr samples` on matrices and sheets as people have them."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

RNG, TREATED = np.random.default_rng(0), np.arange(12) % 2 == 1
FOLDS = 3.0 ** np.outer(np.arange(600) < 60, TREATED)
READS = RNG.poisson(RNG.lognormal(5, 1.5, (600, 1)) * FOLDS * RNG.gamma(20, 0.05, FOLDS.shape))
NAMES, GENES = [f"{i + 1}-ko" for i in range(12)], [f"g{i}" for i in range(600)]
MATRIX = pd.DataFrame(READS, pd.Index(GENES, name="gene"), NAMES)
SHEET = pd.DataFrame(
    {"sample": NAMES, "drug": np.where(TREATED, "active", "control"), "lane": np.arange(12) // 4}
)[::-1]
NOTES = pd.DataFrame({"Chr": "1;1", "Start": 5, "End": 90, "Strand": "+", "Length": 85}, GENES)
NUMBERED = dict(zip(NAMES, range(101, 113), strict=True))


def as_feature_counts(path):
    table = NOTES.join(MATRIX.rename(columns="aligned/{}.sorted.bam".format)).rename_axis("Geneid")
    path.write_text("# Program:featureCounts v2.0.3\n" + table.to_csv(sep="\t"))


def as_r_writes(path):
    table = MATRIX.rename(columns=lambda name: "X" + name.replace("-", "."))
    table.to_csv(path, sep="\t", index_label=False)


def as_geo(path):
    about = {"title": SHEET["drug"], "geo_accession": NAMES, "taxid_ch1": [9606] * 12}
    lines = ["\t".join([f"!Sample_{x}", *(f'"{cell}"' for cell in y)]) for x, y in about.items()]
    table = MATRIX.rename_axis("ID_REF").to_csv(sep="\t", quoting=2).strip()
    lines += ["!series_matrix_table_begin", table, "!series_matrix_table_end\n"]
    path.write_text("\n".join(['!Series_title\t"p-values, P"', "", *lines]))


def as_max_quant(path):
    kinds = {"Peptides {}": MATRIX * 0 + 3, "Intensity {}": MATRIX**2, "LFQ intensity {}": MATRIX}
    tables = [table.rename(columns=form.format) for form, table in kinds.items()]
    pd.concat(tables, axis=1).assign(ids="1;2;3").to_csv(path, sep="\t")


def with_notes(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["Counts of reads"]}).to_excel(book, sheet_name="notes", index=False)
        MATRIX.to_excel(book, sheet_name="counts")


LAYOUTS = {
    "series_matrix.txt": as_geo,
    "proteinGroups.txt": as_max_quant,
    "with_notes.xlsx": with_notes,
    "star.tsv": lambda path: MATRIX.rename(columns="{}Aligned.out.bam".format).to_csv(
        path, sep="\t"
    ),
    "lanes.csv": MATRIX.rename(columns=lambda x: f"{x}_L{len(x) + int(x[0]) % 2}.fq").to_csv,
    "semicolons.csv": lambda path: (1.0 * MATRIX).to_csv(path, sep=";", decimal=","),
    "plain.csv": MATRIX.to_csv,
    "counts.txt": as_feature_counts,
    "from_r.tsv": as_r_writes,
    "samples_in_rows.csv.gz": MATRIX.T.assign(drug=1).rename_axis("id").to_csv,
    "thousands.tsv": lambda path: MATRIX.map("{:,}".format).to_csv(path, sep="\t"),
    "points.csv": lambda path: MATRIX.map(lambda x: f"{x:,}".replace(",", ".")).to_csv(
        path, sep=";"
    ),
    "upper_case.csv": MATRIX.rename(columns=str.upper).to_csv,
    "book.xlsx": MATRIX.to_excel,
    "numbered.csv": MATRIX.rename(columns=NUMBERED).to_csv,
}


def run(folder, *flags, matrix="plain.csv", sheet=SHEET):
    if not (folder / matrix).exists():
        LAYOUTS[matrix](folder / matrix)
    sheet.to_csv(folder / "sheet.csv", index=False)
    words = ["samples", folder / matrix, folder / "sheet.csv", "--test", "drug", *flags]
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.parametrize("matrix", LAYOUTS)
def test_each_layout_gives_the_librarys_answer(matrix, tmp_path):
    sheet = SHEET.assign(sample=SHEET["sample"].map(NUMBERED)) if "numbered" in matrix else SHEET
    flags = "--reference", "control", "--adjust", "lane", "--json", "-o", tmp_path / "out.csv"
    done = run(tmp_path, *flags, matrix=matrix, sheet=sheet)
    assert done.exit_code == 0, done.output
    said, table = json.loads(done.stdout), pd.read_csv(tmp_path / "out.csv")
    wanted = jaxfdr.fit_samples(READS, TREATED, {"lane": np.arange(12) // 4})
    assert table.iloc[:, 0].tolist() == GENES and said["warnings"] == []
    pd.testing.assert_frame_equal(table.iloc[:, -9:], pd.DataFrame(wanted.to_frame().to_dict()))
    assert said["discoveries"] == wanted.discoveries().sum() > 50
    assert (said["kind"], said["compare"], said["samples"]) == ("counts", "active", 12)


def test_a_name_that_matches_nothing_is_reported_on_both_sides(tmp_path):
    done = run(tmp_path, sheet=SHEET.replace("3-ko", "3-k0"))
    text = " ".join(done.stdout.split())
    assert "in the sheet match nothing in the matrix, and are left out: '3-k0'" in text
    assert "in the matrix match nothing in the sheet, and are left out: '3-ko'" in text
    assert "Tested drug control (5) against active (6)" in text


def test_only_the_list_is_written(tmp_path):
    said = json.loads(
        run(tmp_path, "--only-discoveries", "--json", "-o", tmp_path / "o.csv").stdout
    )
    table = pd.read_csv(tmp_path / "o.csv")
    assert len(table) == said["discoveries"] and table["fdr"].is_monotonic_increasing
    assert said["down"] == (table["estimate"] < 0).sum() > 50


def test_the_report_says_what_was_done(tmp_path):
    assert run(tmp_path, "--adjust", "lane", "--report", tmp_path / "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text()
    for words in "adjusted for lane (3 labels)", "Smyth GK", "Langsrud", "Law CW", "<td>g":
        assert words in page
    said = json.loads(run(tmp_path, "--proved", "--json").stdout)
    assert "permutations" in said["proved"] and said["discoveries"] > 30


@pytest.mark.parametrize(
    ("flags", "sheet", "message"),
    [
        ((), SHEET.assign(sample=list("abcdefghijkl")), "names none of the matrix's samples"),
        ((), SHEET.replace("3-ko", "4-ko"), "more than one sample called '4-ko'"),
        ((), SHEET.rename(columns={"drug": "arm"}), "sheet.csv: there is no column 'drug'"),
        (("--adjust", "drug"), SHEET, "can be only one of"),
        (("--adjust", "day"), SHEET.assign(day=SHEET["drug"]), "'day' is confounded with 'drug'"),
        (("--adjust", "age"), SHEET.assign(age=["about 9", *range(11)]), "'about 9' in row 1"),
        (("--reference", "placebo"), SHEET, "it has active, control"),
        (("--adjust", "age"), SHEET.assign(age=[45, 58, 62] * 4), "--numbers age"),
        (("--values", "iBAQ {}"), SHEET, "names none of the matrix's samples"),
        (("third.csv",), SHEET, "give two files"),
    ],
)
def test_mistakes_are_named(flags, sheet, message, tmp_path):
    done = run(tmp_path, *flags, sheet=sheet)
    assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize("row", [1, 8])
def test_a_stray_word_is_located(row, tmp_path):
    table = MATRIX.astype(str)
    table.iloc[row - 1, 2] = "failed"
    table.to_csv(tmp_path / "stray.csv")
    done = run(tmp_path, matrix="stray.csv")
    assert f"'failed' in row {row} (line {row + 1}) of column '3-ko'" in done.stderr
    assert done.exit_code == 2


def found(folder, matrix, *flags, sheet=SHEET):
    matrix.to_csv(folder / "own.csv")
    done = run(folder, "--json", *flags, matrix="own.csv", sheet=sheet)
    return json.loads(done.stdout) if done.exit_code == 0 else done.stderr


WANTED = {
    "discoveries": int(jaxfdr.fit_samples(READS, ~TREATED).discoveries().sum()),
    "samples": 12,
}
SHEETS = {
    "a row per lane": pd.concat(SHEET.assign(fastq=SHEET["sample"] + f"_L{x}.fq") for x in (1, 2)),
    "None": SHEET.replace("control", "None"),
    "minus": SHEET.replace({"control": "-", "active": "+"}),
    "two cases": SHEET.assign(drug=[*SHEET["drug"][:9], *SHEET["drug"][9:].str.title()]),
    "names last": SHEET[["lane", "drug", "sample"]],
}


@pytest.mark.parametrize("name", SHEETS)
def test_each_way_to_write_a_sheet_gives_the_same_list(name, tmp_path):
    assert WANTED.items() <= found(tmp_path, MATRIX, sheet=SHEETS[name]).items()


def test_a_group_that_is_named_is_not_missing(tmp_path):
    said = found(tmp_path, MATRIX, "--compare", "NA", sheet=SHEET.replace("control", "NA"))
    assert WANTED.items() <= said.items()


def test_a_few_of_many_numbered_samples_in_rows(tmp_path):
    matrix = pd.concat([MATRIX.T] * 3).set_axis(range(101, 137))
    said = found(tmp_path, matrix, sheet=SHEET.assign(sample=SHEET["sample"].map(NUMBERED)))
    assert WANTED.items() <= said.items()


@pytest.mark.parametrize("form", ["k__Bacteria;p__Firmicutes;{}", "p value {}", "1;2;3;4;5;{}"])
def test_a_features_name_is_never_a_header(form, tmp_path):
    said = found(tmp_path, MATRIX.rename(form.format))
    assert WANTED.items() <= said.items() and said["rows"] == len(MATRIX)


def test_samples_in_rows_are_all_read_however_long_the_rows_are(tmp_path):
    wide = pd.DataFrame(READS + 1e-9 / 3, GENES, NAMES).map(lambda x: f"{x:.120f}")
    assert (
        found(tmp_path, wide.T)["samples"] == 12 and (tmp_path / "own.csv").stat().st_size > 2**19
    )


def test_two_columns_that_fit_the_names_are_asked_about(tmp_path):
    matrix = MATRIX.set_axis(range(1, 13), axis=1)
    sheet = SHEET[::-1].assign(sample=range(1, 13), order=np.roll(range(1, 13), 1))
    assert "'sample' and 'order' both fit" in found(tmp_path, matrix, sheet=sheet)
    assert "--names order" in found(tmp_path, matrix, sheet=sheet.assign(sample=NAMES))
    assert "--names order" in found(
        tmp_path, matrix, sheet=sheet.rename(columns={"sample": ""})[["", "order", "drug"]]
    )
    assert WANTED.items() <= found(tmp_path, matrix, "--names", "sample", sheet=sheet).items()


def test_several_columns_for_each_sample_are_asked_about(tmp_path):
    both = pd.concat([MATRIX.add_prefix("reads "), (MATRIX * 0).add_suffix(" TPM")], axis=1)
    assert "--values" in found(tmp_path, both)
    said = found(tmp_path, both, "--values", "reads {}")
    assert said["discoveries"] == WANTED["discoveries"], said


def test_logs_with_three_decimals_are_not_thousands(tmp_path):
    logs = np.log2(MATRIX + 2).map("{:.3f}".format).mask(MATRIX < 9, "0")
    assert found(tmp_path, logs)["kind"] == "logs"


def test_a_word_in_several_samples_is_missing_and_absent_features_are_named(tmp_path):
    matrix = np.log2(MATRIX + 9).astype(object)
    matrix.iloc[7, TREATED] = "Filtered"
    said = found(tmp_path, matrix, "-o", tmp_path / "o.csv")
    assert said["absent"] == ["g7"] and "Taken for missing: 'Filtered'." in said["notes"]
    assert pd.read_csv(tmp_path / "o.csv")["only_in"].dropna().to_dict() == {7: 1}


def test_blocks_and_an_interaction(tmp_path):
    sheet = SHEET.assign(sex=np.where(SHEET.index < 6, "f", "m"), mouse=SHEET.index // 2)
    done = run(
        tmp_path, "--test", "sex:drug", "--block", "mouse", "--reference", ":control", sheet=sheet
    )
    said = "interaction of sex m (6) against f (6) with drug active (6) against control (6), within"
    assert said in " ".join(done.stdout.split()) and done.stdout.startswith("0 discoveries")
