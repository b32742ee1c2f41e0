"""Any correlation, discrete tests, and real noise."""

import jax
import numpy as np
import pytest
from scipy import signal, special, stats

import jaxfdr
from jaxfdr import simulation as sim

KEY, NULL = jax.random.key(0), sim.Model2(1.0)
MATRIX = np.random.default_rng(0).standard_t(5, (300, 12)) * np.geomspace(0.1, 9, 300)[:, None]


def draws(model, n, replicates):
    keys = jax.random.split(KEY, replicates)
    return jax.device_get(jax.jit(jax.vmap(lambda key: sim.sample(model, key, n)))(keys))


def test_a_singular_matrix_is_repeated_along_the_diagonal():
    matrix = np.corrcoef(MATRIX[:5, :3])
    z = special.ndtri(draws(sim.Correlated(NULL, matrix.tolist(), block=5), 8, 20_000).p)
    np.testing.assert_allclose(np.cov(z.T), np.kron(np.eye(2), matrix)[:8, :8], atol=0.04)
    with pytest.raises(ValueError, match="give block=5"):
        sim.sample(sim.Correlated(NULL, matrix), KEY, 10)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.1, 1]], "symmetric"),
        ([[2, 0.5], [0.5, 2]], "diagonal"),
        ([[1, 1.1], [1.1, 1]], "eigenvalue"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
    ],
)
def test_a_matrix_that_is_no_correlation(matrix, message):
    with pytest.raises(ValueError, match=message):
        sim.Correlated(NULL, matrix)
    draw = jax.jit(lambda x: sim.sample(sim.Correlated(NULL, x), KEY, 2))(np.array(matrix))
    assert np.isnan(draw.p).all()


@pytest.mark.parametrize("rho", [-0.95, 0.0, 0.999, 1.0])
def test_an_autoregression_is_the_recursion(rho):
    noise = np.random.default_rng(1).normal(size=1025)
    shocks = np.r_[noise[0], np.sqrt(1 - rho**2) * noise[1:]]
    p = sim.Autoregressive(NULL, rho).from_noise(KEY, noise).p
    np.testing.assert_allclose(p, stats.norm.sf(signal.lfilter([1], [1, -rho], shocks)), rtol=1e-9)


@pytest.mark.parametrize(
    "inner", [sim.Model2(0.7), sim.Correlated(sim.CovariateModel(0.7), 0.3, 5)]
)
def test_discrete_nulls_are_a_sign_tests_and_the_lfdr_is_true(inner):
    model = sim.Discrete(inner, trials=8)
    draw, levels = draws(model, 1000, 100), stats.binom.sf(np.arange(7, -2, -1), 8, 0.5)
    np.testing.assert_allclose(np.unique(draw.p), levels)
    for tests, cdf in (draw.is_null, levels), (~draw.is_null, model.cdf(levels * 1.001)):
        np.testing.assert_allclose(
            (draw.p[tests] <= 1.001 * levels[:, None]).mean(1), cdf, atol=0.01
        )
    for band in np.array_split(np.argsort(draw.lfdr.ravel()), 10):
        assert draw.is_null.flat[band].mean() == pytest.approx(
            draw.lfdr.flat[band].mean(), abs=0.015
        )


def test_real_noise_is_the_matrix_with_effects_and_scipys_t_tests():
    draw = jax.device_get(sim.sample(sim.RealNoise(MATRIX, (3, 5), 0.8, 4.0), KEY, 300))
    test = stats.ttest_ind(draw.data[:, :3], draw.data[:, 3:], axis=1)
    np.testing.assert_allclose(
        [draw.p, draw.estimate / draw.se], [test.pvalue, test.statistic], rtol=1e-8
    )
    se = MATRIX.std(axis=1, ddof=1) * np.sqrt(1 / 3 + 1 / 5)
    np.testing.assert_allclose(np.abs(draw.effect), 4 * se * ~draw.is_null)
    noise = draw.data - np.outer(draw.effect, draw.group)
    same = np.isclose(noise[:, :, None], MATRIX[:, None]).all(axis=0)
    assert (same.sum(axis=1) == 1).all() and same.sum(axis=0).max() == 1
    assert 40 < np.sum(~draw.is_null) < 80


def test_a_study_of_real_noise_gives_methods_the_data_and_claims_no_true_lfdr():
    def moderated(p, data, group, fdr):
        return jaxfdr.step_up(jaxfdr.moderated_tests(data, group).pvalue, fdr)

    model = sim.RealNoise(MATRIX, per_group=6, pi0=0.8, mu=5.0)
    table = sim.run_study({"": model}, {"rwk": jaxfdr.rwk, "t": moderated}, [200], replicates=6)
    assert table["rmse"].count() == table["rmise"].count() == 0 and table["power"][1] > 0.7


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sim.RealNoise(MATRIX, 7), "at least 14 samples"),
        (lambda: sim.RealNoise(MATRIX, 1), "per_group"),
        (lambda: sim.RealNoise(np.where(MATRIX > 9, np.nan, MATRIX), 3), "missing"),
        (lambda: sim.RealNoise(MATRIX, 3, [0.5, 0.6]), "one for each feature"),
        (lambda: sim.sample(sim.RealNoise(MATRIX, 3), KEY, 301), "too few"),
        (lambda: sim.Correlated(sim.RealNoise(MATRIX, 3), 0.5), "from_noise"),
        (lambda: sim.Autoregressive(NULL, 1.1), "between -1 and 1"),
        (lambda: sim.Discrete(NULL, 2.5), "whole number"),
        (lambda: sim.Families(sim.Discrete(NULL, 5)), "plain model"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(ValueError, match=message):
        make()
