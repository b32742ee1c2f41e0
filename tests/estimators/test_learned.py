"""Densities with covariates, kernels and nulls whose parameters are learned."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtri
from jax.scipy.stats import norm
from jax.tree_util import Partial
from scipy import stats

import jaxfdr
from tests.samples import mixture

P, X, LINE = mixture(150, 0.6), np.random.default_rng(1).random(150), np.array([1.5, 1.0])
Z, SET = stats.norm.isf(P), {"pi0": 0.7, "scale": "probit", "bandwidth": 0.3}


def shifted(line, p, x):
    """Not normalised, and differently for each test."""
    return jnp.exp(-(line[0] + line[1] * x) * ndtri(p))


def loss(line, p=P, x=X, **options):
    return jaxfdr.smoothed_loss(Partial(shifted, line), p, covariates=x, **SET | options)


def assert_gradient(function, x, step=1e-5, rtol=1e-4):
    x, compiled = np.asarray(x, float), jax.jit(function)
    direction = np.random.default_rng(0).uniform(0.5, 1, x.shape)
    difference = (compiled(x + step * direction) - compiled(x - step * direction)) / (2 * step)
    assert abs(difference) > 1e-6
    assert np.vdot(jax.grad(compiled)(x), direction) == pytest.approx(float(difference), rel=rtol)


@pytest.mark.parametrize("exact", [False, True])
def test_the_loss_with_covariates_has_a_closed_form(exact):
    """A Gaussian kernel lowers the log of a normal density by h² / 2."""
    mu = LINE[0] + LINE[1] * X
    expected = -np.log(0.7 + 0.3 * np.exp(mu * Z - mu**2 / 2 - 0.3**2 / 2)).mean()
    assert loss(LINE, kernel="gaussian", exact=exact) == pytest.approx(expected, abs=3e-4)


def test_minibatches_masks_and_counts_weigh_each_test_alike():
    slope = jax.grad(loss)
    parts = [slope(LINE, P[i::3], X[i::3]) for i in range(3)]
    np.testing.assert_allclose(np.mean(parts, axis=0), slope(LINE), rtol=1e-10)
    kept = np.arange(150) % 3 == 0
    np.testing.assert_allclose(slope(LINE, P, np.where(kept, X, np.nan), where=kept), parts[0])
    assert loss(LINE, counts=1 + kept) == pytest.approx(
        loss(LINE, np.r_[P, P[kept]], np.r_[X, X[kept]])
    )


@pytest.mark.parametrize("width", [1e-4, 0.01, 0.1])
def test_a_spike_on_each_tests_own_p_gains_no_more_than_the_kernel_allows(width):
    """N f is at most the geometric mean of the kernel under itself, by Gibbs' inequality."""

    def spike(p, own):
        return norm.pdf(p, own, width) + 1e-9

    inner = np.linspace(0.3, 0.7, 65)
    found = jaxfdr.smoothed_loss(spike, inner, covariates=inner, pi0=0.5, bandwidth=0.2)
    assert found > -np.log(0.5 + 0.5 * np.exp(-0.5) / 0.2)


def test_memory_grows_by_a_few_numbers_for_each_test():
    million = jax.ShapeDtypeStruct((10**6,), float)

    def both(line, p, x):
        estimate = jaxfdr.Estimate.from_density(p, Partial(shifted, line), 0.7, covariates=x)
        return loss(line, p, x) + estimate.lfdr.mean() + estimate.lfdr_at(0.1)

    program = jax.jit(jax.grad(both)).lower(LINE, million, million).compile()
    assert program.memory_analysis().temp_size_in_bytes < 400 * 10**6


def test_an_estimate_with_covariates():
    pi0, mu = 0.9 - 0.5 * X, LINE[0] + LINE[1] * X
    estimate = jaxfdr.Estimate.from_density(P, Partial(shifted, LINE), pi0, covariates=X)
    expected = pi0 / (pi0 + (1 - pi0) * np.exp(mu * Z - mu**2 / 2))
    np.testing.assert_allclose(estimate.lfdr, expected, atol=1e-4)
    overall = np.average(np.exp(mu * 2 - mu**2 / 2), weights=1 - pi0)
    assert estimate.density(stats.norm.sf(2)) == pytest.approx(overall, rel=1e-3)
    assert np.array_equal(estimate.discoveries(0.2), jaxfdr.running_fdr(expected) <= 0.2)
    with pytest.raises(ValueError, match="a row for each of the 150"):
        loss(LINE, x=X[:9])


class Null(eqx.Module):
    moments: jax.Array
    density: object = norm.pdf  # a leaf that is no array

    def __call__(self, z):
        return self.density(z, *self.moments)


def bump(shape, u):
    return 7 * (shape[0] + 1 - u**2) ** shape[1]


def from_density(line):
    return jaxfdr.Estimate.from_density(P, Partial(shifted, line), 0.7, covariates=X)


GRADIENTS = {
    "f(p | x)": (loss, LINE),
    "its covariates": (lambda x: loss(LINE, x=x), X),
    "its pi0": (lambda pi0: loss(LINE, pi0=pi0), 0.9 - X / 2),
    "its bandwidth": (lambda h: loss(LINE, bandwidth=h, kernel="gaussian"), 0.3),
    "its kernel": (lambda x: loss(LINE, kernel=Partial(bump, x)), [0.2, 2]),
    "its estimate": (lambda x: from_density(x).lfdr.mean() + from_density(x).pfdr(0.1), LINE),
    "a kernel": (lambda x: jaxfdr.msl(P, kernel=Partial(bump, x), **SET).lfdr.mean(), [0.2, 2]),
    "a closure": (
        lambda x: jaxfdr.rwk(P, kernel=lambda u: bump(x, u), exact=True).lfdr.sum(),
        [0.2, 2],
    ),
    "a null": (
        lambda x: jaxfdr.msl(Z, null=Null(x), **SET | {"scale": "z"}).lfdr_at(2.0),
        [0.1, 1.2],
    ),
}


@pytest.mark.parametrize("name", GRADIENTS)
def test_each_gradient_is_a_finite_difference(name):
    assert_gradient(*GRADIENTS[name])


def test_the_lower_limit_is_under_the_defaults_pi0_and_has_its_slope():
    p = mixture(200_000, 0.7, 1.5)

    def limit(power):
        return jaxfdr.estimate_pi0(p**power, "lower_limit")

    assert 0.68 < limit(1.0) <= jaxfdr.adaptive_msl(p).pi0
    assert_gradient(limit, 1.0, step=0.03, rtol=0.25)


@pytest.mark.parametrize("name", ["biweight", "rectangular"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_function_is_the_kernel_of_that_name(name, exact):
    def lopsided(u):
        return 3 * (1 + u / 2) * (jnp.abs(u) < 1) * (1 - u**2) ** (2 * (name == "biweight"))

    own, named = (jaxfdr.msl(P, kernel=x, exact=exact, **SET).lfdr for x in (lopsided, name))
    np.testing.assert_allclose(own, named, atol=1e-5)


@pytest.mark.parametrize("kernel", [jnp.abs, jnp.exp, lambda u: jnp.cos(9 * u) ** 2 + 0.01])
def test_proposition_1_holds_for_any_kernel_that_is_not_negative(kernel):
    trace = jaxfdr.descent_trace(P, kernel=kernel, pi0=0.6, bandwidth=0.1, steps=30)
    assert trace.slack.min() > -1e-12 and trace.loss[0] - trace.loss[-1] > 0.01


def test_a_kernel_that_is_negative_or_nothing_gives_no_answer():
    for estimate in (
        jaxfdr.msl(P, kernel=lambda u: 3 - 7 * u**2),
        jaxfdr.naive(P, kernel=jnp.zeros_like),
    ):
        assert not estimate.converged and np.isnan(estimate.lfdr).all()
    assert jaxfdr.naive(P, kernel=lambda u: 3 - 7 * u**2).converged


def test_new_numbers_trace_nothing_anew():
    calls = []

    def noted(*arguments):
        calls.append(1)
        return norm.pdf(*arguments)

    def fit(x):
        options = {"kernel": Partial(noted, x), "null": Null(jnp.array([0, x]), noted)}
        return jaxfdr.rwk(Z, pi0=0.7, scale="z", **options).lfdr

    first, traced = fit(1.0), len(calls)
    assert not np.allclose(first, fit(1.3)) and len(calls) == traced


MAKERS = {
    "a closure": lambda x: jaxfdr.Estimate.from_density(P, lambda p: (1 - p) ** x, 0.7),
    "SciPy's": lambda x: jaxfdr.Estimate.from_density(P, stats.beta(1, x).pdf, 0.7),
    "covariates": lambda x: from_density(LINE * x),
    "a named kernel": lambda x: jaxfdr.msl(P, bandwidth=x / 9, exact=True, floor=1e-3),
    "a kernel": lambda x: jaxfdr.rwk(P, kernel=lambda u: 1 + x - u**2, exact=True),
    "a null of z": lambda x: jaxfdr.naive(Z, pi0=0.7, scale="z", null=lambda z: norm.pdf(z, 0, x)),
    "a null of p": lambda x: jaxfdr.rwk(
        P, pi0=0.7, scale="probit", null=lambda p: x * p ** (x - 1)
    ),
    "the default": lambda x: jaxfdr.adaptive_msl(P, counts=x),
}


@pytest.mark.parametrize("name", MAKERS)
def test_estimates_pickle_and_stack(name):
    first, second = map(MAKERS[name], (1.1, 1.4))
    both = jax.tree.map(lambda *x: jnp.stack(x), first, pickle.loads(pickle.dumps(second)))
    np.testing.assert_allclose(both.lfdr_at(0.01), [first.lfdr_at(0.01), second.lfdr_at(0.01)])
    if name != "covariates":
        np.testing.assert_allclose(
            second.lfdr_at(Z if "of z" in name else P), second.lfdr, atol=1e-5
        )
