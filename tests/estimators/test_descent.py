import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfdr
from jaxfdr import simulation
from jaxfdr.estimators.base import iteration
from jaxfdr.smoothing.scales import SCALES
from tests.samples import mixture

P = mixture(200)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("kernel", "scale"),
    [("triangular", "p"), ("rectangular", "p"), ("epanechnikov", "probit"), ("gaussian", "p")],
)
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 0.99), st.floats(0.02, 0.5), st.floats(0, 5))
def test_proposition_1(kernel, scale, exact, seed, pi0, bandwidth, shift):
    p, init = mixture(60, 0.6, shift, seed), np.random.default_rng(seed).random(60) ** 3
    trace = jaxfdr.descent_trace(
        p,
        init=init,
        pi0=pi0,
        bandwidth=bandwidth,
        kernel=kernel,
        scale=scale,
        exact=exact,
        steps=15,
    )
    assert trace.slack.min() > -1e-12 and trace.divergence.min() > -1e-12
    assert trace.divergence[0] > 1e-8


def test_acceleration_never_raises_the_loss_and_reaches_the_same_fit():
    batch = np.stack([mixture(200, seed=seed) for seed in range(30)])
    trace = jax.vmap(functools.partial(jaxfdr.descent_trace, method="accelerated", steps=40))(batch)
    assert np.diff(trace.loss).max() < 1e-13
    fast, plain = (
        jax.vmap(functools.partial(jaxfdr.msl, accelerate=flag))(batch) for flag in (True, False)
    )
    np.testing.assert_allclose(fast.lfdr, plain.lfdr, atol=1e-5)
    assert 2 * fast.steps.sum() < plain.steps.sum()


def test_acceleration_does_not_settle_on_the_unstable_point_where_rare_signals_vanish():
    edges = np.linspace(0, 1, 2049) ** 8
    centres, lattice = (edges[1:] + edges[:-1]) / 2, np.linspace(0, 1, 20_001)

    def counts(seed):
        tests = np.random.default_rng(seed).multinomial(20_000, np.diff(lattice))
        tests[0] += 24
        return np.diff(np.interp(edges, lattice, np.append(0, np.cumsum(tests))))

    def fits(accelerate):
        options = {"pi0": 0.998, "kernel": "gaussian", "scale": "probit", "accelerate": accelerate}
        return [jaxfdr.kerfdr(centres, counts=counts(seed), **options) for seed in range(12)]

    for fast, plain in zip(fits(True), fits(False), strict=True):
        assert fast.converged
        above_noise = centres > 1e-15  # further out, the null is smaller than the FFT's error
        np.testing.assert_allclose(fast.lfdr[above_noise], plain.lfdr[above_noise], atol=1e-3)


def test_kerfdr_can_raise_the_loss():
    trace = jaxfdr.descent_trace(P, method="kerfdr", init=jaxfdr.msl(P).weights, steps=5)
    assert np.diff(trace.loss).min() > 1e-6


@pytest.mark.parametrize("exact", [False, True])
def test_optax_finds_the_same_optimum_on_the_three_models(exact):
    for model in simulation.Model1(0.65), simulation.Model2(0.65), simulation.Model3(0.65):
        p = simulation.sample(model, jax.random.key(1), 200).p
        loss = functools.partial(jaxfdr.smoothed_loss, p=p, exact=exact)
        iterated, direct = jaxfdr.msl(p, exact=exact), jaxfdr.msl_optax(p, exact=exact)
        assert direct.converged
        assert loss(direct.weights) == pytest.approx(float(loss(iterated.weights)), abs=1e-7)
        np.testing.assert_allclose(direct.lfdr, iterated.lfdr, atol=1e-3)
        if exact:  # w ∂l/∂w is the gradient in softmax coordinates, where w ≥ 0 is built in
            assert jnp.abs(iterated.weights * jax.grad(loss)(iterated.weights)).max() < 1e-9
            assert jnp.abs(jax.grad(loss)(jnp.ones(200))).max() > 1e-4


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("options", [{}, {"scale": "probit", "kernel": "gaussian"}])
def test_optax_takes_about_as_many_steps_as_msl(options, monkeypatch):
    """With few effects or none, l_n is nearly flat, and an unguarded step goes astray."""
    # On the probit scale the yardstick is Anderson's method, which is a quasi-Newton one too.
    monkeypatch.delitem(iteration._COARSE, SCALES["probit"].grid)
    direct, iterated = (
        jax.jit(jax.vmap(functools.partial(estimator, max_steps=4_999, **options)))
        for estimator in (jaxfdr.msl_optax, jaxfdr.msl)
    )
    keys = jax.random.split(jax.random.key(0), 16)
    for model in simulation.Model2(0.65), simulation.Model3(0.95), simulation.Model2(1.0):
        p = jax.vmap(lambda key, model=model: simulation.sample(model, key, 5000).p)(keys)
        found, expected = direct(p), iterated(p)
        assert found.converged.all() and np.median(found.steps) <= 2 * np.median(expected.steps)
        np.testing.assert_allclose(found.lfdr, expected.lfdr, atol=1e-3)


def test_first_order_optimisers_and_honest_reports():
    adam = jaxfdr.msl_optax(P, optimizer=optax.adam(0.05), history=True, max_steps=5000)
    np.testing.assert_allclose(adam.lfdr, jaxfdr.msl(P).lfdr, atol=1e-3)
    assert adam.converged and np.isfinite(adam.history).sum() == adam.steps
    assert adam.history[0] == pytest.approx(jaxfdr.smoothed_loss(np.ones(200), P))
    assert not jaxfdr.msl_optax(P, optimizer=optax.sgd(1e-9), max_steps=50).converged


def test_optax_in_float32_under_vmap_with_known_labels():
    known = np.r_[np.ones(20), np.full(180, np.nan)]
    batch = np.stack([P, mixture(200, seed=1)]).astype(np.float32)
    direct = jax.vmap(functools.partial(jaxfdr.msl_optax, known=known))(batch)
    assert direct.lfdr.dtype == np.float32 and direct.converged.all()
    np.testing.assert_allclose(direct.lfdr[0], jaxfdr.msl(P, known=known).lfdr, atol=1e-2)
