"""Cut, dented and piled-up samples, and the continuity of what is made of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxfdr
from tests.samples import mixture, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def codes(result):
    return [item.code for item in result.warnings]


@pytest.mark.parametrize("strays", [0, 3])
@pytest.mark.parametrize("options", [{}, {"method": "grenander"}, {"pi0": "smoother"}, {"pi0": 1}])
def test_noise_from_a_cut_table_is_not_called(options, strays):
    p = np.r_[1e-5 * (np.arange(200) + 0.5) / 200 * 0.987654, np.linspace(0.2, 0.9, strays)]
    result = jaxfdr.fit(p, **options)
    assert min(rate.min() for rate in (result.lfdr, result.qvalue, result.pfdr(p))) > 0.2
    assert not jaxfdr.support_line(p).any()
    assert codes(result) == ["no_large_p_values"] and "--n-tests" in result.summary()


@settings(max_examples=30)
@given(
    st.sampled_from([1e-5, 1e-3, 0.05, 0.3, 0.6, 0.9]),
    st.sampled_from([0.6, 0.9, 0.97]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_cutting_is_never_materially_bolder(cut, pi0, with_count, seed):
    p = z_tests(20_000, pi0, seed)[1]
    full, kept = jaxfdr.fit(p), p < cut
    result = jaxfdr.fit(p[kept], n_tests=len(p) if with_count else None)
    assert result.pi0 > full.pi0 - 0.05
    for called in result.discoveries(fdr=0.05), result.qvalue <= 0.05:
        assert full.lfdr[kept][called].sum() <= 0.06 * called.sum() + 0.5
    if with_count:
        assert result.discoveries().sum() >= 0.95 * full.discoveries()[kept].sum()


@pytest.mark.parametrize("least", [0.05, 0.1, 0.25])
@pytest.mark.parametrize("spread", [0.3, 0.6])
def test_a_table_that_was_filtered_by_fold_change_needs_its_number_of_tests(least, spread):
    z, p, is_null = z_tests(20_000, 0.9)
    kept = np.abs(z) * np.random.default_rng(1).lognormal(-2, spread, len(z)) > least
    assert codes(result := jaxfdr.fit(p[kept])) == ["no_large_p_values"]
    assert not result.discoveries(0.5).any()
    found = jaxfdr.fit(p[kept], n_tests=len(p)).discoveries(0.1)
    assert found.sum() > 500 and is_null[kept][found].mean() < 0.12


@pytest.mark.parametrize("pi0", ["adaptive", "bootstrap"])
@pytest.mark.parametrize(("start", "kept"), [(0.98, 0.5), (0.99, 0), (0.9, 0.7), (0.8, 0.5)])
def test_pi0_does_not_rest_on_the_stretch_next_to_one(start, kept, pi0):
    p = z_tests(3_000_000, 0.9)[1]
    thinned = p[(p < start) | (np.random.default_rng(1).random(len(p)) < kept)]
    assert jaxfdr.fit(thinned, pi0=pi0).pi0 == pytest.approx(0.905, abs=0.015)


P = z_tests(1000, 0.8)[1]
SAMPLES = {
    "complete": P,
    "small": P[:100],
    "rounded": P.round(2),
    "discrete": np.ceil(P * 100) / 100,
    "cut at 0.05": P[P < 0.05],
    "cut at 0.5": P[P < 0.5],
    "cut at 0.8": P[P < 0.8],
    "noise cut at 1e-5": 1e-5 * np.random.default_rng(0).random(200),
    "nearly all signal": np.random.default_rng(0).beta(0.3, 8, 1000),
}


def largest_move(first, second, shared):
    """The lfdr of the very smallest values depends on their ranks, so a few may move more."""
    moves = np.abs(first.lfdr[:shared] - second.lfdr[:shared])
    return max(abs(first.pi0 - second.pi0), np.quantile(moves, 0.95))


anywhere = st.one_of(st.floats(0, 1), st.sampled_from([0, 1e-9, 1e-3, 0.49, 0.51, 0.99, 1]))


@given(st.sampled_from(sorted(SAMPLES)), anywhere, anywhere)
def test_moving_one_value_moves_the_answer_little(name, here, there):
    p = SAMPLES[name]
    assert largest_move(jaxfdr.fit(np.r_[p, here]), jaxfdr.fit(np.r_[p, there]), len(p)) < 0.1


@pytest.mark.parametrize(
    ("name", "extra", "code"),
    [
        ("complete", np.ones(60), "pile_at_one"),
        ("complete", np.random.default_rng(0).beta(60, 140, 150), "u_shaped"),
    ],
)
def test_no_diagnosis_sets_in_with_a_jump(name, extra, code):
    p = SAMPLES[name]
    results = [jaxfdr.fit(np.r_[p, extra[:count]]) for count in range(len(extra) + 1)]
    assert {code in codes(result) for result in results} == {True, False}
    assert max(map(largest_move, results, results[1:], [len(p)] * len(extra))) < 0.1


@pytest.mark.parametrize("test", [stats.ranksums, stats.mannwhitneyu])
def test_rank_tests_of_sparse_counts_are_not_taken_for_adjusted(test):
    rng = np.random.default_rng(0)
    rate = np.r_[rng.uniform(0.2, 1, 900), 10 ** rng.uniform(-3.3, -1.7, 1100)][:, None]
    fold = np.repeat([2.5, 1], [500, 1500])[:, None]
    p = test(rng.poisson(rate * fold, (2000, 100)), rng.poisson(rate, (2000, 300)), axis=1).pvalue
    result = jaxfdr.fit(np.nan_to_num(p, nan=1))  # for a row of ties, SciPy gives 1 or NaN
    assert codes(result) == ["u_shaped"] and result.pi0 == pytest.approx(0.77, abs=0.05)
    assert result.discoveries()[:500].mean() > 0.95 and result.discoveries()[500:].sum() < 40


@pytest.mark.parametrize("n", [1, 100, 5000])
def test_when_every_p_is_one_so_is_pi0(n):
    result = jaxfdr.fit(np.ones(n))
    assert result.pi0 == 1 and (result.lfdr == 1).all() and (result.qvalue == 1).all()


def test_a_low_pi0_is_remarked_on_unless_it_was_given():
    p = mixture(5000, 0.2, 3)
    assert codes(jaxfdr.fit(p)) == ["low_pi0"] and "pi0 is only" in jaxfdr.fit(p).summary()
    assert codes(jaxfdr.fit(p, pi0=0.2)) == codes(jaxfdr.fit(mixture(5000, 0.4, 3))) == []


def test_a_mean_over_many_ranges_stays_within_one():
    p = np.random.default_rng(1511).beta(0.05, 16.666217667280144, 1511).round(15)
    assert jaxfdr.fit(p, pi0=0).lfdr.max() <= 1
