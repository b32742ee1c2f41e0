"""`fit_studies`: its error rate, missing and filtered studies, and bad input."""

import numpy as np
import pandas as pd
import pytest
from replication import DESIGNS, measure, p_of, top_hits_only
from scipy import stats

import jaxfdr
from jaxfdr.models.studies.joint import distinct_rows

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def codes(result):
    return [item.code for item in result.warnings]


@pytest.fixture(scope="module")
def sample():
    z, replicates = DESIGNS["independent"].draw(np.random.default_rng(0))
    return z, replicates, jaxfdr.fit_studies(z, "z")


@pytest.mark.parametrize(
    "name",
    ["correlation 0.3", "correlation 0.4, p-values", "p rounded to two decimals", "p capped at 1"],
)
def test_the_fdr_holds_and_far_more_is_found_than_by_the_larger_p(name):
    row = measure(name, 6)
    assert row["fdr"] < 0.105 + 3 * row["fdr_se"] and row["true"] > 1.3 * row["conjunction_true"]


@pytest.mark.parametrize("name", ["nothing replicates, correlation 0.4", "the same, p-values"])
def test_shared_samples_do_not_pass_for_replication(name):
    assert measure(name, 8)["fdr"] < 0.3


@pytest.mark.parametrize("others", [0, 1])
def test_a_strong_study_does_not_vouch_for_a_weak_one(others):
    """A third of the first's effects are not in the second. Any other study is noise."""
    shares, covered = [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(3_000, 2 + others))
        z[:1_350, 0] += 5
        z[:900, 1] += 3
        result = jaxfdr.fit_studies(z * rng.choice([-1, 1], (3_000, 1)), "z", 2, independent=True)
        called = result.discoveries(0.1)
        shares.append(called[900:].sum() / called.sum())
        covered.append(called[900:].sum() <= result.false_upper(0.1) < 0.15 * called.sum())
    assert 0.07 < np.mean(shares) < 0.1 + 3 * stats.sem(shares) and np.mean(covered) > 0.85
    assert f"At most {result.false_upper(0.1)} are false" in result.summary(0.1)


COPIES = {
    "exact": lambda z, noise: z,
    "rounded": lambda z, noise: z.round(1),
    "reanalysed": lambda z, noise: 1.05 * z + 0.2 * noise,
    "its top hits": lambda z, noise: np.where(np.abs(z) > 3.5, z, np.nan),
}


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_does_not_replicate(sample, name):
    z = sample[0][:, 0]
    copy = COPIES[name](z, np.random.default_rng(1).normal(size=len(z)))
    result = jaxfdr.fit_studies(np.column_stack([z, copy]), "z")
    assert "copied_study" in codes(result) and not result.discoveries(0.5).any()
    assert result.correlation[0, 1] == 1 and result.summary() and result.plot()


def test_a_copy_among_three_studies_counts_once(sample):
    z, _, whole = sample
    called = jaxfdr.fit_studies(z[:, [0, 0, 1]], "z", 2).discoveries(0.1)
    assert np.sum(called != whole.discoveries(0.1)) < 0.05 * called.sum()


def test_a_filtered_study_of_noise_replicates_nothing(sample):
    noise = np.random.default_rng(1).normal(size=100_000)
    z = np.column_stack([sample[0][:, 0], noise[np.abs(noise) > 1.65][:5_000]])
    result = jaxfdr.fit_studies(z, "z")
    assert "no_large_p_values" in codes(result) and result.discoveries(0.1).sum() <= 1


def test_cut_studies_that_are_called_complete_still_hold_the_level(sample):
    z, replicates, _ = sample
    result = jaxfdr.fit_studies(
        np.where(p_of(z) < 0.1, z, np.nan), "z", complete=True, independent=True
    )
    called = result.discoveries(0.1)
    assert called.sum() > 100 and np.mean(~replicates[called]) < 0.12
    assert result.false_upper(0.1) >= np.sum(called & ~replicates)
    assert "end abruptly" in result.summary()


def test_z_scores_that_lost_their_signs_count_as_p_values(sample):
    result = jaxfdr.fit_studies(np.abs(sample[0]), "z")
    np.testing.assert_allclose(result.lfdr, jaxfdr.fit_studies(p_of(sample[0])).lfdr, atol=1e-6)
    assert "lost their signs" in result.summary()


def test_effects_in_one_study_do_not_hide_the_correlation():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 50_000)
    z[:12_000, 0] += 3
    assert jaxfdr.fit_studies(z, "z").correlation[0, 1] == pytest.approx(0.5, abs=0.04)


def test_a_second_study_of_top_hits_gains_if_it_is_said_to_be_independent(sample):
    z, replicates, whole = sample
    cautious = jaxfdr.fit_studies(z := top_hits_only(z), "z")
    result = jaxfdr.fit_studies(z, "z", independent=True)
    called, is_followed_up = result.discoveries(0.1), ~np.isnan(z[:, 1])
    assert codes(cautious) == ["overlap_unknown"] and codes(result) == codes(whole) == []
    assert 0 < cautious.discoveries(0.1).sum() < called.sum()
    assert np.all(result.lfdr[~is_followed_up] == 1) and not called[~is_followed_up].any()
    assert np.mean(~replicates[called]) < 0.15
    assert called.sum() > 0.9 * whole.discoveries(0.1)[is_followed_up].sum()


def test_reversed_signs_do_not_replicate_and_are_pointed_out(sample):
    z, _, whole = sample
    result = jaxfdr.fit_studies(z * np.array([[1, -1]]), "z")
    assert codes(result) == ["signs_reversed"] and result.discoveries().sum() <= 1
    called = whole.discoveries()
    assert np.all(whole.to_frame()["sign"].to_numpy()[called] == np.sign(z[called].sum(axis=1)))


def test_missing_tests_stay_in_place_and_at_least_counts_the_studies_that_have_them(sample):
    frame = pd.DataFrame(sample[0].copy(), np.arange(5_000)[::-1], ["liver", "$<i>"])
    frame.iloc[:3] = [[np.nan, np.nan], [8, np.nan], [8, 0]]
    both, either = (jaxfdr.fit_studies(frame, "z", at_least) for at_least in (2, 1))
    assert np.isnan(both.lfdr[0]) and both.lfdr[1] == both.fdr[1] == 1 and both.lfdr[2] > 0.8
    assert either.lfdr[1:3].max() < 1e-6 and both.n == 4_999
    assert both.to_frame().index.equals(frame.index) and "only liver" in both._repr_html_()
    assert "<i>" not in both._repr_html_() and len(both.plot().axes) == 3


@pytest.mark.parametrize("z", [[[5.0, 5.0]], [[0, 0], [np.inf, np.inf], [1, -2]]])
def test_a_handful_of_tests_gets_an_answer(z):
    result = jaxfdr.fit_studies(z, "z")
    assert np.all((result.lfdr >= 0) & (result.lfdr <= 1)) and "not_converged" not in codes(result)
    assert not result.discoveries()[np.abs(z).min(axis=1) < 3].any() and result.summary()


def test_eight_studies():
    z = np.random.default_rng(0).normal(size=(600, 8))
    z[:100, :5] += 4
    z[100:200, 5:] += 4
    result = jaxfdr.fit_studies(z, "z", at_least=4)
    assert result.discoveries()[:100].all() and result.lfdr[100:].min() > 0.5
    assert len(result.summary().splitlines()) <= 14 and len(result.plot().axes) == 9


def test_thinned_rows_stand_for_all_and_keep_the_strongest():
    rng = np.random.default_rng(0)
    columns = [np.minimum(rng.exponential(8, 50_000), 54).astype(np.uint8) for _ in range(3)]
    rows, of_test = distinct_rows([54 - column for column in columns])
    assert np.array_equal(rows.bins[of_test].T, 54 - np.array(columns))
    kept, counts = rows.thinned(2048)
    assert counts.sum() == pytest.approx(50_000, rel=0.02)
    np.testing.assert_allclose(counts @ kept, rows.counts @ rows.bins, rtol=0.03)
    assert np.mean(kept.min(axis=1) < 30) > 1.5 * np.mean(np.max(columns, axis=0) > 24)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((5, 9)),), "2 to 8 studies"),
        ((np.ones(5),), "a column per study"),
        ((np.ones((5, 2)), "p", 3), "between 1 and 2"),
        ((np.ones((5, 2)), "p", 1.5), "whole number"),
        (([[0.1, 2]],), "cannot be a p-value"),
        (([[0.1, None], [None, 0.1]],), "no test has a value in at least 2"),
        (([[0.1, None], [0.2, None]], "p", 1), "study '2' has no usable values"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxfdr.fit_studies(*arguments)
