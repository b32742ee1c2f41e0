"""float32 is JAX's default, and must give the rates and the gradients of float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtri

import jaxfdr
from tests.samples import mixture


def slopes(p):
    def mean_lfdr(settings):
        return jaxfdr.msl(p, pi0=settings[0], bandwidth=settings[1]).lfdr.mean()

    return jax.grad(mean_lfdr)(jnp.array([0.85, 0.05], p.dtype))


def sign_rates(p):
    effects = jaxfdr.shrunken_effects(-ndtri(p), 1.0)
    return jnp.stack([effects.lfsr, effects.svalue])


RATES = {
    "gradient of msl": slopes,
    "msl_optax": lambda p: jaxfdr.msl_optax(p).lfdr,
    "shrunken_effects": sign_rates,
}


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", RATES)
def test_what_stops_early_stops_close_enough(name):
    p = np.array([mixture(5000, 0.85, 2.5, seed) for seed in range(8)], np.float32)
    single, double = map(jax.vmap(RATES[name]), (p, p.astype(float)))
    np.testing.assert_allclose(single, double, atol=0.002)


@pytest.mark.parametrize("name", ["msl", "adaptive_msl"])
def test_a_million_tests(name):
    p = mixture(10**6)
    single, double = (getattr(jaxfdr, name)(p.astype(kind)) for kind in (np.float32, np.float64))
    assert single.converged
    np.testing.assert_allclose(single.lfdr, double.lfdr, atol=1e-3)
