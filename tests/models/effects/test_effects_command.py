"""`jaxfdr effects` on the layouts that other programs write."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

RNG = np.random.default_rng(0)
SE = 0.1 * np.exp(0.3 * RNG.normal(size=2_000))
X = (RNG.random(len(SE)) < 0.3) * RNG.normal(0, 0.4, len(SE)) + SE * RNG.normal(size=len(SE))
Z = X / SE
P, P_OF_T = 2 * stats.norm.sf(np.abs(Z)), 2 * stats.t.sf(np.abs(Z), 12)
BEYOND = np.sign(X) * np.maximum(np.abs(X) - 0.2, 0) / SE
P_BEYOND = 2 * stats.norm.sf(np.abs(BEYOND))
OF_T = "limma", "R", "lmerTest", "limits of t", "p with its df"

LAYOUTS = {
    "DESeq2": {
        "baseMean": 1 / SE,
        "log2FoldChange": X,
        "lfcSE": SE,
        "stat": Z,
        "pvalue": P,
        "padj": P,
    },
    "limma": {"logFC": X, "AveExpr": SE, "t": Z, "P.Value": P_OF_T, "B": -X},
    "edgeR": {"logFC": X, "LR": Z**2, "PValue": P},
    "chi-square": {"logFC": X, "stat": Z**2, "PValue": P},
    "PLINK 1": {"OR": np.exp(X), "SE": SE, "STAT": Z, "P": P},
    "PLINK 2": {"OR": np.exp(X), "LOG(OR)_SE": SE, "Z_STAT": Z, "P": P},
    "Stata": {"Odds ratio": np.exp(X), "Std. err.": SE * np.exp(X), "P>|z|": P},
    "REGENIE": {"BETA": X, "SE": SE, "CHISQ": Z**2, "LOG10P": -np.log10(P)},
    "SAIGE": {"BETA": X, "SE": SE, "Tstat": Z / SE, "p.value": P},
    "R": {"Estimate": X, "Std. Error": SE, "t value": Z, "Pr(>|t|)": P_OF_T},
    "lmerTest": {"Estimate": X, "Std. Error": SE, "df": 0 * X + 12},
    "broom": {"estimate": np.exp(X), "std.error": SE, "statistic": Z, "p.value": P},
    "ratios by another name": {"estimate": np.exp(X), "p.value": P},
    "ratios with only their errors": {"estimate": np.exp(X), "std.error": SE},
    "limits": {"HR": np.exp(X), "L95": np.exp(X - 1.96 * SE), "U95": np.exp(X + 1.96 * SE)},
    "90% limits": {"beta": X, "conf.low": X - 1.645 * SE, "conf.high": X + 1.645 * SE, "p": P},
    "limits of t": {"logFC": X, "CI.L": X - 2.1788 * SE, "CI.R": X + 2.1788 * SE, "p": P_OF_T},
    "signed fold changes": {"FoldChange": np.sign(X) * np.exp(np.abs(X)), "p": P},
    "SAS": {"DF": 0 * X + 1, "Estimate": X, "StdErr": SE, "WaldChiSq": Z**2, "ProbChiSq": P},
    "GWAS Catalog": {"beta": np.nan * X, "odds_ratio": np.exp(X), "standard_error": SE, "p": P},
    "a coarse error column": {"beta": X, "se": SE.round(1), "p": P},
    "p with its df": {"estimate": X, "df": 0 * X + 12, "p.value": P_OF_T},
    "a threshold in DESeq2": {"log2FoldChange": X, "lfcSE": SE, "stat": BEYOND, "p": P_BEYOND},
    "statsmodels": {"coef": X, "std err": SE, "z": Z, "P>|z|": P.round(3)},
}


def run(columns, folder, *flags):
    pl.DataFrame({"id": [f"{i:05}" for i in range(len(X))]} | columns).write_csv(folder / "in.csv")
    return CliRunner().invoke(app, ["effects", str(folder / "in.csv"), *map(str, flags)])


@pytest.fixture(scope="module")
def expected():
    return {df: jaxfdr.fit_effects(X, SE, df) for df in (None, 12)}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_effects(name, expected, tmp_path):
    done = run(LAYOUTS[name], tmp_path, "--json", "-o", tmp_path / "out.csv")
    report, df = json.loads(done.stdout), 12 if name in OF_T else None
    assert report["df"] == (df and pytest.approx(df)) and report["warnings"] == []
    written, given = (pl.read_csv(tmp_path / x, infer_schema=False) for x in ("out.csv", "in.csv"))
    assert written.select(given.columns).equals(given)
    assert written.columns[given.width :] == report["added_columns"]
    np.testing.assert_allclose(written["mean"].cast(float), expected[df].mean, atol=1e-3)
    assert abs(report["discoveries"] - expected[df].discoveries().sum()) <= 1


def test_the_flags_are_honoured(expected, tmp_path):
    flags = "--estimate", "b1", "--se", 3, "--df", 12, "--fsr", 0.1, "--beyond", 0.2
    files = "--plot", tmp_path / "fit.svg", "-o", tmp_path / "out.parquet"
    done = run({"b1": X, "s1": SE, "beta": -X}, tmp_path, *flags, *files)
    assert done.stdout.splitlines()[:3] == expected[12].summary(0.1).splitlines()[:3]
    assert "Read column 'b1' as the estimates, with standard errors in 's1'" in done.stdout
    beyond = pl.read_parquet(tmp_path / "out.parquet")["chance_beyond"]
    np.testing.assert_allclose(beyond, expected[12].chance_beyond(0.2), atol=1e-9)
    assert "The fitted prior" in (tmp_path / "fit.svg").read_text()


def fitted(columns, folder, *flags):
    done = run(columns, folder, "--json", "-o", folder / "out.csv", *flags)
    return json.loads(done.stdout), pl.read_csv(folder / "out.csv")


def codes(report):
    return [item["code"] for item in report["warnings"]]


def test_a_p_of_another_test_is_noticed(tmp_path):
    report, _ = fitted({"beta": 0.6 * X, "se": 0.8 * SE, "pvalue": P**1.5}, tmp_path)
    assert codes(report) == ["disagrees_with_p"]


@pytest.mark.parametrize(
    ("name", "scale"),
    [("edgeR", "linear"), ("broom", "ratio"), ("signed fold changes", "signed fold change")],
)
def test_the_scale_is_stated(name, scale, tmp_path):
    assert fitted(LAYOUTS[name], tmp_path)[0]["scale"] == scale


@pytest.mark.parametrize("name", ["edgeR", "DESeq2"])
def test_a_df_that_contradicts_p_is_not_used(name, expected, tmp_path):
    report, written = fitted(LAYOUTS[name], tmp_path, "--df", 4)
    assert report["df"] is None and "--df 4" in report["warnings"][0]["message"]
    np.testing.assert_allclose(written["mean"], expected[None].mean, atol=1e-3)


@pytest.mark.parametrize(
    ("show", "bound"),
    [(lambda p: f"{p:.3f}", 0.0005), (lambda p: "<0.001" if p < 0.001 else f"{p:.3f}", 0.001)],
)
def test_a_bound_on_p_limits_the_list_and_not_the_size(show, bound, expected, tmp_path):
    _, written = fitted({"beta": X, "p": list(map(show, P))}, tmp_path)
    strong, exact = bound > P, expected[None]
    assert written["svalue"].min() >= bound * len(P) / np.sum(2 * bound > P) / 2
    assert written["mean"].null_count() == 0
    assert np.median(written["mean"].to_numpy()[strong] / exact.mean[strong]) > 0.95
    assert abs((written["svalue"] <= 0.05).sum() / exact.discoveries().sum() - 1) < 0.05


def test_a_p_of_one_and_a_ratio_of_one_get_an_answer(tmp_path):
    ratios, p = np.exp(X).round(2), np.where(P > 0.9, 1, P)
    _, written = fitted({"OR": ratios, "p": p}, tmp_path)
    without_error = written.filter((ratios == 1) | (p == 1))
    assert without_error.height > 100 and without_error["mean"].null_count() == 0
    assert without_error["svalue"].min() > 0.3


def test_a_total_under_the_table_is_no_test(tmp_path):
    columns = {"beta": np.r_[X[:-1], X[:-1].sum()], "se": np.r_[SE[:-1], SE[:-1].sum()]}
    report, _ = fitted(columns, tmp_path)
    assert report["n"] == len(X) - 1 and "sum of the others" in report["notes"][0]


def test_genes_that_one_group_lacks_do_not_get_the_table_refused(expected, tmp_path):
    absent = (P > 0.3) & (np.arange(len(X)) % 2 == 0)
    report, _ = fitted({"logFC": np.where(absent, 20 * np.sign(X), X), "PValue": P}, tmp_path)
    assert report["discoveries"] == pytest.approx(expected[None].discoveries().sum(), rel=0.05)


@pytest.mark.parametrize(("cut", "share"), [(5e-8, 1), (1e-4, 0)])
def test_top_hits_count_among_all_the_tests_that_were_run(cut, share, tmp_path):
    """Of 20 million nulls, 2,000 reach 1e-4, and one reaches 5e-8."""
    z = np.sign(X) * stats.norm.isf(cut * stats.uniform.rvs(size=len(X), random_state=1) / 2)
    report, _ = fitted({"beta": z * SE, "se": SE}, tmp_path, "--n-tests", 20_000_000, "--df", "inf")
    assert report["discoveries"] == share * len(X) and "no_small_estimates" not in codes(report)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pvalue": P}, "no column looks like estimates"),
        ({"beta": X, "padj": P}, "no column gives the standard errors"),
        ({"beta": X, "p": stats.norm.sf(Z)}, "not two-sided tests"),
        ({"beta": X, "logFC": X, "se": SE}, "pick one with --estimate"),
        (
            {"beta": X, "se": np.r_[SE[:-1], -1]},
            "-1.0 in row 2,000 (line 2,001) of column 'se' cannot be negative",
        ),
        ({"logFC": X, "t": BEYOND, "P.Value": P_BEYOND}, "threshold as --beyond"),
        ({"logFC": X, "unshrunk.logFC": X, "PValue": P_BEYOND}, "threshold as --beyond"),
        ({"log2FoldChange": 0.6 * X, "lfcSE": 0.8 * SE, "pvalue": P}, "shrunk already"),
        ({"log2FoldChange": X, "lfcSE": SE, "svalue": P}, "shrunk already"),
        ({"slope": X, "slope_se": SE, "pval_beta": P}, "jaxfdr fit --column pval_beta"),
        ({"OR": X, "se": SE}, "of column 'OR' cannot be negative"),
    ],
)
def test_bad_tables_are_refused(columns, message, tmp_path):
    done = run(columns, tmp_path, "-o", tmp_path / "out.csv")
    assert done.exit_code == 2 and message in done.stderr and not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("source", ["se", "z"])
def test_no_row_is_surer_than_its_own_p_when_the_df_differ_by_row(source, tmp_path):
    rng = np.random.default_rng(0)
    df = rng.choice([2, 3, 5, 30], len(X))
    t = rng.standard_t(df)
    p = 2 * stats.t.sf(np.abs(t), df)
    report, table = fitted({"beta": t * SE, source: SE if source == "se" else t, "p": p}, tmp_path)
    assert np.all(table["svalue"].to_numpy() >= 0.99 * p) and report["discoveries"] <= 1


def test_a_statistic_whose_signs_contradict_the_estimates(tmp_path):
    done = run({"beta": X, "se": SE, "z": -Z}, tmp_path)
    assert done.exit_code == 2 and "the signs in 'beta' and 'z' differ" in done.stderr
    top = np.abs(Z) == np.abs(Z).max()
    _, table = fitted({"beta": X, "se": SE, "z": np.where(top, -Z, Z)}, tmp_path)
    assert table["svalue"].to_numpy()[top] > 0.5
