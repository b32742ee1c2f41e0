"""On valid p-values of any shape, the FDR and the bounds hold."""

import numpy as np
import pytest
from scipy import special, stats
from valid_nulls import random_distortion

import jaxfdr
from tests.samples import covers_95, holds_fdr, mixture, two_sided

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")


def draws(seed, samples):
    """One random shape of the nulls and one design: z, p and which tests are null."""
    rng = np.random.default_rng(seed)
    distort, n = random_distortion(rng), rng.choice([300, 3000])
    is_null = rng.random((samples, n)) > rng.choice([0, 0.03, 0.2, 0.5])
    z = rng.normal(size=is_null.shape) + ~is_null * rng.uniform(2.5, 4)
    p = np.where(is_null | (rng.random() < 0.5), distort(two_sided(z)), two_sided(z))
    return -np.sign(z) * special.ndtri(p / 2), p, is_null


def false_shares(called, is_null):
    return (called & is_null).sum(axis=1) / np.maximum(called.sum(axis=1), 1)


@pytest.mark.parametrize("batch", range(3))
def test_nulls_of_random_shape_hold_the_fdr_and_the_bounds(batch):
    covered = []
    for seed in range(10 * batch, 10 * batch + 10):
        _, p, is_null = draws(seed, 30)
        results = [jaxfdr.fit(row) for row in p]
        called = np.array([result.discoveries(0.1) for result in results])
        by_q = np.array([result.qvalue <= 0.1 for result in results])
        by_pfdr = np.array([x.pfdr(row) <= 0.1 for x, row in zip(results, p, strict=True)])
        assert all(holds_fdr(false_shares(x, is_null), 0.1) for x in (called, by_q, by_pfdr))
        theirs = stats.false_discovery_control(p, axis=1) <= 0.1
        assert np.sum(called & ~is_null) >= 0.95 * np.sum(theirs & ~is_null) - len(p) / 2
        bounds = [(result.false_upper(0.1), result.pi0_upper) for result in results]
        covered.append(np.c_[(called & is_null).sum(axis=1), is_null.mean(axis=1)] <= bounds)
        assert np.all(np.sum(~covered[-1], axis=0) <= stats.binom.isf(1e-4, 30, 0.05))
    assert all(map(covers_95, np.vstack(covered).T))


WAYS = {
    "z": {"statistic": "z"},
    "kerfdr": {"method": "kerfdr"},
    "rwk": {"method": "rwk", "pi0": "bootstrap"},
    "grenander": {"method": "grenander", "pi0": "histogram"},
    "not monotone": {"method": "naive", "monotone": False, "pi0": "smoother"},
}


@pytest.mark.parametrize("name", WAYS)
def test_so_does_every_method_with_families(name):
    for seed in range(100, 108):
        z, p, is_null = draws(seed, 10)
        result = jaxfdr.fit(z if name == "z" else p, **WAYS[name])
        called = result.discoveries(0.1)
        assert holds_fdr(false_shares(called, is_null), 0.1)
        assert np.sum(called & is_null) <= 1.1 * result.false_upper(0.1) + 2


def capped(n=20_000):
    """Each gene's smallest p times its 40 variants, capped at 1. The middle is thin."""
    z = np.random.default_rng(0).normal(size=(n, 40))
    z[: n // 5, 0] += 4
    return np.minimum(40 * two_sided(z).min(axis=1), 1)


@pytest.mark.parametrize("pi0", ["adaptive", "bootstrap", "smoother", "histogram"])
@pytest.mark.parametrize("method", ["msl", "kerfdr", "grenander"])
def test_every_estimate_of_pi0_counts_the_pile_and_keeps_the_power(method, pi0):
    p = capped()
    result = jaxfdr.fit(p, method, pi0=pi0)
    called, theirs = result.discoveries(0.1), stats.false_discovery_control(p) <= 0.1
    assert 0.8 < result.pi0 <= result.pi0_upper
    assert called[4000:].sum() < 0.11 * called.sum() and called.sum() > 0.95 * theirs.sum()


@pytest.mark.parametrize("pi0", ["bootstrap", "smoother", "histogram"])
def test_a_classical_pi0_stays_above_the_floor(pi0):
    """They read it next to 1, where this straight fall leaves few tests."""
    p = 1 - np.sqrt((np.arange(1000) + 0.5) / 1000)
    storey = np.mean(p > 0.8) / 0.2
    floor = storey - 2 * np.sqrt(storey / 1000)
    assert jaxfdr.estimate_pi0(p, pi0) < floor - 0.01
    assert jaxfdr.fit(p, pi0=pi0, complete=True).pi0 == pytest.approx(floor, abs=0.01)


def test_chunks_and_a_filtered_table_count_the_pile_and_a_given_pi0_is_used():
    p = capped()
    model = sum(map(jaxfdr.count, np.split(p, 4))).fit()
    assert model.pi0 == jaxfdr.fit(p).pi0 > 0.8
    assert jaxfdr.fit(p[p < 0.5], n_tests=len(p)).pi0 > 0.8
    np.testing.assert_allclose(jaxfdr.fit(p, pi0=0.4).qvalue, 0.4 * jaxfdr.fit(p, pi0=1).qvalue)


def test_a_free_curve_does_not_take_a_bunch_of_nulls_for_effects():
    p = mixture(20_000, 0.8, 5)
    p[4000:] = np.where(p[4000:] < 0.3, 0.29 + p[4000:] / 30, p[4000:])
    result = jaxfdr.fit(p, "naive", monotone=False, bandwidth=0.02)
    assert result.lfdr[(p > 0.29) & (p < 0.3)].min() > 0.5


def test_each_tests_bound_allows_for_the_nulls_in_the_pile():
    p = capped()
    upper, band = jaxfdr.fit(p, independent=True).lfdr_upper, (p > 0.01) & (p < 0.03)
    assert band[4000:].sum() / band.sum() < upper[band].mean() < 0.8


def test_a_bound_that_reaches_one_is_exactly_one():
    p = np.minimum(np.random.default_rng(0).random((40, 999)).round(2) * np.pi, 1)
    assert (jaxfdr.fit(p, independent=True).pi0_upper == 1).all()


@pytest.mark.parametrize("statistic", ["p", "z"])
def test_effects_that_bunch_at_some_p_do_not_vouch_for_the_nulls_before_them(statistic):
    """Half of the rows have a test whose p comes in steps of 0.04, and most effects are there."""
    rng, index = np.random.default_rng(0), np.arange(100_000)
    is_null = (index >= 16_000) & (index < 98_000)
    z = rng.normal(size=len(index)) + 6 * ~is_null
    p = np.where(index < 50_000, np.ceil(25 * two_sided(z)) / 25, two_sided(z))
    values = p if statistic == "p" else -np.sign(z) * special.ndtri(p / 2)
    result = jaxfdr.fit(values, statistic=statistic)
    for level in 0.05, 0.08, 0.12:
        assert is_null[result.discoveries(level)].mean() < 1.1 * level
