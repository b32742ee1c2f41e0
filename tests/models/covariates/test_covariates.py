"""`fit` with covariates."""

import pickle

import covariate_designs as designs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import special, stats

import jaxfdr
from jaxfdr.models.covariates import family
from tests.samples import mixture, two_sided, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
P, COVARIATES, TRUTH, IS_NULL = designs.draw(designs.trend, 5000, 0)
X = COVARIATES["x"]


def codes(result):
    return [item.code for item in result.warnings]


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def test_it_is_near_the_truth_and_is_the_pure_function():
    result, plain = jaxfdr.fit(P, covariates=X), jaxfdr.fit(P)
    assert rmse(result.lfdr, TRUTH) < 0.04 < 0.08 < rmse(plain.lfdr, TRUTH)
    assert rmse(result.prior_null, 1 - 0.4 * X**2) < 0.04
    pure = jaxfdr.covariate_msl(P, X)
    np.testing.assert_allclose(result.lfdr, pure.lfdr, atol=3e-3)
    np.testing.assert_allclose(result.prior_null, pure.prior_null, atol=1e-6)
    np.testing.assert_array_equal(result.qvalue, plain.qvalue)
    np.testing.assert_array_equal(plain.prior_null, plain.pi0)
    expected = [result.lfdr[result.lfdr <= x].mean() for x in result.lfdr[:50]]
    np.testing.assert_allclose(result.fdr[:50], expected, rtol=1e-9)


@pytest.mark.parametrize(
    "maker", [*designs.FIRST[1:5], *designs.HELD_OUT], ids=lambda f: f.__name__
)
def test_it_finds_nearly_what_an_oracle_does_at_the_stated_fdr(maker):
    p, covariates, truth, _ = designs.draw(maker, 10_000, 100)
    result = jaxfdr.fit(p, covariates=covariates)
    found, ranked = result.discoveries(fdr=0.1), np.sort(truth)
    ideal = ranked[np.cumsum(ranked) <= 0.1 * np.arange(1, len(p) + 1)]
    assert np.sum(1 - truth[found]) > 0.85 * np.sum(1 - ideal)
    assert truth[found].mean() < 0.125 and "covariate_left_out" not in codes(result)


def test_tests_that_the_additive_fit_does_not_see_are_scored_as_well(monkeypatch):
    p, covariates, truth, _ = designs.draw(designs.three_of_six, 10_000, 100)
    whole = jaxfdr.fit(p, covariates=covariates)
    monkeypatch.setattr(family, "_MOST_ROWS", 4096)
    thinned = jaxfdr.fit(p, covariates=covariates)
    assert 0 < rmse(thinned.lfdr, whole.lfdr) < 0.03 and rmse(thinned.lfdr, truth) < 0.06


def test_a_useless_covariate_leaves_the_plain_fit():
    plain, rng = jaxfdr.fit(P), np.random.default_rng(0)
    results = [jaxfdr.fit(P, covariates=rng.permutation(X)) for _ in range(20)]
    assert np.mean([np.array_equal(result.lfdr, plain.lfdr) for result in results]) >= 0.7
    for result in results:
        assert result.discoveries().sum() == pytest.approx(plain.discoveries().sum(), rel=0.03)
    for constant in np.ones(5000), np.full(5000, np.nan), ["a"] * 5000:
        np.testing.assert_array_equal(jaxfdr.fit(P, covariates=constant).lfdr, plain.lfdr)


def test_no_test_vouches_for_itself():
    """One lucky null among a category's ten would make it look rich, and get an lfdr of 0.07."""
    kind, lucky = np.arange(1000) % 100, np.arange(30, 50)
    p = np.where(kind < 30, mixture(1000, 0, 3), np.random.default_rng(1).random(1000))
    p[lucky] = 1e-3
    assert jaxfdr.fit(p, covariates=kind.astype(str)).lfdr[lucky].mean() > 0.15


def test_order_and_monotone_transforms_change_nothing():
    order, result = np.random.default_rng(0).permutation(5000), jaxfdr.fit(P, covariates=X)
    shuffled = jaxfdr.fit(P[order], covariates=np.exp(30 * X[order]))
    np.testing.assert_array_equal(shuffled.lfdr, result.lfdr[order])
    np.testing.assert_allclose(shuffled.fdr, result.fdr[order], rtol=1e-12)
    np.testing.assert_allclose(jaxfdr.fit(P, covariates=-X).lfdr, result.lfdr, atol=0.01)


def test_among_like_tests_the_lfdr_rises_with_p():
    p, covariates, _, _ = designs.draw(designs.categories, 10_000, 100)
    lfdr = jaxfdr.fit(p, covariates=covariates).lfdr
    for kind in "abcdef":
        here = covariates["kind"] == kind
        assert np.diff(lfdr[here][np.argsort(p[here])]).min() > -1e-6


@pytest.mark.parametrize(
    "make",
    [
        list,
        lambda x: x[:, None],
        lambda x: {"a": x},
        pd.Series,
        pd.DataFrame,
        pl.Series,
        pl.DataFrame,
    ],
)
def test_covariates_come_in_any_container(make):
    np.testing.assert_array_equal(
        jaxfdr.fit(P, covariates=make(X)).lfdr, jaxfdr.fit(P, covariates=X).lfdr
    )


def test_labels_missing_values_families_and_an_index():
    labels = np.where(X > 0.7, "high", np.where(X > 0.3, "middle", None))
    table = pd.DataFrame({"p": np.r_[P, P, np.nan], "x": pd.Categorical([*labels, *labels, None])})
    by = np.arange(len(table)) >= 5000
    result = jaxfdr.fit(table["p"], by=by, covariates=table[["x"]][::-1])
    alone = jaxfdr.fit(P, covariates=labels)
    np.testing.assert_array_equal(
        result.prior_null, np.r_[alone.prior_null, alone.prior_null, np.nan]
    )
    np.testing.assert_array_equal(result.fdr, np.r_[alone.fdr, alone.fdr, np.nan])
    assert alone.prior_null[X > 0.7].max() < 0.8 < 0.95 < alone.prior_null[X < 0.3].min()


@pytest.mark.parametrize("pi0", [1, 0.8])
@pytest.mark.parametrize("name", ["p", "statistic", "fold change", "verdict"])
def test_a_covariate_that_is_made_from_the_test_is_left_out(name, pi0):
    z, p, _ = z_tests(2000, pi0)
    error = np.random.default_rng(1).lognormal(0, 0.7, 2000)
    made = {"p": p, "statistic": z, "fold change": z * error, "verdict": p < 0.05}
    result = jaxfdr.fit(p, covariates={name: made[name]})
    assert codes(result) == ["covariate_left_out"] and repr(name) in result.warnings[0].message
    np.testing.assert_array_equal(result.lfdr, jaxfdr.fit(p).lfdr)


def test_the_other_covariates_stay():
    result = jaxfdr.fit(P, covariates={"x": X, "z": special.ndtri(P)})
    np.testing.assert_array_equal(result.lfdr, jaxfdr.fit(P, covariates=X).lfdr)


AWKWARD = {
    "rounded": lambda p: (p.round(2), p <= 1),
    "two digits": lambda p: (pl.Series(p).round_sig_figs(2).to_numpy(), p <= 1),
    "piled up": lambda p: (np.where(p > 0.6, 1, p), p <= 1),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_p_values_stay_safe(name):
    p, covariates, truth, _ = designs.draw(designs.step, 30_000, 0)
    values, kept = AWKWARD[name](p)
    result = jaxfdr.fit(values[kept], covariates=covariates["x"][kept])
    found = result.discoveries(fdr=0.1)
    assert truth[kept][found].mean() < 0.11
    assert found.sum() > jaxfdr.fit(values[kept]).discoveries(fdr=0.1).sum()


def test_a_small_loss_next_to_one_rules_out_covariates():
    p, covariates, *_ = designs.draw(designs.step, 30_000, 0)
    result = jaxfdr.fit(p[p < 0.97], covariates=covariates["x"][p < 0.97])
    assert codes(result) == ["covariate_left_out"] and result.discoveries().any()


@pytest.mark.parametrize(("kept", "reason"), [(P < 0.05, "full table"), (slice(40), "too few")])
def test_covariates_that_cannot_be_checked_are_left_out(kept, reason):
    result = jaxfdr.fit(P[kept], covariates=X[kept], n_tests=len(P))
    assert codes(result)[-1] == "covariate_left_out" and reason in result.warnings[-1].message
    np.testing.assert_array_equal(result.lfdr, jaxfdr.fit(P[kept], n_tests=len(P)).lfdr)


@pytest.mark.parametrize("name", ["p", "signed", "log2FoldChange", "abs_t", "BETA"])
def test_a_low_cut_does_not_let_a_covariate_that_is_made_from_the_test_in(name):
    z, p, _ = z_tests(10_000, 0.9)
    effect, kept = z * np.random.default_rng(1).lognormal(0, 0.7, len(z)), p < 0.05
    made = {"p": p, "signed": effect}.get(name, np.abs(effect))
    result = jaxfdr.fit(p[kept], covariates={name: made[kept]}, n_tests=len(p))
    assert codes(result) == ["covariate_left_out"]


@pytest.mark.parametrize("pi0", [0.7, 0.95, 1])
def test_a_given_pi0_sets_the_level_that_covariates_shift(pi0):
    free, given = jaxfdr.fit(P, covariates=X), jaxfdr.fit(P, covariates=X, pi0=pi0)
    strong = free.lfdr < 0.3
    assert np.median(given.lfdr[strong] / free.lfdr[strong]) == pytest.approx(pi0 / free.pi0, 0.05)
    assert given.prior_null.mean() == pytest.approx(pi0, abs=0.06)


def test_signed_scores_and_known_labels_are_honoured():
    z, known = -special.ndtri(P / 2) * np.resize([1, -1], 5000), np.r_[0, np.full(4999, np.nan)]
    result = jaxfdr.fit(z, statistic="z", covariates=X, known=known)
    assert result.lfdr[0] == 1 and rmse(result.lfdr, TRUTH) < 0.05


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        (X[:10], {}, r"one value per test: its shape is \(10,\)"),
        ({"gene": [f"g{i}" for i in range(5000)]}, {}, "'gene' has 5,000 different .* identifier"),
        (np.zeros((5000, 11)), {}, "from 1 to 10 covariates, not 11"),
        ({}, {}, "from 1 to 10 covariates, not 0"),
        ("baseMean", {}, "not its name"),
    ],
)
def test_bad_covariates_name_their_cause(covariates, options, message):
    with pytest.raises(ValueError, match=message):
        jaxfdr.fit(P, covariates=covariates, **options)


def test_the_summary_and_the_plot_explain_the_gain():
    noise = np.random.default_rng(0).choice(["a$", "b$"], 5000)
    result = jaxfdr.fit(P, covariates={"depth": X, "$batch": noise})
    summary = " ".join(result.summary().split())
    assert f"Without covariates: {jaxfdr.fit(P).discoveries().sum()}" in summary
    assert "Useful covariates: 'depth'. Of no clear use: '$batch'." in summary
    figure = result.plot()
    figure.canvas.draw()
    prior, threshold = (panel.lines[0].get_ydata() for panel in figure.axes[3:5])
    assert len(figure.axes) == 7 and stats.spearmanr(prior, np.arange(len(prior))).statistic < -0.9
    assert np.nanmax(threshold) == P[result.discoveries()].max()


@pytest.mark.parametrize("untestable", [0.4, 0.8])
def test_a_covariate_that_marks_untestable_rows_wins_back_what_they_cost(untestable):
    p, depth = z_tests(20_000, 0.9)[1], np.random.default_rng(1).random(20_000)
    piled, best = np.where(depth < untestable, 1, p), jaxfdr.fit(p[depth >= untestable])
    found = [jaxfdr.fit(piled, covariates=x).discoveries(0.1).sum() for x in (None, depth)]
    assert found[0] < 0.92 * best.discoveries(0.1).sum() < found[1]


def test_a_useless_covariate_does_not_matter_where_most_p_are_one():
    rng = np.random.default_rng(0)
    se = np.sqrt(0.04 + 3 / rng.lognormal(4, 2, 15_000))
    estimate = (rng.random(15_000) < 0.3) * rng.normal(0, 1.2, 15_000) + rng.normal(0, se)
    p = two_sided(np.maximum(np.abs(estimate) - 1, 0) / se)
    results, plain = [jaxfdr.fit(p, covariates=x) for x in rng.random((8, 15_000))], jaxfdr.fit(p)
    assert sum("Useful" in result.summary() for result in results) <= 2
    for result in results:
        assert result.discoveries().sum() == pytest.approx(plain.discoveries().sum(), rel=0.03)


def test_each_stratum_has_the_floor():
    """The mixture's weakest shape could take nearly all of this category for real."""
    rng, kind = np.random.default_rng(0), np.arange(40_000) < 10_000
    p = np.where(kind, mixture(40_000, 0, 1), rng.random(40_000))
    result = jaxfdr.fit(p, covariates=np.where(kind, "rich", "poor"))
    storey = np.mean(p[kind] > 0.9) / 0.1
    assert result.prior_null[kind].mean() > storey - 0.02 > 0.05


@pytest.mark.parametrize("df", [2, 3, 5])
def test_t_tests_with_few_degrees_of_freedom_get_nearly_an_oracles_discoveries(df):
    rng = np.random.default_rng(df)
    x, real = rng.random(30_000), rng.random(30_000) < 0.25
    shift = 1 + 8 * x**2
    t = rng.normal(real * shift) / np.sqrt(rng.chisquare(df, 30_000) / df)
    truth = 3 / (3 + stats.ncf.pdf(t**2, 1, df, shift**2) / stats.f.pdf(t**2, 1, df))
    ranked = np.sort(truth)
    ideal = ranked[np.cumsum(ranked) <= 0.1 * np.arange(1, len(t) + 1)]
    found = jaxfdr.fit(2 * stats.t.sf(np.abs(t), df), covariates=x).discoveries(0.1)
    assert np.sum(1 - truth[found]) > 0.88 * np.sum(1 - ideal) and truth[found].mean() < 0.11


def test_a_test_that_is_cautious_at_one_end_does_not_disqualify_the_covariate():
    """As for the overall SD of genes: noise dominates the low ones, and weak effects the high."""
    rng = np.random.default_rng(0)
    x = rng.random(15_000)
    z = rng.normal(0, np.where(x < 0.35, 0.85, 1)) + (rng.random(15_000) < x**3) * 1.2
    result = jaxfdr.fit(two_sided(z), covariates=x)
    assert "covariate_left_out" not in codes(result) and "Useful" in result.summary()


def test_a_signed_covariate_that_partly_follows_the_statistic_is_left_out():
    z, p, _ = z_tests(30_000, 0.9)
    noisy = z + 1.4 * np.random.default_rng(1).normal(size=len(z))
    assert codes(jaxfdr.fit(p, covariates=noisy)) == ["covariate_left_out"]


def test_known_effects_teach_the_covariates_nothing():
    """Only the effects with a high x were looked for, so the rest there is poor, not rich."""
    _, p, is_null = z_tests(20_000, 0.8)
    x = np.random.default_rng(1).random(20_000)
    result = jaxfdr.fit(p, covariates=x, known=np.where(~is_null & (x > 0.5), 1, np.nan))
    assert (
        result.prior_null[x > 0.6].mean() > 0.97 and is_null[result.discoveries(0.1)].mean() < 0.115
    )


def test_a_result_with_covariates_can_be_pickled():
    result = jaxfdr.fit(P, covariates=X)
    assert pickle.loads(pickle.dumps(result)).false_upper() == result.false_upper()


def test_a_covariate_does_not_cost_the_zeros_of_a_rounded_table():
    rng = np.random.default_rng(0)
    x = rng.random(30_000)
    p = two_sided(rng.normal(size=30_000) + 3.5 * (rng.random(30_000) < 0.05 * x)).round(3)
    plain, ours = (jaxfdr.fit(p, covariates=column).discoveries(0.1) for column in (None, x))
    assert ours.sum() > plain.sum()
