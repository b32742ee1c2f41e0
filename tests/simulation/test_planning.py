"""Gradients of a mean against closed forms, and sample sizes against a published table."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxfdr
from jaxfdr import simulation as sim
from jaxfdr.simulation import noncentral

pytestmark = pytest.mark.usefixtures("optimised")
KEY = jax.random.key(0)


@pytest.mark.parametrize("pi0", [0.7, 1.0])
def test_benjamini_hochbergs_fdr_is_pi0_times_its_level(pi0):
    def fdr(model, level):
        def score(draw):
            return sim.realised_fdr(jaxfdr.step_up(draw.p, level), draw)

        return sim.expected(score, model, KEY, 10, 200_000)

    value, (slopes, in_level) = jax.value_and_grad(fdr, (0, 1))(sim.Model2(pi0, 2.0), 0.3)
    assert value == pytest.approx(0.3 * pi0, abs=0.004)
    np.testing.assert_allclose([slopes.pi0, slopes.mu, in_level], [0.3, 0, pi0], atol=0.05)


@pytest.mark.parametrize(
    ("correlated", "rho"),
    [
        (sim.Correlated, 0.0),
        (sim.Autoregressive, -0.5),
        (lambda model, rho: sim.Correlated(model, jnp.array([[1, rho], [rho, 1]])), -0.5),
    ],
)
def test_the_gradient_in_a_correlation_is_sheppards(correlated, rho):
    def both_small(rho):
        model = correlated(sim.Model2(1.0), rho)
        return sim.expected(lambda draw: jnp.all(draw.p < 0.5), model, KEY, 2, 600_000)

    value, slope = jax.jit(jax.value_and_grad(both_small))(rho)
    assert value == pytest.approx(0.25 + np.arcsin(rho) / 2 / np.pi, abs=0.002)
    assert slope == pytest.approx(1 / (2 * np.pi * np.sqrt(1 - rho**2)), abs=0.04)


def test_several_scores_a_key_and_a_gradient_in_df():
    def scores(draw, key):
        return {"found": jnp.mean(draw.p <= 0.01), "coin": jax.random.bernoulli(key)}

    def exact(df):
        return stats.ncf.sf(stats.t.isf(0.005, df) ** 2, 1, df, 9)

    means, slopes = jax.jvp(
        lambda df: sim.expected(scores, sim.TTests(0.0, 3.0, df), KEY, 300, 999), (6.0,), (1.0,)
    )
    assert [means["found"], means["coin"]] == pytest.approx([exact(6), 0.5], rel=0.1)
    assert (
        slopes["found"] == pytest.approx(exact(6.5) - exact(5.5), rel=0.2) and slopes["coin"] == 0
    )


def test_sample_sizes_are_those_of_a_published_table():
    """Lin, Hsueh and Chen (2010), BMC Bioinformatics 11:48, Table 3.

    They simulated the power of each size, to two decimals, at an effect of 2 and an FDR of 0.05.
    """
    pi0, sizes = np.repeat([0.95, 0.9, 0.8], 3), np.array([9, 10, 12, 8, 9, 11, 7, 8, 9])
    power = np.array([0.69, 0.80, 0.91, 0.71, 0.81, 0.93, 0.73, 0.84, 0.90])
    least, most = (sim.sample_size(2.0, pi0, power + x) for x in (-0.01, 0.01))
    assert np.all((least < sizes) & (sizes < most))


def test_the_planned_size_gives_its_power_and_fdr_in_a_simulation():
    effect = optimize.brentq(lambda x: sim.sample_size(x, 0.9, 0.7, 0.1) - 6, 0.5, 5)
    data = np.random.default_rng(0).normal(size=(2, 6, 200_000))
    p = stats.ttest_ind(data[0] + effect * (np.arange(200_000) < 20_000), data[1]).pvalue
    found = 0.9 * stats.false_discovery_control(p) <= 0.1
    assert [found[:20_000].mean(), found[20_000:].sum() / found.sum()] == pytest.approx(
        [0.7, 0.1], abs=0.01
    )


def test_the_size_has_a_gradient_in_everything_and_holds_in_float32():
    def size(x):
        return sim.sample_size(*x)

    for x in np.array([[1.2, 0.9, 0.8, 0.05], [0.02, 0.999, 0.5, 0.01]]):
        steps = 1e-6 * np.eye(4)
        differences = [(size(x + h) - size(x - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(jax.grad(size)(x), differences, rtol=1e-4)
        np.testing.assert_allclose(size(x.astype(np.float32)), size(x), rtol=1e-3)
    assert sim.sample_size(50.0, 0.5) == pytest.approx(2) == sim.sample_size(1.0, 0.0)


@pytest.mark.parametrize(
    "bad", [{"effect": 0.0}, {"power": 1.0}, {"power": 80.0}, {"pi0": 1.0}, {"fdr": 0.0}]
)
def test_a_power_that_cannot_be_reached(bad):
    given = {"effect": 1.0, "pi0": 0.9, "power": 0.8, "fdr": 0.05} | bad
    with pytest.raises(ValueError, match="no sample size"):
        sim.sample_size(**given)
    assert np.isnan(jax.jit(sim.sample_size)(**given))


@pytest.mark.parametrize("df", [1, 2.5, 30, 1e4])
@pytest.mark.parametrize("mu", [0.01, 3, 15, 60])
def test_the_noncentral_t_is_scipys(mu, df):
    t = np.array([0.1, 0.5, 1, 1.2]) * (mu + 2)
    expected = stats.ncf.sf(t**2, 1, df, mu**2)
    np.testing.assert_allclose(noncentral.tail(t, mu, df), expected, rtol=1e-6, atol=1e-9)
    t = t[: 4 if mu < 20 or df < 100 else 0]  # beyond, the ratio overflows
    ratio = noncentral.likelihood_ratio(jnp.asarray(t / np.sqrt(df + t**2)), mu, df)
    np.testing.assert_allclose(
        ratio * stats.t.pdf(t, df), stats.nct.pdf(t, df, mu), rtol=1e-5, atol=1e-12
    )
