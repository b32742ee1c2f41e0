"""The floor on pi0 and its upper bound, against their formulas and what is proved of them."""

import jax
import numpy as np
import pytest
from scipy import stats
from valid_nulls import random_distortion

import jaxfdr
from jaxfdr.estimators.pi0_limits import level_off, pi0_limits
from tests.samples import mixture

EDGES = np.arange(21) / 20
limits = jax.jit(lambda counts: pi0_limits(counts, EDGES))


def counted(p):
    return np.histogram(p, EDGES)[0].astype(float)


@pytest.mark.parametrize("p", [mixture(3000), np.minimum(3 * mixture(500, 0.9), 1)])
def test_the_limits_are_their_formulas(p):
    n = len(p)
    lambdas = EDGES[: {500: 17, 3000: 18}[n]]  # up to 0.8, and to 0.85
    storey = np.array([np.mean(p >= x) / (1 - x) for x in lambdas])
    error = np.sqrt(storey.clip(max=1) * lambdas / (1 - lambdas) / n)
    wilson = stats.binomtest(int(np.sum(p >= 0.5)), n).proportion_ci(0.9, "wilson").high
    expected = min(storey - error), min(storey + 3 * error), min(2 * wilson, 1)
    np.testing.assert_allclose(limits(counted(p)), expected, rtol=1e-5)


def test_they_take_a_leading_axis_and_vmap():
    counts = np.array([*(counted(mixture(1000, pi0)) for pi0 in (0.3, 0.9)), np.zeros(20)])
    singly = np.transpose([limits(row) for row in counts])
    np.testing.assert_allclose(limits(counts), singly)
    np.testing.assert_allclose(jax.vmap(limits)(counts), singly)


@pytest.mark.parametrize("n", [100, 2000])
def test_what_is_proved_holds_for_nulls_of_random_shape(n):
    """The effects are so strong that they add nothing to the counts, which is the worst case."""
    rng = np.random.default_rng(n)
    for distort in np.copy, *(random_distortion(rng) for _ in range(10)):
        p = distort(rng.random((400, n))) * (np.arange(n) < 0.8 * n)
        found = limits(np.array([counted(row) for row in p]))
        assert np.mean(0.8 - found.floor) < 4 / np.sqrt(n)  # on these edges λ stops at 0.8
        assert np.sum(found.upper < 0.8) <= stats.binom.isf(1e-4, 400, 0.05)


def test_levelling_off_draws_the_last_piece_of_the_concave_majorant():
    counts = np.r_[50.0, 30, 10, np.zeros(16), 255]  # the last 18 bins average 14.7, and 17 have 15
    np.testing.assert_allclose(level_off(counts, EDGES), np.r_[50, 30, np.full(18, 265 / 18)])


def test_the_pure_default_has_the_floor():
    """Its shapes could follow a linear fall down to pi0 = 0.5. Here λ runs to 0.94."""
    p = np.r_[(np.arange(20_000) + 0.5) / 20_000, stats.beta.ppf(np.linspace(0, 1, 20_000), 1, 2)]
    assert jaxfdr.adaptive_msl(p).pi0 == pytest.approx(0.5 + 0.5 * 0.06 - 0.0145, abs=0.002)
