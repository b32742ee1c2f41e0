"""The empirical null."""

import numpy as np
import pytest
from scipy import stats

import jaxfdr
from tests.samples import covers_95, holds_fdr, two_sided

quietly = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def test_an_empirical_null_explains_a_shifted_and_widened_sample():
    z = np.random.default_rng(0).normal(0.3, 1.3, 20_000)
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    np.testing.assert_allclose(result.model.null, (0.3, 1.3), atol=0.05)
    assert result.discoveries().sum() <= 4 < 150 < jaxfdr.fit(z, statistic="z").discoveries().sum()
    assert jaxfdr.fit(z, statistic="z", null=(0.3, 1.3)).pi0 > 0.97
    with pytest.warns(jaxfdr.FitWarning) as caught:
        assert jaxfdr.fit(np.zeros(500), statistic="z", null="empirical").model.null == (0, 1)
    assert caught[0].message.code == "no_empirical_null"


def scores(n, share, sd=1.0, shift=4, seed=0):
    rng = np.random.default_rng(seed)
    is_null = rng.random(n) >= share
    return sd * rng.normal(size=n) + ~is_null * rng.choice([-shift, shift], n), is_null


FORMS = {
    "z": lambda z: (z, "z"),
    "z to 0.1": lambda z: (z.round(1), "z"),
    "p": lambda z: (two_sided(z), "p"),
    "p to 0.00001": lambda z: (two_sided(z).round(5), "p"),
    "-log10 p": lambda z: (-np.log10(two_sided(z)), "neglog10p"),
}


@quietly
@pytest.mark.parametrize("zeros", [0, 0.05, 0.7])
@pytest.mark.parametrize("form", FORMS)
def test_the_width_is_found_whatever_the_form_and_the_untestable_rows(form, zeros):
    z, is_null = scores(300_000, 0.02, 1.2, 5)
    z[: round(zeros * len(z))] = 0
    values, statistic = FORMS[form](z)
    result = jaxfdr.fit(values, statistic=statistic, null="empirical")
    np.testing.assert_allclose(result.model.null, (0, 1.2), atol=0.04)
    called = result.discoveries(0.1)
    told = jaxfdr.fit(two_sided(z / 1.2)).discoveries(0.1)
    assert is_null[called].mean() < 0.13 and called.sum() > 0.8 * told.sum()
    said = f"inflation factor is {result.model.null[1] ** 2:.3f}"
    assert (said in result.summary()) == (statistic != "z")


@quietly
def test_a_very_wide_null_is_found_and_p_values_are_never_made_smaller():
    z = scores(20_000, 0)[0]
    wide = jaxfdr.fit(30 * z + 5, statistic="z", null="empirical")
    np.testing.assert_allclose(wide.model.null, (5, 30), atol=1.5)
    assert jaxfdr.fit(two_sided(0.8 * z), null="empirical").model.null == (0, 1)


@quietly
def test_rank_sums_of_sparse_counts_have_no_empirical_null():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.uniform(-6, 0, (4000, 1))), (4000, 200))
    z = stats.ranksums(counts[:, :100], counts[:, 100:], axis=1).statistic
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    assert result.warnings[0].code == "no_empirical_null" and np.all(result.lfdr == 1)


@quietly
@pytest.mark.parametrize("narrowest", [0.5, 0.65])
def test_widths_that_pass_for_one_normal_do_not_make_false_discoveries(narrowest):
    shares, kept = [], 0
    for seed in range(30):
        z, is_null = scores(3000, 0.03, np.linspace(narrowest, 1, 3000), seed=seed)
        result = jaxfdr.fit(z, statistic="z", null="empirical")
        found = result.discoveries(0.1)
        shares.append(is_null[found].sum() / max(found.sum(), 1))
        kept += result.model.null[1] < 0.9
    assert kept > 15 and holds_fdr(shares, 0.1)


@quietly
def test_a_narrow_null_finds_more_than_the_theoretical_one():
    z, is_null = scores(20_000, 0.05, 0.6, 3)
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    assert result.model.null[1] == pytest.approx(0.6, abs=0.03)
    found, plain = result.discoveries(0.1), jaxfdr.fit(z, statistic="z").discoveries(0.1)
    assert is_null[found].mean() < 0.1 and found.sum() > 1.1 * plain.sum()


@quietly
def test_the_bounds_allow_for_the_error_of_the_width():
    covered = []
    for seed in range(300):
        z, is_null = scores(30_000, 0.02, 1.2, 5, seed)
        result = jaxfdr.fit(two_sided(z), null="empirical")
        false = is_null[result.discoveries(0.2)].sum()
        covered.append([false <= result.false_upper(0.2), is_null.mean() <= result.pi0_upper])
    assert all(map(covers_95, np.transpose(covered)))


@quietly
def test_a_capped_test_is_not_taken_for_a_wide_null():
    p = np.minimum(-np.log1p(-two_sided(scores(10_000, 0.05)[0])), 1)
    result = jaxfdr.fit(p, null="empirical")
    assert result.warnings[0].code == "no_empirical_null" and result.model.null == (0, 1)


@quietly
@pytest.mark.parametrize("mean", [-0.02, 0.02])
def test_rounded_zeros_are_counted_once_on_whichever_side_of_the_mean_they_lie(mean):
    z, is_null = scores(300_000, 0.02, 1.2, 5)
    z = np.where(np.arange(len(z)) < 200_000, 0, z + mean).round(1)
    result = jaxfdr.fit(z, statistic="z", null="empirical")
    assert is_null[result.discoveries(0.1)].mean() < 0.07


@pytest.mark.parametrize("statistic", ["z", "p"])
def test_the_bound_on_the_lfdr_covers_and_still_says_something(statistic):
    rng = np.random.default_rng(0)
    u = rng.normal(size=4000) + (rng.random(4000) < 0.1) * rng.choice([-4, 4], 4000)
    null, real = 0.9 * stats.norm.pdf(u), 0.05 * (stats.norm.pdf(u - 4) + stats.norm.pdf(u + 4))
    values, truth = 1.2 * u if statistic == "z" else two_sided(1.2 * u), null / (null + real)
    upper = jaxfdr.fit(values, statistic=statistic, null="empirical", independent=True).lfdr_upper
    assert np.mean(upper >= truth) >= 0.95 and np.sum(upper <= 0.2) > np.sum(truth <= 0.2) / 4
