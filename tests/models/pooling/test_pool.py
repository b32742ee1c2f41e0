"""`fit(pool=True)`: its error rates, awkward families, and what it reports."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pooling import DESIGNS, NearTheGene, autoregressive, measure
from scipy import stats
from typer.testing import CliRunner

import jaxfdr
from jaxfdr.__main__ import app
from tests.samples import covers_95, families_of_z, holds_fdr, two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def outcome(p, is_null):
    """The shares of false tests and of false families, the true discoveries, and if it covers."""
    result = jaxfdr.fit(p, pool=True, independent=True)
    called, found = result.discoveries(0.1), result.family_frame()["fdr"].to_numpy() <= 0.1
    return (
        np.sum(called & is_null) / max(called.sum(), 1),
        np.sum(found & is_null.all(axis=1)) / max(found.sum(), 1),
        np.sum(called & ~is_null),
        np.sum(called & is_null) <= result.false_upper(0.1),
    )


REPORTED = {
    "exact": lambda p: p,
    "rounded": lambda p: p.round(2),
    "capped": lambda p: np.minimum(-np.log1p(-p), 1),
    "untestable families": lambda p: np.where(np.arange(len(p))[:, None] % 2, 1, p),
}
CASES = [
    *((name, 0, None) for name in REPORTED),
    *(("exact", rho, None) for rho in (0.2, 0.5, 0.8)),
    ("exact", 0.8, 10),
]


def test_both_fdrs_hold_and_the_bound_covers_and_more_is_found_than_by_one_fit():
    covered = []
    for name, rho, block in CASES:
        rows, alone = [], 0
        for seed in range(38):
            z, is_null = families_of_z(seed, rho, block=block)
            p = REPORTED[name](two_sided(z))
            rows.append(outcome(p, is_null))
            alone += np.sum(jaxfdr.fit(p, axis=None).discoveries(0.1) & ~is_null)
        tests, families, true, covers = np.transpose(rows)
        assert holds_fdr(tests, 0.1) and holds_fdr(families, 0.1), (name, rho, block)
        assert true.sum() > (1 if block else 1.15) * alone, (name, rho, block)
        covered += list(covers)
    assert covers_95(covered)


@pytest.mark.parametrize(
    "name", ["one hit in a family", "few active families", "one huge family, and tiny ones"]
)
def test_both_fdrs_hold_where_the_model_of_families_is_wrong(name):
    row = measure(name, DESIGNS[name], 60)
    assert row["fdr"] < 0.1 + 3 * row["fdr_se"] and row["family_fdr"] < 0.11
    assert row["covers"] > 0.88 and row["true"] > 0.95 * row["one_fit_true"]


def test_correlated_families_that_are_all_alike_lose_little_to_one_fit():
    pooled = alone = 0
    for seed in range(10):
        z, is_null = families_of_z(seed, 0.6, active=1, shape=(100, 40))
        pooled += outcome(two_sided(z), is_null)[2]
        alone += np.sum(jaxfdr.fit(two_sided(z), axis=None).discoveries(0.1) & ~is_null)
    assert pooled > 0.96 * alone


def test_on_noise_of_any_dependence_it_finds_something_only_when_benjamini_hochberg_does():
    """Each test stands 20 times among 200, which no structure on the grid describes."""
    for seed in range(40):
        p = np.random.default_rng(seed).random((100, 10)).repeat(20, axis=1)
        result, least = jaxfdr.fit(p, pool=True), stats.false_discovery_control(p, axis=None).min()
        assert min(result.lfdr.min(), result.family_frame()["lfdr"].min()) > 0.95 * least


def test_a_lone_strong_test_is_found_in_an_idle_family():
    p = two_sided(families_of_z(0, active=0)[0])
    p[7, 7] = 0.04 / p.size
    result = jaxfdr.fit(p, pool=True)
    assert result.discoveries(0.05)[7, 7] and result.family_frame()["lfdr"][7] < 0.05


def test_small_idle_families_do_not_borrow_the_prior_of_large_active_ones():
    z, _ = families_of_z(0, active=1, shape=(200, 64))
    p = two_sided(z)
    p[100:, :2], p[100:, 2:] = np.random.default_rng(1).random((100, 2)), np.nan
    assert jaxfdr.fit(p, pool=True).family_frame()["lfdr"][100:].median() > 0.95


def test_families_of_one_test_give_the_plain_fits_list():
    z, _ = families_of_z(0, active=1, shape=(250, 1))
    pooled = jaxfdr.fit(two_sided(z).ravel(), by=np.arange(250), pool=True)
    called, plain = pooled.discoveries(0.1), jaxfdr.fit(two_sided(z).ravel()).discoveries(0.1)
    assert np.sum(called != plain) < 0.1 * plain.sum()
    found = pooled.family_frame()["fdr"].to_numpy() <= 0.1
    assert np.sum(found != called) < 0.1 * plain.sum()


def test_two_families_and_one_without_values():
    active = two_sided(families_of_z(0, active=1, shape=(1, 200))[0])
    p = np.vstack([active, (np.arange(200) + 0.5) / 200, np.full(200, np.nan)])
    result = jaxfdr.fit(p, pool=True)
    table = result.family_frame()
    assert table["n"].to_list() == [200, 200, 0] and table.row(2)[2:] == (None, None, None)
    assert table["lfdr"][0] < 1e-3 and table["lfdr"][1] > 0.8
    assert table["pi0"][0] == pytest.approx(0.7, abs=0.08)
    assert np.isnan(result.lfdr[2]).all() and np.isnan(result.prior_null[2]).all()
    assert result.summary().startswith("1 of 2 families and")


@pytest.mark.parametrize("p", [[0.5, 0.01], [0, 0], [1, 1], [0, 1, np.nan], [1e-300, 0.3, 0.3]])
def test_a_handful_of_values_gets_an_answer(p):
    result = jaxfdr.fit(p, by=np.arange(len(p)) % 2, pool=True)
    assert np.array_equal(np.isnan(result.lfdr), np.isnan(p)) and np.nanmax(result.lfdr) <= 1
    assert not result.discoveries()[np.array(p) > 0.05].any()
    assert result.summary() and result.plot()


@pytest.fixture(scope="module")
def table():
    p = two_sided(families_of_z(0)[0]).ravel()
    frame = pd.DataFrame({"gene": [f"${i // 40}<b>" for i in range(len(p))], "p": p})
    return frame.sample(frac=1, random_state=0)


def test_labels_in_any_order_give_what_rows_give(table):
    by_rows = jaxfdr.fit(table["p"].sort_index().to_numpy().reshape(200, 40), pool=True)
    result = jaxfdr.fit(table["p"], by=table["gene"], pool=True)
    np.testing.assert_allclose(
        result.to_frame()["lfdr"].sort_index(), by_rows.lfdr.ravel(), atol=1e-6
    )
    families = result.family_frame()
    assert list(families) == ["family", "n", "pi0", "lfdr", "fdr"]
    assert list(families["family"]) == list(table["gene"].unique())
    simes = table.groupby("gene", sort=False)["p"].agg(
        lambda p: stats.false_discovery_control(p).min()
    )
    least = np.maximum(jaxfdr.running_fdr(families["lfdr"]), stats.false_discovery_control(simes))
    assert np.all(families["fdr"] > least - 1e-9) and np.median(families["fdr"] / least) < 1.2
    assert np.all(result.fdr > jaxfdr.running_fdr(result.lfdr) - 1e-12)
    assert np.all(result.pi0_upper >= result.pi0) and np.array_equal(result.pi0, families["pi0"])
    assert "<b>" not in result._repr_html_() and len(result.plot().axes) == 5


def test_given_their_families_the_model_scores_tests_as_the_fit_did(table):
    result, some = jaxfdr.fit(table["p"].round(4), by=table["gene"], pool=True), table[::7]
    lfdr = result.model.lfdr(some["p"].round(4), by=some["gene"].sort_index())
    np.testing.assert_allclose(lfdr, result.lfdr[::7], rtol=1e-12)
    unseen = result.model.lfdr([0.001, np.nan], by=["another", some["gene"].iloc[0]])
    np.testing.assert_array_equal(unseen, result.model.lfdr([0.001, np.nan]))
    with pytest.raises(ValueError, match="pool=True"):
        jaxfdr.fit(table["p"]).model.lfdr([0.1], by=["a"])


@pytest.mark.parametrize("labels", [["a", 1], [("a", 1), ("a", 2)], [2.5, None]])
def test_any_labels_fit_in_the_frame(labels):
    by = np.array(labels * 50, object)
    frame = jaxfdr.fit(np.linspace(0, 1, 100), by=by, pool=True).family_frame()
    assert frame["n"].to_list() == [50, 50] and frame["family"].n_unique() == 2


def test_what_needs_pool_or_families_says_so(table):
    with pytest.raises(ValueError, match="pool needs families"):
        jaxfdr.fit(table["p"], pool=True)
    with pytest.raises(ValueError, match="pool=True"):
        jaxfdr.fit(table["p"]).family_frame()


def test_a_filtered_table_has_no_tests_and_no_families_to_list():
    p = two_sided(families_of_z(0)[0])
    result = jaxfdr.fit(np.where(p < 0.3, p, np.nan), pool=True)
    assert not result.discoveries(0.5).any() and result.family_frame()["fdr"].min() == 1


def test_many_small_separate_families_are_told_of_pool(table):
    assert "--pool" in jaxfdr.fit(table["p"], by=table.index % 20).summary()
    assert "--pool" not in jaxfdr.fit(table["p"], by=table.index % 2).summary()


def test_the_command_adds_each_rows_family_figures(table, tmp_path):
    table.to_csv(source := tmp_path / "in.csv", index=False)
    flags = ["--by", "gene", "--pool", "--json", "-o", str(tmp_path / "out.csv")]
    report = json.loads(CliRunner().invoke(app, ["fit", str(source), *flags]).stdout)
    families = jaxfdr.fit(table["p"].to_numpy(), by=table["gene"], pool=True).family_frame()
    written = pl.read_csv(tmp_path / "out.csv").join(families, left_on="gene", right_on="family")
    for name in "pi0", "lfdr_right", "fdr_right":
        np.testing.assert_allclose(written[f"family_{name.removesuffix('_right')}"], written[name])
    assert report["pool"]["families_found"] == (families["fdr"] <= 0.05).sum() > 10
    assert [x["lfdr"] for x in report["families"]] == pytest.approx(families["lfdr"].to_list())
    assert CliRunner().invoke(app, ["fit", str(source), "--pool"]).exit_code == 2


def test_a_block_of_nulls_is_not_taken_for_more_weak_effects():
    design, rng = NearTheGene(autoregressive, in_order=True), np.random.default_rng(0)
    shares = []
    for _ in range(60):
        p, family, is_null = design.draw(rng)
        found = jaxfdr.fit(p, by=family, pool=True).discoveries(0.1)
        shares.append(np.sum(found & is_null) / max(found.sum(), 1))
    assert holds_fdr(shares, 0.1)
