"""What makes a vmapped fit fast, counted without a clock."""

import functools

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxfdr
from jaxfdr import simulation
from jaxfdr._pytree import enable_x64
from tests.programs import optimised, steps_in_a_row
from tests.samples import mixture

N = 2000


@functools.cache
def batched(name, **options):
    return jax.jit(jax.vmap(functools.partial(getattr(jaxfdr, name), **options)))


def draws(model):
    keys = jax.random.split(jax.random.key(0), 12)
    return np.asarray(jax.vmap(lambda key: simulation.sample(model, key, N).p)(keys))


@pytest.mark.parametrize("name", ["msl", "kerfdr"])
@pytest.mark.usefixtures("optimised")
def test_few_steps_reach_the_plain_iterations_fixed_point(name):
    plain = optimised(batched(name, accelerate=False, tol=1e-11, max_steps=200_000))
    for model in simulation.Model1(0.65), simulation.Model2(0.85), simulation.Model3(0.85):
        p = draws(model)
        fast = batched(name)(p)
        assert fast.converged.all() and fast.steps.max() <= 20
        np.testing.assert_allclose(fast.lfdr, plain(p).lfdr, atol=1e-7)
    # The correction fails on about one such sample in twenty, and must leave no trace then.
    for clumps in np.reshape(
        [mixture(N, 0.95, 3, seed).round(1) for seed in range(48)], (4, 12, N)
    ):
        np.testing.assert_allclose(batched(name)(clumps).lfdr, plain(clumps).lfdr, atol=1e-5)


@pytest.mark.parametrize("name", ["msl", "kerfdr"])
def test_a_kernel_under_one_cell_converges_to_the_closed_form(name):
    """Then g is the histogram, scaled, and raised to pi0 where it lies below."""
    p = draws(simulation.Model2(0.2, 4))
    fits, nodes = batched(name, bandwidth=0.003)(p), np.linspace(0, 1, 257)
    assert fits.converged.all() and fits.steps.max() <= 40
    widths = np.r_[0.5, np.ones(255), 0.5] / 256 if name == "msl" else np.full(257, 1 / 256)
    for values, pi0, lfdr in zip(p, np.asarray(fits.pi0), fits.lfdr, strict=True):
        heights = np.maximum(1 - 256 * np.abs(values - nodes[:, None]), 0).sum(axis=1) / widths / N

        def excess(scale, heights=heights, pi0=pi0):
            return np.maximum(scale * heights - pi0, 0)

        scale = optimize.brentq(lambda x, f=excess, pi0=pi0: widths @ f(x) - 1 + pi0, 0, 2)
        expected = pi0 / (pi0 + np.interp(values, nodes, excess(scale)))
        np.testing.assert_allclose(lfdr, expected, atol=1e-4)


def test_the_steps_never_exceed_their_limit():
    few = jaxfdr.msl(mixture(200), max_steps=3)
    start, after = (jaxfdr.smoothed_loss(w, mixture(200)) for w in (np.ones(200), few.weights))
    assert few.steps == 3 and not few.converged and after < start


def lfdr_of_rows(name):
    return jax.jit(jax.vmap(lambda p: getattr(jaxfdr, name)(p).lfdr))


@pytest.mark.parametrize(
    ("name", "most"), [("adaptive_msl", 2000), ("grenander", 100), ("msl", 500)]
)
@pytest.mark.parametrize("rows", [64, 10_000])
def test_an_accelerator_gets_few_steps_in_a_row(name, most, rows):
    program = jax.make_jaxpr(lfdr_of_rows(name))(jax.ShapeDtypeStruct((rows, 10_000), "float32"))
    assert steps_in_a_row(program.jaxpr) <= most


def test_covariates_take_few_steps_in_a_row():
    shape = jax.ShapeDtypeStruct((8, 10_000), "float32")
    program = jax.make_jaxpr(jax.vmap(lambda p, x: jaxfdr.covariate_msl(p, x).lfdr))(shape, shape)
    assert steps_in_a_row(program.jaxpr) <= 3000


def test_many_small_replicates_take_little_scratch_memory():
    with enable_x64(False):
        lowered = lfdr_of_rows("adaptive_msl").lower(jax.ShapeDtypeStruct((10_000, 100), "float32"))
    assert lowered.compile().memory_analysis().temp_size_in_bytes < 1.5 * 2**30
