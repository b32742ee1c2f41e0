"""Whatever a table holds, the command gives a result, or exit status 2 and a reason."""

import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests.cli.test_command import P, _table, report, run  # noqa: F401
from tests.tables.test_reading import FORMS

NOISE = np.random.default_rng(0).random(1000)


def warnings_for(*flags, **columns):
    pl.DataFrame(columns).write_csv("table.tsv", separator="\t")
    done = CliRunner().invoke(app, ["fit", "table.tsv", "--json", *flags])
    if done.exit_code == 2:
        return dict(re.findall(r"\[(\w+)\] ([^[]*)", done.stderr))
    return {item["code"]: item["message"] for item in json.loads(done.stdout)["warnings"]}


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


def test_by_twice_makes_the_combinations():
    metric, platform = np.arange(1000) % 2, np.where(np.arange(1000) % 3, "web", None)
    pl.DataFrame({"metric": metric, "platform": platform.tolist(), "p": P}).write_csv("a.csv")
    families = report("a.csv", "--by", "metric", "--by", "platform")["families"]
    assert [family["label"] for family in families] == [
        ["0", None],
        ["1", "web"],
        ["0", "web"],
        ["1", None],
    ]
    assert families[0]["pi0"] == jaxfdr.fit(P[::6]).pi0


def test_a_flag_that_replaces_an_earlier_one_says_so():
    summary = report(
        "in.csv", "--fdr", "0.2", "--fdr=0.1", "-o", "a.csv", "--output", "b.csv", "--json"
    )
    first, second = (item["message"] for item in summary["warnings"])
    assert summary["fdr"] == 0.1 and "earlier --fdr" in first and "--output b.csv" in second


@pytest.mark.parametrize("label", ["1", "the left upper lobe", "lobe 2"])
def test_spaces_do_not_split_a_tabbed_header(label):
    columns = {"Blob Index": label, "Size": 9, "Z-MAX": 2 * NOISE, "Peak Z (vox)": 60}
    pl.DataFrame(columns).write_csv("a.txt", separator="\t")
    assert report("a.txt", "--statistic", "z", "--column", "3")["column"] == "Z-MAX"


@pytest.mark.parametrize(
    ("variants", "chosen"), [(1, "pval_beta"), (5, "pval_nominal"), (1000, "pval_nominal")]
)
def test_a_genes_p_is_not_taken_for_its_variants(variants, chosen):
    gene = np.random.default_rng(0).permutation(1000) // variants
    columns = {"gene": [f"g{i}" for i in gene], "pval_nominal": NOISE, "pval_beta": P[gene]}
    pl.DataFrame(columns).write_csv("a.csv")
    assert report("a.csv")["column"] == chosen


def test_rounded_p_values_are_still_preferred_to_a_finer_rival():
    pl.DataFrame(
        {"gene": [f"g{i // 2}" for i in range(1000)], "p": P.round(2), "p_wald": P}
    ).write_csv("a.csv")
    assert report("a.csv")["column"] == "p"


@pytest.mark.parametrize(
    ("raw", "adjusted"),
    [("UNADJ", "FDR_BH"), ("EMP1", "EMP2"), ("we.ep", "we.eBH"), ("kw.ep", "kw.eBH")],
)
def test_raw_values_whose_names_lack_a_p(raw, adjusted):
    columns = {"id": "x", raw: P, adjusted: stats.false_discovery_control(P)}
    assert warnings_for(**columns) == {} and report("table.tsv")["column"] == raw
    assert "adjusted_column" in warnings_for("--column", adjusted, **columns)


def test_unnamed_raw_values_beside_adjusted_ones_are_pointed_to():
    pl.DataFrame({"maf": NOISE, "nom": P, "FDR": stats.false_discovery_control(P)}).write_csv(
        "a.csv"
    )
    assert "fitted: 'nom' may hold the raw ones" in run("a.csv").stderr


def test_the_p_of_fsls_clusters_is_corrected_already():
    columns = {"Cluster Index": np.arange(1000), "Voxels": 9, "P": P, "Z-MAX X (vox)": 3}
    assert "adjusted_column" in warnings_for(**columns)


@pytest.mark.parametrize(
    ("term", "name"), [("Term", "Overlap"), ("BgRatio", "Count"), ("term", "number_of_genes")]
)
def test_an_enrichment_table_without_the_terms_that_had_no_hit(term, name):
    rng = np.random.default_rng(0)
    size = rng.integers(10, 300, 1000)
    hits = rng.binomial(size, 0.005)
    cells = hits if name != "Overlap" else [f"{k}/{n}" for k, n in zip(hits, size, strict=True)]
    whole = pl.DataFrame({term: "x", name: cells, "p": stats.binom.sf(hits - 1, size, 0.005)})
    listed = whole.filter(hits > 0).to_dict()
    assert "--n-tests" in warnings_for(**listed)["only_terms_with_hits"]
    assert "only_terms_with_hits" not in warnings_for("--n-tests", "1000", **listed)
    assert report("table.tsv", "--n-tests", "1000")["discoveries"] == 0
    assert "only_terms_with_hits" not in warnings_for(**whole.to_dict())


@pytest.mark.parametrize("nothing", ["", "NA", "-"])
def test_a_link_on_the_top_rows_is_no_family(nothing):
    assert warnings_for(details=["link"] * 20 + [nothing] * 980, p=np.sort(P).round(3)).keys() <= {
        "tied_floor"
    }


def test_a_small_parquet_file_is_read_on_many_cores(monkeypatch):
    pl.DataFrame({"p": P}).write_parquet("a.parquet")
    monkeypatch.setenv("POLARS_MAX_THREADS", "512")
    assert report("a.parquet")["n"] == 1000


@pytest.mark.parametrize("name", ["N", "n_studies", "OBS_CT", "CHR"])
def test_a_tests_size_or_place_makes_no_family(name):
    assert "mixed_families" not in warnings_for(
        **{name: np.repeat([1, 3], 1000)}, P=np.r_[NOISE, P]
    )
