"""The last steps of an analysis: directions, the list alone, the page, and advice that works."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from jaxfdr.reporting.volcano import Directions, draw_volcano
from tests.samples import two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

RNG, N = np.random.default_rng(0), 2_000
REAL = (RNG.random(N) < 0.2) * RNG.choice([-4.0, 4.0, 5.0], N)
Z, SE = REAL + RNG.normal(size=N), RNG.uniform(0.1, 0.3, N)
TABLE = pd.DataFrame(
    {"gene": [f"g{i}" for i in range(N)], "logFC": Z * SE, "se": SE, "pvalue": two_sided(Z)}
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words, table=TABLE, status=0):
    table.to_csv("in.csv", index=False)
    done = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return " ".join(done.output.split())


@pytest.mark.parametrize(
    "columns",
    [
        {"log2FoldChange": Z * SE},
        {"OR": np.exp(Z * SE)},
        {"FoldChange": np.sign(Z) * 2 ** np.abs(Z * SE)},
        {"B": Z**2 - 9, "t": Z},
        {"beta": [f"{x:.3f}".replace(".", ",") for x in Z]},
    ],
    ids=lambda columns: "+".join(columns),
)
def test_up_and_down_follow_the_estimates(columns):
    said = json.loads(run("fit in.csv --json", TABLE[["gene", "pvalue"]].assign(**columns)))
    found = Z[jaxfdr.fit(TABLE["pvalue"]).discoveries()]
    assert (said["up"], said["down"]) == (np.sum(found > 0), np.sum(found < 0))


@pytest.mark.parametrize(
    "columns", [{}, {"estimate": np.exp(Z)}, {"B": Z}, {"beta": Z, "effect": -Z}, {"beta": "n/a"}]
)
def test_no_direction_is_guessed(columns):
    said = json.loads(run("fit in.csv --json", TABLE[["gene", "pvalue"]].assign(**columns)))
    assert said["up"] is said["down"] is None and said["discoveries"] > 100


def test_the_volcano_names_the_top_hits():
    run("fit in.csv --plot fit.svg", TABLE.assign(symbol=[f"SYM{i}x" for i in range(N)]))
    named = set(re.findall(r"SYM(\d+)x", Path("fit.svg").read_text()))
    assert named == {str(i) for i in [*np.argsort(Z)[:8], *np.argsort(Z)[-8:]]}


def in_view(panel):
    (left, right), (low, high) = panel.get_xlim(), panel.get_ylim()
    lines = [x for x in panel.lines if re.search("discovery|up|down", x.get_label())]
    x, y = np.vstack([line.get_xydata() for line in lines]).T
    return np.sum((left <= x) & (x <= right) & (low <= y) & (y <= high))


def test_no_plot_crops_a_discovery():
    estimates, se, p = Z * SE, SE.copy(), two_sided(Z)
    estimates[0], se[0] = 500, 100
    effects = jaxfdr.fit_effects(estimates, se)
    assert effects.discoveries()[0]
    assert in_view(effects.plot().axes[0]) == effects.discoveries().sum()
    p[:2], estimates[1] = 0, -np.inf
    directions = Directions(estimates, "x", lambda rows: list(map(str, rows)))
    draw_volcano(directions, p, p < 0.01, [panel := plt.subplots()[1]])
    assert in_view(panel) == np.sum(p < 0.01)


@pytest.mark.parametrize(
    ("command", "rate"),
    [
        ("fit in.csv", "fdr"),
        ("effects in.csv", "svalue"),
        ("studies in.csv other.csv --on gene", "fdr"),
    ],
)
@pytest.mark.parametrize("proved", ["", " --proved"])
def test_only_the_list_is_written_best_first(command, rate, proved):
    other = REAL + np.random.default_rng(1).normal(size=N)
    TABLE.assign(logFC=other * SE, pvalue=two_sided(other)).to_csv("other.csv", index=False)
    run(f"{command}{proved} -o all.csv")
    said = json.loads(run(f"{command}{proved} --only-discoveries -o list.csv --json"))
    whole, listed = (pd.read_csv(x, index_col="gene") for x in ("all.csv", "list.csv"))
    wanted = whole[whole["proved"] if proved else whole[rate] <= 0.05]
    pd.testing.assert_frame_equal(listed.sort_index(), wanted.sort_index(), check_dtype=False)
    assert listed[rate].is_monotonic_increasing and len(listed) == said["discoveries"] > 100


@pytest.mark.parametrize("level", [0.05, 0])
def test_a_workbooks_list_keeps_its_header_even_if_empty(level):
    TABLE.to_excel("in.xlsx", index=False)
    run(f"fit in.xlsx --fdr {level} --only-discoveries -o list.xlsx")
    listed = pd.read_excel("list.xlsx", engine="openpyxl")
    found = jaxfdr.fit(TABLE["pvalue"]).discoveries(level)
    assert listed["gene"].tolist() == TABLE[found].sort_values("pvalue")["gene"].tolist()
    assert "add -o" in run("fit in.csv --only-discoveries", status=2)


def test_the_page_is_rounded_in_words_and_cited():
    table = TABLE.assign(pvalue=np.where(np.arange(N) % 4, TABLE["pvalue"], 1), x=RNG.random(N))
    run("fit in.csv --covariate x --report r.html", table)
    page = re.sub(r"base64,[^>]*", "", Path("r.html").read_text())
    assert not re.search(r"<td>[^<]*\.\d*[1-9]\d{4}", page)
    assert "pile_at_one" not in page and page.count("There is a pile") == 2
    for words in "Scott JG", "Sun W", "Goeman JJ", "own step":
        assert words in page


CUT = TABLE[TABLE["pvalue"] < 0.3].assign(family=lambda x: np.arange(len(x)) % 10)
PILED = TABLE.assign(pvalue=np.where(SE < 0.23, 1, TABLE["pvalue"]), x=RNG.random(N))
DENSE = TABLE.assign(pvalue=RNG.random(N) ** 8, family=np.arange(N) % 10)


@pytest.mark.parametrize(
    ("table", "usual", "flags", "advice"),
    [
        (PILED, "", "--covariate x", "--covariate"),
        (DENSE, "", "--by family --pool", "--pi0"),
        (DENSE, "--by family --complete", "--by family --pi0 0.5 --complete", "--pool"),
    ],
    ids=range(3),
)
def test_advice_is_left_out_where_it_cannot_be_followed(table, usual, flags, advice):
    assert advice in run(f"fit in.csv {usual}", table)
    assert advice not in run(f"fit in.csv {flags}", table)


def test_the_report_advises_relabellings_only_where_they_can_be_given():
    p = two_sided(Z)
    assert "permute" in jaxfdr.fit(p)._repr_html_()
    assert "permute" not in jaxfdr.fit(p, null="empirical")._repr_html_()


def test_a_rise_against_the_relabellings_is_put_down_to_them():
    uniform = np.random.default_rng(0).random((20, N))
    wide = np.where(uniform > 0.5, 0.5 + uniform * (uniform - 0.5) * 0.9, uniform)
    (warning,) = jaxfdr.fit(two_sided(Z - REAL), permuted=wide).warnings
    assert warning.message.startswith("Read against the relabellings")


def test_effects_are_fitted_by_family():
    family = np.array(["clicks", "revenue", "empty"])[np.minimum(np.arange(N) % 41 // 20, 2)]
    unit = np.select([family == "clicks", family == "revenue"], [1e-3, 1e3], np.nan)
    effects = jaxfdr.fit_effects(Z * SE * unit, SE * unit, by=family)
    for name in "clicks", "revenue":
        own = family == name
        alone = jaxfdr.fit_effects((Z * SE * unit)[own], (SE * unit)[own])
        assert np.array_equal(effects.to_frame().filter(own), alone.to_frame())
        assert np.array_equal(effects.discoveries(proved=True)[own], alone.discoveries(proved=True))
        assert effects.false_upper() > alone.false_upper()
    assert [x.code for x in effects.warnings] == ["no_usable_values"]
    assert np.isnan(effects.mean[family == "empty"]).all()
    assert "within each of 2 families" in effects.summary()
    assert "Shrinkage: revenue" in [x.get_title() for x in effects.plot().axes]


def test_a_stop_names_no_flag_that_would_be_refused():
    assert "--n-tests" in run("fit in.csv", CUT, status=2)
    assert "--n-tests" not in run("fit in.csv --by family --pool", CUT, status=2)


def test_each_contrast_has_the_df_that_its_p_shows():
    df = np.where(np.arange(N) % 2, 3, 30)
    table = TABLE.assign(contrast=df, pvalue=2 * stats.t.sf(np.abs(Z), df))
    said = json.loads(run("effects in.csv --by contrast --json -o out.csv", table))
    wanted = jaxfdr.fit_effects(Z * SE, SE, df, by=df)
    np.testing.assert_allclose(pd.read_csv("out.csv")["svalue"], wanted.svalue, atol=1e-3)
    assert [x["label"] for x in said["families"]] == ["30", "3"] and not said["warnings"]
    run("effects in.csv --together -o out.csv", table)
    assert np.all(pd.read_csv("out.csv")["svalue"] >= 0.7 * table["pvalue"])
