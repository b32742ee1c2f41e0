"""Every estimator against every differentiable input, by central differences."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import jaxfdr

N = 4_000
RNG = np.random.default_rng(0)
X = RNG.random(N)
Z = RNG.normal(size=N) + 2.5 * (RNG.random(N) < 0.6 * X**2)

# A direction in each input, and the step of its difference. Counts make steps in p, so that one
# has to span many of them.
STEPS = {"p": 0.01, "counts": 1e-5, "pi0": 1e-4, "own pi0": 1e-4, "bandwidth": 1e-5, "floor": 1e-5}
KERNEL = "p", "counts", "pi0", "bandwidth"


def inputs(change, names):
    made = {
        "counts": ("counts", 1 + X / 10 + change["counts"] * (Z > 1)),
        "pi0": ("pi0", 0.8 + change["pi0"]),
        "own pi0": ("pi0", 0.95 - (0.4 + change["own pi0"]) * X**2),
        "bandwidth": ("bandwidth", 0.05 + change["bandwidth"]),
        "floor": ("floor", 0.005 + change["floor"]),
    }
    return {"p": ndtr(-Z - change["p"])} | dict(made[name] for name in names if name != "p")


def beta(p, pi0):
    return jaxfdr.Estimate.from_density(p, lambda x: 3 * (1 - x) ** 2, pi0)


def null_tests(p, counts):
    """Its SD and mean, as if they were an lfdr."""
    null = jaxfdr.empirical_null(-jax.scipy.special.ndtri(p), counts=counts)
    return null.mean + null.sd


# Each row: the function, its inputs, and how close the gradient in p must be.
TABLE = {
    "naive": (jaxfdr.naive, KERNEL, 0.02),
    "rwk": (jaxfdr.rwk, KERNEL, 0.02),
    "kerfdr": (jaxfdr.kerfdr, KERNEL, 0.02),
    "msl": (jaxfdr.msl, KERNEL, 0.02),
    "msl_optax": (functools.partial(jaxfdr.msl_optax, kernel="gaussian", tol=1e-7), KERNEL, 0.02),
    "censored msl": (jaxfdr.msl, ("pi0", "floor"), 0),
    **{
        f"{name}, pi0 per test": (getattr(jaxfdr, name), ("p", "counts", "own pi0"), 0.02)
        for name in ("naive", "rwk", "kerfdr", "msl")
    },
    "msl, Storey's pi0": (jaxfdr.msl, ("counts", "bandwidth"), 0),
    "msl, adaptive pi0": (functools.partial(jaxfdr.msl, pi0="adaptive"), ("p", "counts"), 0.15),
    "adaptive_msl": (jaxfdr.adaptive_msl, ("p", "counts"), 0.15),
    "covariate_msl": (functools.partial(jaxfdr.covariate_msl, covariates=X), ("p",), 0.15),
    "grenander": (jaxfdr.grenander, ("p", "counts", "pi0"), 0.15),
    "exact grenander": (functools.partial(jaxfdr.grenander, exact=True), KERNEL[:3], 0.15),
    "from_density": (beta, ("p", "pi0"), 0.001),
    "smoothed_loss": (functools.partial(jaxfdr.smoothed_loss, 1.1 - ndtr(-Z)), KERNEL, 0.02),
    "empirical_null": (null_tests, ("p", "counts"), 0.001),
}


def signals(answer):
    """Weighted toward the real ones, since for some estimators the plain sum is constant."""
    return jnp.sum((1 - answer.lfdr) ** 2) if hasattr(answer, "lfdr") else answer


@pytest.mark.parametrize("name", TABLE)
def test_each_gradient_is_the_central_difference(name):
    function, names, closeness_in_p = TABLE[name]
    both = jax.jit(jax.value_and_grad(lambda change: signals(function(**inputs(change, names)))))
    origin = dict.fromkeys(STEPS, 0.0)
    gradient = both(origin)[1]
    for along in names:
        step = STEPS[along]
        above, below = (both(origin | {along: x})[0] for x in (step, -step))
        closeness = closeness_in_p if along == "p" else 0.01
        slope = float(above - below) / (2 * step)
        assert float(gradient[along]) == pytest.approx(slope, rel=closeness), along


def test_storeys_pi0_is_held_fixed():
    def through(pi0):
        return jax.grad(lambda shift: jaxfdr.msl(ndtr(-Z - shift), pi0=pi0).lfdr.sum())(0.0)

    assert float(through(None)) == pytest.approx(float(through(jaxfdr.estimate_pi0(ndtr(-Z)))))


FLOAT32 = {
    **{name: getattr(jaxfdr, name) for name in ("naive", "rwk", "kerfdr", "msl", "grenander")},
    "exact grenander": TABLE["exact grenander"][0],
    "probit msl": functools.partial(jaxfdr.msl, scale="probit"),
    "msl, adaptive pi0": TABLE["msl, adaptive pi0"][0],
    "adaptive_msl": jaxfdr.adaptive_msl,
    "covariate_msl": TABLE["covariate_msl"][0],
}


@pytest.mark.parametrize("name", FLOAT32)
def test_float32_gradients_are_finite_at_the_ends_of_p(name):
    def value(p):
        estimate = FLOAT32[name](p)
        return estimate.lfdr.sum() + estimate.density(0.3)

    rng = np.random.default_rng(1)
    step = np.where(X < 0.3, 0.1, 1) * rng.random(N)  # the adaptive method hands it over
    with jax.enable_x64(False):
        gradient = jax.jit(jax.grad(value))
        for p in ndtr(-Z), step, rng.random(N):
            assert np.isfinite(gradient(np.r_[0, 1e-30, 1, p[3:]].astype(np.float32))).all()
