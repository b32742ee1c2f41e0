import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import jaxfdr
from jaxfdr.smoothing.bandwidth import silverman_binned, widest_silverman
from jaxfdr.smoothing.cells import EDGES
from jaxfdr.smoothing.convolution import Convolution, Reflection
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS
from jaxfdr.smoothing.monotone import decreasing_density, slopes_of_majorant
from jaxfdr.smoothing.scales import SCALES
from jaxfdr.solvers.counting import histogram
from tests import paper
from tests.samples import mixture


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_have_unit_mass_and_their_order(name):
    u = np.linspace(-2, 2, 400_001)
    k = np.asarray(KERNELS[name](jnp.asarray(u), 0.25))
    np.testing.assert_allclose(k, paper.KERNELS[name](u / 0.25) / 0.25, atol=1e-12)
    assert integrate.trapezoid(k, u) == pytest.approx(1, abs=1e-4)
    assert (abs(integrate.trapezoid(k * u**2, u)) < 1e-9) == (name == "fourth_order")


def test_operators_match_their_integrals():
    ops = jaxfdr.operators(0.2)
    f, x = 2 * ops.nodes + 0.5, float(ops.nodes[100])

    def kernel(d):
        return max(1 - abs(d) / 0.2, 0) / 0.2

    def integral(function, near):
        return integrate.quad(function, max(near - 0.2, 0), near + 0.2, points=[near])[0]

    def mass(at):
        return integral(lambda s: kernel(s - at), at)

    smoothed = integral(lambda u: kernel(u - x) * (2 * u + 0.5) / mass(u), x)
    log_mean = integral(lambda u: kernel(u - x) * np.log(2 * u + 0.5), x) / mass(x)
    assert ops.S(f)[100] == pytest.approx(smoothed, rel=1e-4)
    assert ops.N(f)[100] == pytest.approx(np.exp(log_mean), rel=1e-4)
    v = jnp.cos(5 * ops.nodes)
    assert ops.widths @ (ops.S(f) * v) == pytest.approx(ops.widths @ (f * ops.S_star(v)))
    flat = jnp.ones_like(f)
    assert ops.kl(2 * ops.nodes, flat) == pytest.approx(np.log(2) - 0.5, abs=1e-5)


def test_reflection_keeps_a_flat_density_flat_and_damps_cosines():
    reflection = Reflection.of(Grid(0, 1, 64), KERNELS["gaussian"], jnp.array(0.1))
    ops = jaxfdr.Operators(reflection, SCALES["p"])
    wave = jnp.cos(jnp.pi * ops.nodes)
    np.testing.assert_allclose(ops.S(1 + wave), 1 + np.exp(-((0.1 * np.pi) ** 2) / 2) * wave)


pool = jax.jit(decreasing_density)


@given(st.lists(st.integers(0, 20), min_size=30, max_size=30), st.integers(0, 100))
def test_decreasing_density_is_scipys_antitonic_regression(mass, seed):
    mass, width = np.array(mass, float), np.random.default_rng(seed).uniform(0.1, 2, 30)
    expected = optimize.isotonic_regression(mass / width, weights=width, increasing=False).x
    np.testing.assert_allclose(pool(mass, width), expected, atol=1e-12)


def test_the_search_among_few_points_misses_no_corner():
    """Small samples leave few points to search, and large ones too many."""
    samples = [
        np.round(mixture(n, pi0, seed=n), digits)
        for n in (1, 3, 40, 900, 6000, 10**6)
        for pi0 in (0.5, 1)
        for digits in (2, 300)
    ]
    counts = np.array([np.histogram(p, EDGES)[0] for p in samples], float)
    found = jax.jit(jax.vmap(slopes_of_majorant, (0, None)))(counts.cumsum(axis=1), EDGES[1:])
    for mass, slopes in zip(counts, found, strict=True):
        widths = np.diff(EDGES)
        expected = optimize.isotonic_regression(mass / widths, weights=widths, increasing=False).x
        np.testing.assert_allclose(slopes, expected, rtol=1e-8, atol=1e-12)


def test_a_smooth_density_with_a_bump_and_empty_intervals():
    width = np.diff(np.linspace(0, 1, 2001) ** 8)
    mass = np.diff(np.linspace(0, 1, 2001) ** 2) + np.eye(2000)[1900] / 20
    expected = optimize.isotonic_regression(mass / width, weights=width, increasing=False).x
    found = pool(np.insert(mass, [5, 1901], 0), np.insert(width, [5, 1901], 0))
    np.testing.assert_allclose(np.delete(found, [5, 1902]), expected, rtol=1e-9)


@pytest.mark.parametrize("name", [name for name, kernel in KERNELS.items() if kernel.compact])
def test_direct_sums_are_those_of_the_fft_up_to_silvermans_widest(name):
    grid, mass = Grid(0, 1, 256), np.random.default_rng(0).random(257)
    widest = widest_silverman(grid, 900)
    assert silverman_binned(grid, jnp.zeros(257).at[::256].set(450), 0.3) == pytest.approx(widest)
    for bandwidth in jnp.array([0.001, 0.05, widest]):
        direct, fft = (Convolution.of(grid, KERNELS[name], bandwidth, x) for x in (widest, None))
        assert direct.is_direct and not fft.is_direct
        np.testing.assert_allclose(direct(mass), fft(mass), atol=1e-10)


def test_float32_counts_stay_right_past_2_to_the_24():
    n = 2**24 + 2**22
    counts = jax.jit(histogram, static_argnums=2)(jnp.ones(n, jnp.int32), jnp.ones(n, "float32"), 2)
    assert counts.dtype == jnp.float32
    assert counts.tolist() == [0, n]


@pytest.mark.parametrize("exact", [True, False])
def test_silverman_uses_the_smaller_spread_and_survives_ties(exact):
    # Binned quartiles can together be off by half a cell.
    slack = 1e-12 if exact else 0.9 * (0.5 / 256) / 1.34 * 201**-0.2
    tied = np.r_[np.full(170, 0.3), mixture(31)]
    skewed = np.random.default_rng(0).beta(0.6, 5, 201)
    for p, expected in [
        (mixture(201), paper.silverman(mixture(201))),
        (skewed, paper.silverman(skewed)),
        (tied, 0.9 * tied.std(ddof=1) * 201**-0.2),
    ]:
        assert jaxfdr.naive(p, exact=exact).bandwidth == pytest.approx(expected, abs=slack)
