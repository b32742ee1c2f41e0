"""The bounds for independent tests."""

import functools

import numpy as np
import pytest
from covariate_designs import draw, step
from scipy import special, stats

import jaxfdr
from jaxfdr.models.plain.bounds import _least_mean, _poisson_quantile
from tests.samples import covers_95, mixture, z_tests

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
fit = functools.partial(jaxfdr.fit, independent=True)


@pytest.mark.parametrize("mean", [0, 1e-3, 0.04, 0.7, 12.5, 800, 3e6])
def test_the_poisson_quantile_is_scipys(mean):
    assert _poisson_quantile(mean, 0.96) == (stats.poisson.ppf(0.96, mean) if mean else 0)


def test_the_least_mean_is_the_exact_one_or_a_little_under():
    counts = np.array([2, 5, 30, 1000])
    ratio = _least_mean(counts, 1.645) / special.gammaincinv(counts, 0.05)
    assert np.all((ratio > 0.95) & (ratio < 1.001))


INPUTS = {
    "p": lambda z, p: (p <= 1, p, {}),
    "z": lambda z, p: (p <= 1, z, {"statistic": "z"}),
    "rounded": lambda z, p: (p <= 1, p.round(3), {}),
    "n_tests": lambda z, p: (p < 0.05, p, {"n_tests": len(p)}),
    "by": lambda z, p: (p <= 1, p, {"by": np.arange(len(p)) % 3}),
    "too low a pi0": lambda z, p: (p <= 1, p, {"pi0": 0.4}),
}


@pytest.mark.parametrize("name", INPUTS)
def test_a_lists_bound_covers_and_is_tight(name):
    false, listed, bounds = [], [], []
    for seed in range(300):
        z, p, is_null = z_tests(10_000, 0.85, seed)
        kept, values, options = INPUTS[name](z, p)
        result = fit(values[kept], **options)
        listed.append(result.discoveries(0.1).sum())
        false.append(is_null[kept][result.discoveries(0.1)].sum())
        bounds.append(result.false_upper(0.1))
    assert covers_95(np.less_equal(false, bounds))
    assert np.mean(bounds) < 1.45 * max(np.mean(false), 0.1 * np.mean(listed))


@pytest.mark.parametrize("fdr", [0.05, 0.2, 0.5])
def test_a_list_of_noise_is_not_vouched_for(fdr):
    fits = map(fit, np.random.default_rng(0).random((300, 300)))
    assert covers_95([x.discoveries(fdr).sum() <= x.false_upper(fdr) for x in fits])


def test_families_that_find_nothing_count_too():
    result = fit(np.random.default_rng(0).random((300, 200)))
    assert result.false_upper(0.1) > 0.7 * result.discoveries(0.1).sum() > 10


def test_overwhelming_and_known_effects_are_not_doubted():
    p = np.append([1e-30, 1e-20, 1e-10], (np.arange(1, 501) / 500) ** 0.99)
    result = fit(p)
    assert result.discoveries().sum() == 3 and result.false_upper() == 0
    assert fit(p[3:]).false_upper() == 0
    known = np.where(np.arange(500) % 25 == 24, 1, np.nan)
    result = fit(p[3:], known=known)
    assert result.false_upper() <= result.discoveries().sum() - 20
    assert not result.lfdr_upper[known == 1].any()


def test_with_covariates_the_list_has_a_bound_and_single_tests_have_none():
    false, bounds = [], []
    for seed in range(300):
        p, covariates, _, is_null = draw(step, 10_000, seed)
        result = fit(p, covariates=covariates)
        false.append(is_null[result.discoveries(0.1)].sum())
        bounds.append(result.false_upper(0.1))
    assert covers_95(np.less_equal(false, bounds)) and np.mean(bounds) < 1.5 * np.mean(false)
    assert np.all(result.lfdr_upper == 1) and "lfdr_upper" not in result.to_frame()


@pytest.mark.parametrize("statistic", ["p", "z"])
def test_each_tests_bound_covers_its_true_lfdr(statistic):
    uppers, truths = [], []
    for seed in range(300):
        p = mixture(20_000, 0.9, 2.5, seed)
        z = -special.ndtri(p)
        truth = 0.9 / (0.9 + 0.1 * np.exp(2.5 * z - 2.5**2 / 2))
        result = fit({"p": p, "z": z}[statistic], statistic=statistic)
        near = [np.abs(truth - level).argmin() for level in (0.02, 0.2, 0.6)]
        uppers.append(result.lfdr_upper[near])
        truths.append(truth[near])
        assert np.all((result.lfdr <= result.lfdr_upper) & (result.lfdr_upper <= 1))
    assert all(map(covers_95, np.greater_equal(uppers, truths).T))
    assert np.mean(uppers, axis=0)[1] < 0.3


def test_bounds_keep_the_inputs_shape_and_its_missing_values():
    p = mixture(3000).reshape(1000, 3).T.copy()
    p[0, 5], p[2] = np.nan, np.nan
    result = fit(p)
    np.testing.assert_array_equal(np.isnan(result.lfdr_upper), np.isnan(p))
    np.testing.assert_array_equal(result.lfdr_upper[1], fit(p[1]).lfdr_upper)
    assert 0 < result.false_upper() < sum(fit(row).false_upper() for row in p[:2])


@pytest.mark.parametrize("options", [{"pi0": 0}, {"pi0": 1}, {"method": "grenander"}, {}])
@pytest.mark.parametrize("p", [[0.3], [0.0, 0.0, 1.0], [1.0] * 50, mixture(400)])
def test_bounds_are_numbers_whatever_the_input(p, options):
    result = fit(p, **options)
    assert np.all((result.lfdr <= result.lfdr_upper) & (result.lfdr_upper <= 1))
    for fdr in 0, 0.05, 1:
        assert 0 <= result.false_upper(fdr) <= result.discoveries(fdr).sum()


def test_every_confidence_says_what_it_assumes():
    p = mixture(2000)
    for result in fit(p), fit(p, by=np.arange(2000) % 2):
        summary = " ".join(result.summary().split())
        assert f"At most {result.false_upper()} are false" in summary
        assert summary.count("95% confidence") == summary.count("assuming independent tests") > 0
    legend = fit(p).plot().axes[1].get_legend()
    assert any("independent" in text.get_text() for text in legend.get_texts())


def test_the_bound_on_pi0_covers_when_the_effects_add_nothing_to_its_count():
    assert covers_95(fit([mixture(1000, 0.7, 6, seed) for seed in range(300)]).pi0_upper >= 0.7)
