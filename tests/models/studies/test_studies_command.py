"""`jaxfdr studies`: its layouts, keys, alleles and meta-analysis."""

import json

import numpy as np
import polars as pl
import pytest
from replication import DESIGNS
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests.samples import two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")

Z = DESIGNS["independent"].draw(np.random.default_rng(0))[0]
KEYS = {"chr": np.arange(len(Z)) % 2, "pos": np.arange(len(Z)) // 2}
FIRST = pl.DataFrame(KEYS | {"BETA": Z[:, 0] / 7, "P": two_sided(Z[:, 0])})
SECOND = pl.DataFrame(KEYS | {"OR": np.exp(Z[:, 1] / 9), "LOG10P": -np.log10(two_sided(Z[:, 1]))})
ON = "--on", "chr", "--on", "POS"
META, REAL = ("estimate", "se", "heterogeneity_p"), ("real_a", "real_b")
IDS = np.array([f"rs{i}" for i in range(len(Z))], object)
SE = np.random.default_rng(1).uniform(0.1, 0.15, Z.shape)
A, B = (
    pl.DataFrame({"SNP": list(IDS), "BETA": z * se, "SE": se, "P": two_sided(z)})
    for z, se in zip(Z.T, SE.T, strict=True)
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags, first=FIRST, second=SECOND):
        first.write_csv("a.csv")
        second.write_parquet("b.parquet")
        return CliRunner().invoke(app, ["studies", "a.csv", "b.parquet", *flags])

    return run


def test_rows_are_matched_by_their_keys_in_any_order(run):
    done = run(*ON, "--json", "-o", "out.csv", first=FIRST[100:], second=SECOND[:-50].reverse())
    report, written = json.loads(done.stdout), pl.read_csv("out.csv").sort("pos", "chr")
    z = Z.copy()
    z[:100, 0] = z[-50:, 1] = np.nan
    expected = jaxfdr.fit_studies(z, "z")
    assert written.columns == ["chr", "pos", "z_a", "z_b", "lfdr", "fdr", "sign", *META, *REAL]
    np.testing.assert_allclose(written["lfdr"], expected.lfdr, atol=1e-6)
    assert (report["matched"], report["discoveries"]) == (4_850, expected.discoveries().sum())
    assert [study["signs"] for study in report["studies"]] == ["BETA", "OR"]


def test_swapped_alleles_are_pointed_out_and_can_be_ignored(run):
    first = FIRST.with_columns(-pl.col("BETA"))
    assert "[signs_reversed]" in run(*ON, first=first).stdout
    second = SECOND.select("chr", "pos", p=10 ** -pl.col("LOG10P"), z=Z[:, 1])
    flags = "--statistic", "p", "--fdr", "0.1", "--at-least", "2", "--plot", "fit.png"
    done = run(*ON, *flags, first=first, second=second)
    assert (
        done.stdout.splitlines()[:3]
        == jaxfdr.fit_studies(two_sided(Z)).summary(0.1).split("\n")[:3]
    )
    assert "5,000 tests are in every study, and 0 in only some" in done.stdout


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fitted(tables, *flags):
        names = [f"{name}.csv" for name in "ab"[: len(tables)]]
        for table, name in zip(tables, names, strict=True):
            table.write_csv(name)
        done = CliRunner().invoke(app, ["studies", *names, *flags, "--json", "-o", "out.csv"])
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout), pl.read_csv("out.csv")

    return fitted


def renamed(table, form):
    return table.drop("SNP").rename(form.format)


LAYOUTS = {
    "names of their own": (
        [A, B.select(MarkerName="SNP", Effect="BETA", StdErr="SE")],
        "--on",
        "SNP=MarkerName",
    ),
    "a column each": (
        [A.with_columns(P2=0.5), B.rename({"P": "P2"}).with_columns(P=0.5)],
        *("--on", "SNP", "--column", "P", "--column", "P2"),
    ),
    "scanpy": (
        [x.select(names="SNP", scores=pl.col("BETA") / pl.col("SE"), pvals="P") for x in (A, B)],
        "--on",
        "names",
    ),
    "directions": (
        [A, B.select("SNP", "P", Direction=pl.Series(np.where(Z[:, 1] > 0, "+", "-")))],
        "--on",
        "SNP",
    ),
    "long": (
        [pl.concat([A.with_columns(cohort=pl.lit("a")), B.with_columns(cohort=pl.lit("b"))])],
        *("--on", "SNP", "--study", "cohort"),
    ),
    "long, with a name in two spellings": (
        [pl.concat([A, B]).with_columns(cohort=pl.Series([*"a" * len(Z), *"b" * 4_999, "B."]))],
        *("--on", "SNP", "--study", "cohort"),
    ),
    "wide": ([renamed(A, "a_{}").hstack(renamed(B, "b_{}")).with_columns(meta_P=0.5)],),
    "wide, with suffixes": ([renamed(A, "{}.a").hstack(renamed(B, "{}.b").drop("P.b"))],),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_signed_studies(name, fitted):
    _, written = fitted(*LAYOUTS[name])
    np.testing.assert_allclose(written.select("z_a", "z_b"), Z, atol=1e-6)


def with_alleles(table, pairs, signs=1, names=("EA", "NEA")):
    columns = {name: [pair[i] for pair in pairs] for i, name in enumerate(names)}
    return table.with_columns(pl.col("BETA") * signs).hstack(pl.DataFrame(columns))


@pytest.mark.parametrize(
    ("pairs", "signs", "names"),
    [
        (["ag", "ga", "at", "ta"], [1, -1, 1, -1], ("Allele1", "Allele2")),
        (["13", "31", "14", "41"], [1, -1, 1, -1], ("A1", "A2")),
        (["TC", "CT", "TA", "AT"], [1, -1, 1, -1], ("A1", "A2")),
        (["AG", "CT", "AT", "TA"], [1, -1, np.nan, np.nan], ("A1", "A2")),
        (["GA", "AC", "AT", "AT"], [-1, np.nan, 1, 1], ("ALLELE1", "ALLELE0")),
    ],
    ids=["swapped", "METAL's codes", "the other strand", "both strands", "another variant"],
)
def test_alleles_are_aligned(pairs, signs, names, fitted):
    signs, repeats = np.resize(signs, len(Z)), len(Z) // 4
    first = with_alleles(A, ["AG", "AG", "AT", "AT"] * repeats)
    second = with_alleles(B, pairs * repeats, np.nan_to_num(signs, nan=1), names)
    report, written = fitted([first, second], "--on", "SNP")
    np.testing.assert_allclose(written["z_b"], Z[:, 1] * np.abs(signs), atol=1e-6)
    counts = [report["studies"][1][x] for x in ("flipped", "unaligned")]
    assert counts == [np.sum(signs < 0), np.isnan(signs).sum()]
    assert set(written["effect_allele"]) == {"A"}


def test_missing_and_repeated_keys_are_left_out_and_counted(fitted):
    keys = [*["."] * 30, *IDS[30:-3], *IDS[40:43]]
    report, written = fitted([A, B.with_columns(SNP=pl.Series(keys))], "--on", "SNP")
    assert list(np.flatnonzero(written["z_b"].is_null())) == [
        *range(30), 40, 41, 42, 4997, 4998, 4999
    ]  # fmt: skip
    assert [note[-3:] for note in report["notes"][:2]] == ["30.", " 6."]


def test_a_poor_match_is_warned_of_with_its_cause(fitted):
    keys = [*IDS[:1000], *(IDS[1000:] + ".12")]
    report, _ = fitted([A, B.with_columns(SNP=pl.Series(keys))], "--on", "SNP")
    (found,) = report["warnings"]
    assert found["code"] == "poor_match" and "versions on its IDs" in found["message"]


def test_the_meta_analysis_of_distinct_samples_is_by_inverse_variances(fitted):
    _, written = fitted([A, B[:-1]], "--on", "SNP")
    estimates, weights = Z * SE, SE**-2
    weights[-1, 1] = 0
    mean = np.average(estimates, axis=1, weights=weights)
    q = np.sum(weights * (estimates - mean[:, None]) ** 2, axis=1)
    wanted = mean, weights.sum(axis=1) ** -0.5, np.r_[stats.chi2.sf(q[:-1], 1), np.nan]
    np.testing.assert_allclose(written.select(META).to_numpy().T, wanted, atol=1e-8)


def test_the_meta_analysis_allows_for_shared_samples(fitted):
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], len(Z))
    tables = [A.select("SNP", BETA=x * se, SE=se) for x, se in zip(z.T, SE.T, strict=True)]
    _, written = fitted(tables, "--on", "SNP")
    assert (written["estimate"] / written["se"]).std() == pytest.approx(1, abs=0.04)
    assert (written["heterogeneity_p"] < 0.05).mean() == pytest.approx(0.05, abs=0.015)


def test_a_negative_correlation_does_not_narrow_the_error(fitted):
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.3], [-0.3, 1]], len(Z))
    _, written = fitted([A.select("SNP", BETA=x, SE=1.0) for x in z.T], "--on", "SNP")
    np.testing.assert_allclose(written["se"], 0.5**0.5)


def test_estimates_in_other_units_are_not_combined(fitted):
    report, written = fitted([A, B.with_columns(pl.col("BETA", "SE") * 10)], "--on", "SNP")
    assert "estimate" not in written and "no meta-analysis" in report["notes"][0]


def test_the_chance_of_a_real_effect_in_each_study_is_calibrated():
    rng = np.random.default_rng(0)
    is_real = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])[
        rng.choice(4, 5_000, p=[0.7, 0.1, 0.05, 0.15])
    ]
    z = rng.normal(size=is_real.shape) + 3.5 * is_real * rng.choice([-1, 1], (5_000, 1))
    z[0, 1] = np.nan
    chances = jaxfdr.fit_studies(z, "z").chance_real
    assert np.argwhere(np.isnan(chances)).tolist() == [[0, 1]]
    for low, high in (0, 0.1), (0.1, 0.9), (0.9, 1):
        some = (chances >= low) & (chances <= high)
        assert chances[some].mean() == pytest.approx(is_real[some].mean(), abs=0.06)


@pytest.mark.parametrize(
    ("flags", "second", "message"),
    [
        (
            ["--on", "pos"],
            SECOND,
            "a: 2,500 of the keys in 'pos' stand on several rows, such as '0', '1'",
        ),
        (["--on", "rsid"], SECOND, "a.csv: there is no column 'rsid'"),
        ([], SECOND, "--on"),
        (ON, SECOND.clear(), "b.parquet: the table has a header but no rows"),
        (ON, SECOND.with_columns(chr=pl.lit("NA")), "b: no row has a key in 'chr', 'pos'"),
        (ON, SECOND.with_columns(chr=pl.format("chr{}", "chr")), "first keys are '0 0', 'chr0 0'"),
        ([*ON, "--at-least", "3"], SECOND, "between 1 and 2"),
        ([*ON, *"cdefghi"], SECOND, "2 to 8 studies"),
    ],
)
def test_bad_input_is_refused(run, flags, second, message):
    done = run(*flags, second=second)
    assert done.exit_code == 2 and message in done.stderr


def test_if_one_study_has_alleles_all_need_them(run):
    swap = np.arange(len(Z)) % 3 == 0
    first = FIRST.with_columns(A1=pl.lit("A"), A2=pl.lit("G"))
    second = first.drop("A1", "A2").with_columns(
        BETA=np.where(swap, -1, 1) * Z[:, 1],
        P=two_sided(Z[:, 1]),
        mine=np.where(swap, "G", "A"),
        other_allele=np.where(swap, "A", "G"),
    )
    stopped = run(*ON, first=first, second=second)
    assert stopped.exit_code == 2 and "--effect-allele" in stopped.stderr
    done = run(*ON, "--json", "--effect-allele", "mine", first=first, second=second)
    assert json.loads(done.stdout)["discoveries"] == jaxfdr.fit_studies(Z, "z").discoveries().sum()


@pytest.mark.parametrize("name", ["joint", "third"])
def test_a_column_that_combines_the_studies_is_not_taken_for_one(name, tmp_path):
    z = np.c_[Z, Z.sum(axis=1) / np.sqrt(2)]
    pl.DataFrame(two_sided(z), ["north_p", "south_p", f"{name}_p"]).write_csv(tmp_path / "w.csv")
    done = CliRunner().invoke(app, ["studies", str(tmp_path / "w.csv"), "--json"])
    if name == "joint":
        assert len(json.loads(done.stdout)["studies"]) == 2
    else:
        assert done.exit_code == 2 and "--column" in done.stderr
