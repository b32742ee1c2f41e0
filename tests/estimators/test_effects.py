"""The pure model of effects, against quadrature and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxfdr.estimators.effects import model, posterior
from jaxfdr.estimators.effects.model import KNOTS, Noise, Prior, log_likelihoods
from jaxfdr.estimators.effects.standard_errors import student, variance_prior

WEIGHTS = np.array([0.6, 0.3, 0.1])
PRIOR = Prior(
    jnp.array([0, 1, -3.0]),
    jnp.array([0, 1.5, 0.5]),
    jnp.array([0, 0, 1.0]),
    np.outer(WEIGHTS, 0 * KNOTS + 1),
)
TESTS = model.Tests(jnp.array([-6, -2.5, 0.3, 4]), jnp.array([1, 2, 1, 0.5]), jnp.full(4, 0.3))
EXACT = Noise(jnp.ones(1), jnp.zeros(1), None)


@pytest.mark.parametrize("df", [1, 2, 4, 10, 300])
def test_the_mixture_of_normals_is_students_t_far_into_its_tail(df):
    variances, log_chances = student(jnp.asarray(float(df)))
    t = stats.t.isf([0.3, 0.05, 1e-2, 1e-3], df)
    tail = special.ndtr(-t[:, None] / np.sqrt(variances)[None]) @ np.exp(log_chances)
    ratios = tail / stats.t.sf(t, df)
    assert ratios.min() > 0.95 and ratios.max() < (1.05 if df > 2 else 1.5)  # heavier is safe


def test_the_prior_of_the_variances_is_recovered():
    rng = np.random.default_rng(0)
    logs = np.log(2.5 * 6 / rng.chisquare(6, 10**6) * rng.chisquare(4, 10**6) / 4)
    np.testing.assert_allclose(
        variance_prior(logs.mean(), logs.var(), 1e6, 4.0), [6, 2.5], rtol=0.02
    )


@pytest.mark.parametrize("df", [np.inf, 6.0])
def test_the_posterior_is_that_of_quadrature(df):
    noise = EXACT if np.isinf(df) else Noise(*student(jnp.asarray(df)), None)
    effect = np.linspace(-25, 25, 100_001)[:, None]  # in standard errors
    se, z = np.asarray(TESTS.se), np.asarray(TESTS.z)
    real = 0.3 * stats.norm.pdf(effect, 1 / se, 1.5 / se) + 0.1 * stats.norm.pdf(effect, -3, 0.5)
    mass, null = real * stats.t.pdf(z - effect, df) * 5e-4, 0.6 * stats.t.pdf(z, df)
    mass, null = (x / (mass.sum(axis=0) + null) for x in (mass, null))
    mean = np.sum(mass * effect, axis=0)
    sd = np.sqrt(np.sum(mass * effect**2, axis=0) - mean**2)
    sides = [null + np.sum(mass * (sign * effect > 0), axis=0) for sign in (-1, 1)]
    np.testing.assert_allclose(
        jax.jit(posterior.summarise)(PRIOR, TESTS, noise), [mean, sd, *sides], atol=5e-3
    )

    beyond = jax.jit(posterior.chance_beyond)(PRIOR, TESTS, noise, 1.5)[0]
    np.testing.assert_allclose(
        beyond, np.sum(mass * (np.abs(effect * se) > 1.5), axis=0), atol=2e-3
    )
    cdf = np.cumsum(mass, axis=0) + null * (effect >= -1e-9)
    ends = [effect[np.argmax(cdf >= share, axis=0), 0] for share in (0.05, 0.95)]
    np.testing.assert_allclose(
        jax.jit(posterior.interval)(PRIOR, TESTS, noise, 0.05), ends, atol=0.02
    )


def test_in_a_filtered_table_each_density_integrates_to_1_over_what_was_kept():
    noise = EXACT._replace(gaps=np.array([[2, 1], [0.5, 3]]))  # z < -2, or an estimate over 3
    total = 0
    for z in np.linspace(-15, -2, 2001), np.linspace(1.5, 15, 2001):
        logs = jax.jit(log_likelihoods)(PRIOR, model.Tests(z, 0 * z + 2, 0 * z), noise)
        total += integrate.simpson(np.exp(logs), x=z, axis=0)
    np.testing.assert_allclose(total, 1, atol=1e-5)
