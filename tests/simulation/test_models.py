"""Correlated tests, t-tests, and the tails of float32."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxfdr import simulation as sim
from jaxfdr._pytree import enable_x64

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    "model", [sim.Model1(0.6), sim.Model3(0.6), sim.CovariateModel(0.7), sim.TTests(0.6)], ids=repr
)
def test_correlated_tests_keep_their_margins(model):
    correlated = sim.Correlated(model, 0.5, block=3)
    draws = jax.jit(jax.vmap(lambda key: sim.sample(correlated, key, 4)))(
        jax.random.split(KEY, 20_000)
    )
    p, is_null, lfdr = map(np.asarray, (draws.p, draws.is_null, draws.lfdr))
    x = np.array([0.001, 0.02, 0.2, 0.7])
    np.testing.assert_allclose((p[~is_null] <= x[:, None]).mean(axis=1), model.cdf(x), atol=0.015)
    assert stats.kstest(p[is_null[:, 0], 0], "uniform").pvalue > 1e-3
    assert is_null[lfdr < 0.4].mean() == pytest.approx(lfdr[lfdr < 0.4].mean(), abs=0.02)
    z = special.ndtri(p) if draws.z is None else np.asarray(draws.z)
    inside, across = (
        np.corrcoef(z[is_null[:, 2] & is_null[:, j]][:, [2, j]].T)[0, 1] for j in (0, 3)
    )
    assert (
        inside == pytest.approx(0.5 if draws.z is None else 0.45, abs=0.04) and abs(across) < 0.04
    )


def test_a_correlated_model_has_a_gradient():
    def mean_p(rho, mu):
        return sim.sample(sim.Correlated(sim.Model2(0.5, mu), rho, 10), KEY, 200).p.mean()

    mean_p, step = jax.jit(mean_p), 1e-6
    expected = [
        (mean_p(0.3 + a, 2 + b) - mean_p(0.3 - a, 2 - b)) / 2 / step for a, b in step * np.eye(2)
    ]
    np.testing.assert_allclose(jax.grad(mean_p, (0, 1))(0.3, 2.0), expected, rtol=1e-5)


@pytest.mark.parametrize(("mu", "df", "positive"), [(3, 4, 0.8), (8, 2, 0.5), (2, 100, 0.1)])
def test_t_tests_are_scipys(mu, df, positive):
    model, p = sim.TTests(0.7, mu, df, positive), np.array([1e-6, 1e-3, 0.05, 0.5, 0.99])
    null, effect, t = stats.t(df), stats.nct(df, mu), stats.t.isf(p / 2, df)
    np.testing.assert_allclose(
        model.cdf(p), effect.sf(t) + stats.nct.sf(t, df, -mu), rtol=1e-5, atol=1e-9
    )
    np.testing.assert_allclose(
        model.density(p),
        (model.cdf(p * 1.0001) - model.cdf(p * 0.9999)) / p / 2e-4,
        rtol=1e-5,
        atol=1e-9,
    )
    draw = sim.sample(model, KEY, 100_000)
    z, is_null = np.asarray(draw.z), np.asarray(draw.is_null)
    t = np.sign(z) * null.isf(draw.p / 2)
    assert stats.kstest(z[is_null], "norm").pvalue > 1e-3
    assert (
        stats.kstest(np.abs(t[~is_null]), np.abs(effect.rvs(10**5, random_state=0))).pvalue > 1e-3
    )
    f = positive * effect.pdf(t[:200]) + (1 - positive) * effect.pdf(-t[:200])
    np.testing.assert_allclose(draw.lfdr[:200], 1 / (1 + 3 / 7 * f / null.pdf(t[:200])), atol=1e-6)


@pytest.mark.parametrize(
    "model", [sim.Model2(1.0), sim.Model1(0.0), sim.Correlated(sim.Model2(1.0), 0.0)], ids=repr
)
@pytest.mark.usefixtures("optimised")
def test_float32_has_a_true_tail(model):
    with enable_x64(False):
        p = np.asarray(jax.jit(lambda key: sim.sample(model, key, 10**6).p)(KEY), float)
    steps = np.sort(p)[:200] * 2**23 * (4 if isinstance(model, sim.Model1) else 1)
    assert p.min() > 0 and p.max() <= 1 and stats.kstest(steps % 1, "uniform").pvalue > 1e-3


def test_seeded_float64_draws_are_jaxs_own():
    label_key, null_key, signal_key = jax.random.split(KEY, 3)
    signals = -np.expm1(-jax.random.exponential(signal_key, (50,)) / 4)
    expected = np.where(
        jax.random.bernoulli(label_key, 0.5, (50,)), jax.random.uniform(null_key, (50,)), signals
    )
    np.testing.assert_allclose(sim.sample(sim.Model1(0.5), KEY, 50).p, expected, rtol=1e-15)
