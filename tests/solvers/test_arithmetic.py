import jax
import numpy as np
import pytest

from jaxfdr.solvers.compiler import fast_log
from jaxfdr.solvers.linear import invert_positive_definite, solve_diffusion, solve_positive_definite
from jaxfdr.solvers.loops import only_if


def test_the_inverse_is_numpys():
    root = np.random.default_rng(0).normal(size=(30, 30))
    matrix = np.eye(30) + root @ root.T
    np.testing.assert_allclose(invert_positive_definite(matrix), np.linalg.inv(matrix), atol=1e-12)


@pytest.mark.parametrize("size", [1, 6, 16, 37])
def test_a_positive_definite_system(size):
    rng = np.random.default_rng(size)
    root, b = rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    expected = np.linalg.solve(root @ root.T, b)
    np.testing.assert_allclose(solve_positive_definite(root @ root.T, b), expected, atol=1e-12)


@pytest.mark.parametrize("size", [2, 32, 33])
def test_diffusion_on_a_chain_with_next_to_no_absorption(size):
    rng = np.random.default_rng(size)
    conductance, absorption = rng.random(size - 1), rng.random(size)
    sources, differences = rng.random((2, size)), np.diff(np.eye(size), axis=0)
    matrix = differences.T * conductance @ differences + np.diag(absorption)
    solve = jax.jit(solve_diffusion)
    np.testing.assert_allclose(solve(conductance, absorption, sources) @ matrix, sources)
    level = sources[0].sum() / absorption.sum() * 1e30  # all that enters must be absorbed
    np.testing.assert_allclose(solve(conductance, 1e-30 * absorption, sources)[0], level)


def test_the_fast_log_has_full_precision():
    x = np.geomspace(1e-30, 1e30, 999)
    np.testing.assert_allclose(jax.jit(fast_log)(x), np.log(x), rtol=1e-15, atol=1e-15)
    assert jax.grad(fast_log)(3.0) == pytest.approx(1 / 3, rel=1e-12)


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_a_rare_branch_runs_for_few_more_rows_than_need_it(share):
    x, calls = np.arange(1.0, 102), []
    needed = np.random.default_rng(0).random(101) < share

    def double(value, factor):
        jax.debug.callback(calls.append, value)
        return value * factor

    answers = jax.vmap(lambda needed, value: only_if(needed, double, value, 2.0))(needed, x)
    np.testing.assert_array_equal(answers, 2 * x * needed)
    assert len(calls) < needed.sum() + 6
