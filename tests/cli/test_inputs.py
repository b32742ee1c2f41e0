"""Whatever a table holds, the command gives a result, or exit status 2 and a reason."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfdr
from tests.cli.test_command import P, _table, report, run  # noqa: F401
from tests.tables.test_reading import FORMS

NOISE = np.random.default_rng(0).random(1000)


def warnings_for(*flags, **columns):
    pl.DataFrame(columns).write_csv("table.tsv", separator="\t")
    return {item["code"]: item["message"] for item in report("table.tsv", *flags)["warnings"]}


@pytest.mark.parametrize(
    ("name", "labels", "others"),
    [("TEST", ["ADD", "AGE"], 1e-9 * NOISE), ("cell type", ["B", "T"], P), ("cluster", [0, 1], P)],
)
def test_a_column_that_splits_the_table_into_families_is_named(name, labels, others):
    columns = {
        name: np.repeat(labels, 1000),
        "chr": np.arange(2000) % 22,
        "P": np.r_[NOISE, others],
    }
    message = warnings_for(**columns)["mixed_families"]
    assert f"--by {name}" in message.replace("'", "")
    assert "mixed_families" not in warnings_for("--by", name, **columns)


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(1000) % 5,
        np.where(P < 0.05, "hit", "miss"),
        np.where((P < 0.05) & (NOISE < 0.7), np.where(NOISE < 0.3, "Up", "Down"), "NS"),
    ],
)
def test_labels_that_are_alike_or_made_from_p_are_not(labels):
    assert warnings_for(group=labels, P=P) == {}


def test_a_multiplier_in_the_name_is_undone_and_reported():
    pl.DataFrame({"peak": np.arange(1000), "-10*log10(pvalue)": -10 * np.log10(P)}).write_csv(
        "a.csv"
    )
    summary = report("a.csv")
    assert summary["discoveries"] == jaxfdr.fit(P).discoveries().sum()
    assert any("multiplied by 0.1" in note for note in summary["notes"])


def test_families_of_single_tests_are_refused():
    pl.DataFrame({"id": np.arange(3000), "p": np.tile(P, 3)}).write_csv("a.csv")
    assert "name single tests" in run("a.csv", "--by", "id").stderr


def check_outcome(content, output="out.csv"):
    Path("fuzzed").write_bytes(content)
    result = run("fuzzed", "--json", "-o", output)
    if result.exit_code:
        assert result.exit_code == 2 and len(result.stderr) > 20
        # Python's own messages would mean that a check is missing.
        assert not any(text in result.stderr for text in ("zip()", "codec", "index", "empty seq"))
    else:
        assert 0 <= json.loads(result.stdout)["pi0"] <= 1


SEEDS = [form if isinstance(form, bytes) else form.encode() for form in FORMS.values()]
SPLICES = [
    *(b"", b'"', b'""', b'\\"', b",", b";", b"\t", b" ", b":", b"\n", b"\r", b"\n\n", b"#", b"\0"),
    *(b"\xff", b"\xef\xbb\xbf", b"\xc2\xa0", b"sep=", b"p", b"Sig.", b"-10*log", b"logP", b"z"),
    *(b"1e999", b"-", b"<", b"%", b"inf", b"nan", b"0", b"9" * 30, b"* a note, in words"),
]
edits = st.lists(
    st.tuples(st.integers(0, 90), st.integers(0, 9), st.sampled_from(SPLICES)), max_size=5
)


def edited(content, changes):
    for start, length, splice in changes:
        start %= len(content) + 1
        content = content[:start] + splice + content[start + length :]
    return content


def test_mutated_tables():
    @settings(max_examples=300)
    @given(st.sampled_from(SEEDS), edits, st.sampled_from(["out.csv", "out.xlsx", "out.parquet"]))
    def check(content, changes, output):
        check_outcome(edited(content, changes), output)

    check()


def test_covariates_are_suggested_but_used_only_when_asked():
    depth = np.where(np.arange(1000) < 300, 50, 1) * (1 + NOISE)
    counts = [f"{x:.2f}".replace(".", ",") if i % 50 else "NA" for i, x in enumerate(depth)]
    kind = np.resize(["coding", "other", None], 1000).tolist()
    pl.DataFrame({"baseMean": counts, "kind": kind, "pvalue": P}).write_csv("a.csv", separator=";")
    plain = report("a.csv")
    assert plain["covariates"] is None and "--covariate baseMean" in plain["notes"][-1]

    summary = report("a.csv", "--covariate", "baseMean", "--covariate", "kind", "-o", "out.csv")
    depth = np.where(np.arange(1000) % 50, depth.round(2), np.nan)
    expected = jaxfdr.fit(P, covariates={"baseMean": depth, "kind": kind})
    np.testing.assert_array_equal(pl.read_csv("out.csv")["prior_null"], expected.prior_null)
    assert summary["discoveries"] == expected.discoveries().sum() > plain["discoveries"]
    assert summary["covariates"] == {
        "mattered": ["baseMean"],
        "no_effect": ["kind"],
        "discoveries_without": plain["discoveries"],
    }
    assert "is the column that is fitted" in run("a.csv", "--covariate", "pvalue").stderr
