"""Input that breaks the model gets a finite, conservative answer and a coded warning."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxfdr
from jaxfdr.estimators.base import iteration
from tests.samples import mixture

P = mixture(10_000, 0.8)


def fit(values, *codes, **options):
    """Fit, and check that exactly these warnings are both listed and raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = jaxfdr.fit(values, **options)
    assert [item.code for item in result.warnings] == list(codes)
    assert [item.message for item in caught] == result.warnings
    return result


def uniform(n):
    return np.random.default_rng(1).random(n)


@pytest.mark.parametrize("pi0", ["adaptive", "bootstrap"])
def test_a_filtered_table_gives_no_list(pi0):
    for p in P[P < 0.05], 0.05 * uniform(500):
        result = fit(p, "no_large_p_values", pi0=pi0)
        assert result.pi0 == result.qvalue.min() == 1 and not result.discoveries().any()


@pytest.mark.parametrize(("pi0", "shift"), [(0.8, 2.5), (0.65, 2), (0.98, 3.5)])
def test_n_tests_recovers_the_discoveries_that_storeys_count_at_the_cut_allows(pi0, shift):
    """Effects beyond the cut cannot be told from nulls."""
    p = mixture(20_000, pi0, shift)
    censored, storey = fit(p[p < 0.05], n_tests=len(p)), np.mean(p >= 0.05) / 0.95
    assert censored.pi0 == pytest.approx(storey, abs=0.005)
    full = fit(p, pi0=storey).discoveries()
    assert censored.discoveries().sum() == pytest.approx(full.sum(), rel=0.02)


def test_a_table_that_is_nearly_all_signal():
    p = mixture(2000, 0, 4.5)
    assert not fit(p, "no_large_p_values").discoveries().any()
    result = fit(p, complete=True)
    assert result.pi0 == 1 and result.discoveries().mean() > 0.99
    np.testing.assert_allclose(result.qvalue, stats.false_discovery_control(p))


def test_few_tests_pull_pi0_toward_one():
    result = fit([0.002, 0.04, 0.09, 0.13, 0.2, 0.33, 0.41, 0.6, 0.79], "few_tests")
    assert result.pi0 > 0.75 and result.discoveries().sum() <= 1
    assert fit([0.7], "few_tests").lfdr[0] > 0.9


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        (np.ones(300), "pile_at_one"),
        (np.ones(500_000), "pile_at_one"),
        (np.repeat([0.992, 0.995, 0.998], 300), "pile_at_one"),
        (1 - mixture(2000, 0, seed=1), "u_shaped"),
    ],
)
def test_a_surplus_near_one_counts_toward_the_level_of_the_nulls(extra, code):
    p = np.r_[P, extra]
    result, clean, theirs = fit(p, code), fit(P), stats.false_discovery_control(p)
    np.testing.assert_allclose(result.qvalue, result.pi0 * theirs, rtol=1e-9)
    assert result.pi0 * len(p) > clean.pi0 * len(P) + len(extra)
    assert result.lfdr[p > 0.995].min() > 0.95
    assert 0.95 * np.sum(theirs <= 0.05) < result.discoveries().sum() < clean.discoveries().sum()


def test_the_warning_says_what_a_pile_costs_and_what_would_win_it_back():
    piled = fit(np.r_[P, np.ones(10_000)], "pile_at_one")
    message = piled.warnings[0].message
    figures = re.search(r"about ([\d,]+) discoveries at FDR 0.05, in place of ([\d,]+)", message)
    counts = [int(figure.replace(",", "")) for figure in figures.groups()]
    assert counts == pytest.approx([fit(P).discoveries().sum(), piled.discoveries().sum()], 0.05)
    assert "ignores p" in message and "covariate" in message and "Never drop" in message
    noise = fit(np.r_[uniform(3000), np.ones(500)], "pile_at_one")
    assert "next to no discoveries" in noise.warnings[0].message


@pytest.mark.parametrize("shape", [(2, 2), (2, 1), (5, 2)])
def test_hills_and_rises_find_only_what_stands_out(shape):
    p = np.r_[np.full(10, 1e-9) * np.arange(1, 11), np.random.default_rng(0).beta(*shape, 3000)]
    result = fit(p, "not_decreasing", complete=True)
    assert result.pi0 == 1 and result.lfdr[10:].min() > 0.7
    assert np.flatnonzero(result.discoveries()).tolist() == list(range(10))


def test_rounded_values_stand_for_their_intervals():
    result = fit(P.round(2), "discrete")
    assert result.pi0 == pytest.approx(fit(P).pi0, abs=0.02)
    zeros = P < 0.005
    np.testing.assert_allclose(result.lfdr[zeros], result.pi0 * 0.005 / zeros.mean(), rtol=0.01)
    assert fit(uniform(10_000).round(2), "discrete").lfdr.min() > 0.7


def test_a_discrete_test_stands_for_the_gap_below():
    result = fit(np.ceil(P * 5) / 5, "discrete")
    assert len(np.unique(result.lfdr)) <= 5 and result.pi0 == pytest.approx(0.8, abs=0.04)
    assert result.lfdr.min() == pytest.approx(result.pi0 * 0.2 / np.mean(P <= 0.2), rel=0.01)


@pytest.mark.parametrize("value", [1e-6, 0.03, 0.5])
def test_equal_values_are_called_only_if_they_are_all_the_tests(value):
    assert (fit(np.full(500, value), "no_large_p_values").lfdr == 1).all()
    complete = fit(np.full(500, value), "discrete", n_tests=500)
    np.testing.assert_allclose(complete.lfdr, value, rtol=0.03)


@pytest.mark.parametrize("method", ["msl", "kerfdr"])
def test_a_floor_that_benjamini_hochberg_rejects_is_kept(method):
    p = np.r_[np.full(24, 5e-5), np.ceil(uniform(20_000) * 20_000) / 20_000]
    assert (stats.false_discovery_control(p)[:24] <= 0.05).all()
    assert fit(p, "tied_floor", method=method).discoveries()[:24].all()


def test_a_stated_floor_censors_whatever_is_below_it():
    result = fit(np.where(P < 1e-3, 0, P), floor=1e-3)
    # A tie's interval ends at the edge of its cell, a thousandth above the stated floor.
    np.testing.assert_allclose(result.lfdr, fit(np.maximum(P, 1e-3), "tied_floor").lfdr, rtol=3e-3)
    assert result.lfdr.min() == pytest.approx(0.8 * 1e-3 / np.mean(P < 1e-3), rel=0.05)
    assert result.discoveries().sum() == pytest.approx(fit(P).discoveries().sum(), rel=0.02)


def test_pi0_below_the_requested_fdr():
    assert fit(mixture(5000, 0.02, 3), "pi0_below_fdr", complete=True).pi0 == pytest.approx(
        0.02, abs=0.015
    )
    result = fit(mixture(5000, 0.15, 3), "low_pi0")
    with pytest.warns(jaxfdr.FitWarning, match="every test is called"):
        assert result.discoveries(fdr=0.25).all()
    assert "pi0_below_fdr" in result.summary(fdr=0.25)


@pytest.mark.parametrize("pi0", [1, 0.9, 0.7])
def test_adjusted_values_are_recognised(pi0):
    adjusted = stats.false_discovery_control(mixture(10_000, pi0))
    with pytest.warns(jaxfdr.FitWarning):
        result = jaxfdr.fit(adjusted)
    assert result.warnings[0].code == "looks_adjusted" and result.pi0 == 1
    assert result.discoveries().sum() <= np.sum(adjusted <= 0.05)


@pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
def test_adjusted_values_of_many_effects_are_not_recognised_and_stay_safe():
    adjusted = stats.false_discovery_control(mixture(10_000, 0.5))
    assert 0 < jaxfdr.fit(adjusted).discoveries().sum() <= np.sum(adjusted <= 0.05)


def test_tiny_p_values_that_differ_are_not_called_tied():
    z = np.random.default_rng(0).normal(30, 3, 400)
    fit(np.r_[2 * stats.norm.sf(z[z < 37]), P])


def test_extremes_stay_ordered_and_unclipped():
    lfdr = fit(np.r_[0, 5e-324, 1e-200, 1e-40, 1e-15, P]).lfdr[:5]
    assert lfdr[0] == 0 and (np.diff(lfdr) > 0).all() and lfdr[-1] < 1e-8
    logs = fit(np.r_[np.inf, 5000, 200, -np.log10(P)], statistic="neglog10p").lfdr
    assert logs[0] == logs[1] == 0 < logs[2] < 1e-30


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(iteration, "change", lambda problem, old, new: 1 + 0 * new.sum())
    options = {"method": "kerfdr", "scale": "p", "kernel": "epanechnikov", "pi0": 0.8}
    assert np.isfinite(fit(P, "not_converged", **options).lfdr).all()


odd_values = st.one_of(st.floats(0, 1), st.sampled_from([0, 5e-324, 1e-200, 0.05, 1, np.nan]))


@pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
@given(
    st.lists(st.tuples(odd_values, st.integers(1, 300)), max_size=8),
    st.integers(1, 2000),
    st.tuples(st.floats(0.05, 5), st.floats(0.05, 50)),
    st.sampled_from([1, 2, 4, 15]),
    st.sampled_from([{}, {"n_tests": 10**5}, {"floor": 0.01}, {"pi0": 0.5}, {"pi0": 0}]),
)
def test_any_sample_gets_an_ordered_lfdr(runs, n, shape, decimals, options):
    body = np.random.default_rng(n).beta(*shape, n).round(decimals)
    p = np.sort(np.concatenate([body, *(np.full(count, value) for value, count in runs)]))
    result, usable = jaxfdr.fit(p, **options), ~np.isnan(p)
    assert 0 <= result.pi0 <= result.pi0_upper <= 1
    assert "not_converged" not in [item.code for item in result.warnings]
    for rate in result.lfdr, result.fdr, result.qvalue:
        np.testing.assert_array_equal(np.isnan(rate), ~usable)
        steps = np.diff(rate[usable])
        assert rate[0] >= 0 and rate[usable][-1] <= 1 and (steps >= 0).all()
        assert not steps[np.diff(p[usable]) == 0].any()
