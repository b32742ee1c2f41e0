"""Every estimator against every differentiable input, by central differences."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import jaxfdr
from jaxfdr._pytree import enable_x64

N = 4_000
RNG = np.random.default_rng(0)
X = RNG.random(N)
Z = RNG.normal(size=N) + 2.5 * (RNG.random(N) < 0.6 * X**2)

# A direction in each input, and the step of its difference.
STEPS = {"counts": 1e-5, "pi0": 1e-4, "own pi0": 1e-4, "bandwidth": 1e-5, "floor": 1e-5}
# Over a shorter step, where optax happens to stop would be 1% of the difference.
LONGER_STEPS = {"msl_optax": {"counts": 1e-3}}
# For p, the step and how close the gradient must be. A fit to counts moves in steps, so its
# difference has to span many of them.
EXACT, SMOOTH, COUNTED = (1e-4, 0.001), (1e-4, 0.01), (0.01, 0.15)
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


# Each row: the function, its inputs, and its kind in p.
TABLE = {
    "naive": (jaxfdr.naive, KERNEL, SMOOTH),
    "rwk": (jaxfdr.rwk, KERNEL, SMOOTH),
    "kerfdr": (jaxfdr.kerfdr, KERNEL, SMOOTH),
    "msl": (jaxfdr.msl, KERNEL, SMOOTH),
    "msl_optax": (functools.partial(jaxfdr.msl_optax, kernel="gaussian", tol=1e-7), KERNEL, SMOOTH),
    "censored msl": (jaxfdr.msl, ("pi0", "floor"), None),
    **{
        f"{name}, pi0 per test": (getattr(jaxfdr, name), ("p", "counts", "own pi0"), SMOOTH)
        for name in ("naive", "rwk", "kerfdr", "msl")
    },
    "msl, Storey's pi0": (jaxfdr.msl, ("counts", "bandwidth"), None),
    "msl, adaptive pi0": (functools.partial(jaxfdr.msl, pi0="adaptive"), ("p", "counts"), COUNTED),
    "adaptive_msl": (jaxfdr.adaptive_msl, ("p", "counts"), COUNTED),
    "covariate_msl": (functools.partial(jaxfdr.covariate_msl, covariates=X), ("p",), COUNTED),
    "grenander": (jaxfdr.grenander, ("p", "counts", "pi0"), COUNTED),
    "exact grenander": (functools.partial(jaxfdr.grenander, exact=True), KERNEL[:3], COUNTED),
    "from_density": (beta, ("p", "pi0"), EXACT),
    "smoothed_loss": (functools.partial(jaxfdr.smoothed_loss, 1.1 - ndtr(-Z)), KERNEL, SMOOTH),
    "empirical_null": (null_tests, ("p", "counts"), EXACT),
}


def signals(answer):
    """Weighted toward the real ones, since for some estimators the plain sum is constant."""
    return jnp.sum((1 - answer.lfdr) ** 2) if hasattr(answer, "lfdr") else answer


@pytest.mark.parametrize("name", TABLE)
def test_each_gradient_is_the_central_difference(name):
    function, names, in_p = TABLE[name]
    both = jax.jit(jax.value_and_grad(lambda change: signals(function(**inputs(change, names)))))
    origin = dict.fromkeys(["p", *STEPS], 0.0)
    gradient, steps = both(origin)[1], STEPS | LONGER_STEPS.get(name, {})
    for along in names:
        step, closeness = in_p if along == "p" else (steps[along], 0.01)
        above, below = (both(origin | {along: x})[0] for x in (step, -step))
        slope = float(above - below) / (2 * step)
        assert float(gradient[along]) == pytest.approx(slope, rel=closeness), along


def test_a_gradient_can_be_taken_around_a_compiled_vmap():
    def total(p):
        return jax.jit(jax.vmap(jaxfdr.adaptive_msl))(p).lfdr.sum()

    assert jax.eval_shape(jax.grad(total), X.reshape(2, -1)).shape == (2, N // 2)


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
    with enable_x64(False):
        gradient = jax.jit(jax.grad(value))
        for p in ndtr(-Z), step, rng.random(N):
            assert np.isfinite(gradient(np.r_[0, 1e-30, 1, p[3:]].astype(np.float32))).all()
