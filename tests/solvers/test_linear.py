import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfdr.solvers.linear import invert_positive_definite, solve_positive_definite


def systems(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(3, 2, size, 2 * size))
    return roots @ roots.swapaxes(-1, -2) / size, rng.normal(size=(3, 2, size))


def both_ways(matrix, b):
    return jnp.stack([solve_positive_definite(matrix, b), invert_positive_definite(matrix) @ b])


with_slope = jax.jit(jax.vmap(jax.vmap(lambda *x: (both_ways(*x), jax.jacrev(both_ways, 1)(*x)))))


@pytest.mark.parametrize("size", [5, 40])
def test_the_answer_and_its_slope_are_numpys(size):
    matrix, b = systems(size)
    answers, slopes = with_slope(matrix, b)
    for way in range(2):
        expected = np.linalg.solve(matrix, b[..., None])[..., 0]
        np.testing.assert_allclose(answers[:, :, way], expected, atol=1e-10)
        np.testing.assert_allclose(slopes[:, :, way], np.linalg.inv(matrix), atol=1e-10)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU calls LAPACK")
@pytest.mark.parametrize("size", [5, 40])
def test_lapack_never_gets_a_batch(size):
    """Two batches at once can hang a machine with two cores, though only now and then."""
    program = with_slope.lower(*systems(size)).as_text()
    calls = re.findall(r"@lapack.*: \(tensor<(\w+)>", program)
    assert set(calls) == ({"40x40xf64"} if size == 40 else set())
