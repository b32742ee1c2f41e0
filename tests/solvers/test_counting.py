"""The sums that an accelerator makes, run here on the CPU."""

import jax
import numpy as np
import pytest

from jaxfdr.solvers.counting import in_integers

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-6), (np.float64, 1e-13)])
@pytest.mark.parametrize(("n", "size"), [(2**15, 3), (200, 300)])
def test_no_order_changes_a_sum(dtype, rtol, n, size):
    index, order = RNG.integers(0, size, n, np.int32), RNG.permutation(n)
    mass = (RNG.random((n, 2)) * [1, -1e-9]).astype(dtype)
    mass *= (10.0 ** -(index % 20 * (size > n)))[:, None].astype(dtype)
    sums = in_integers(index, mass, size)
    assert np.array_equal(sums, in_integers(index[order], mass[order], size))
    np.testing.assert_allclose(sums.T, [np.bincount(index, x, size) for x in mass.T], rtol=rtol)


def test_a_long_count_is_exact_and_has_a_gradient():
    index, mass = np.zeros(300_000, np.int32), np.full(300_000, 1 - 2.0**-24, np.float32)
    assert in_integers(index, np.ones_like(mass), 2).tolist() == [300_000, 0]
    assert in_integers(index, mass, 2)[0] == pytest.approx(300_000, rel=1e-6)
    assert np.all(jax.grad(lambda x: 3 * in_integers(index, x, 2)[0])(mass) == 3)
    assert np.isnan(in_integers(index[:9], np.r_[mass[:8], np.nan], 2)[0])
