"""The pure model of several studies, against a plain sum over the patterns."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxfdr.models.studies.pure import bins
from jaxfdr.models.studies.pure.iteration import (
    StudyCounts,
    fit_patterns,
    msl_step,
    starting_mixture,
)
from jaxfdr.models.studies.pure.mixture import Kernels, log_likelihoods, pattern_shares, smoother
from jaxfdr.models.studies.pure.overlap import one_factor, pair_correlation
from jaxfdr.models.studies.pure.posterior import log_odds_of_failing
from tests.samples import two_sided

EDGES = np.tile(bins.STUDY_EDGES, (2, 1))


def binned(z, signed=True):
    return (
        np.searchsorted(bins.STUDY_EDGES, two_sided(z)).clip(1) - 1 + bins.BINS * (z > 0) * signed
    )


def correlated(rho, n, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


@pytest.fixture(scope="module")
def problem():
    z = correlated(0.4, 600)
    z[:100] += 3
    z[100:200, 0] -= 4
    overlap = jax.jit(one_factor)(jnp.array([[1, 0.4], [0.4, 1]]), 0.01)
    kernels = jax.jit(Kernels.of, static_argnums=(2, 3))(EDGES, overlap, 15, True)
    return StudyCounts(kernels, jnp.asarray(binned(z)), jnp.ones(len(z)))


def test_every_step_lowers_the_objective_and_the_loop_ends_lower_still(problem):
    step = jax.jit(functools.partial(msl_step, signed=True))
    mixture, losses = starting_mixture(problem.rows.shape[1], problem.counts.dtype), []
    for _ in range(25):
        mixture, loss = step(mixture, problem)
        losses.append(loss)
    assert np.all(np.diff(losses) < 0)
    fit = functools.partial(fit_patterns, signed=True)
    fitted, converged = jax.jit(fit)(problem)
    assert converged and step(fitted, problem)[1] < losses[10]
    np.testing.assert_allclose(pattern_shares(fitted), [[4 / 6, 0], [1 / 6, 1 / 6]], atol=0.04)


def test_the_likelihood_and_the_lfdr_are_sums_over_the_patterns(problem):
    """With one shift per strength, each pattern is a bivariate normal."""
    operators = smoother(jnp.float64)
    spikes = np.eye(len(operators.nodes))[[4, 20]] / np.asarray(operators.widths)[None]
    mixture = starting_mixture(problem.rows.shape[1], problem.counts.dtype)._replace(
        shifts=jnp.array([spikes, spikes])
    )
    shifts = np.asarray(operators.nodes)[[4, 20]]
    means = np.r_[0, shifts, -shifts]
    weights = np.einsum("k,ka,kb->ab", mixture.classes, *mixture.states)
    z = np.array([[3.0625, 2.5625], [4.0625, -0.3125], [-2.8125, -3.5625]])  # bins' middles
    total, both_up = 0, 0
    for a, b, flip in itertools.product(range(5), range(5), (1, -1)):
        mean = flip * means[[a, b]]
        part = weights[a, b] / 2 * stats.multivariate_normal(mean, [[1, 0.4], [0.4, 1]]).pdf(z)
        total, both_up = total + part, both_up + part * (mean.min() > 0)
    arguments = mixture, problem.kernels, binned(z)
    logs = jax.jit(functools.partial(log_likelihoods, signed=True))(*arguments)
    np.testing.assert_allclose(logs, np.log(total / 64), atol=0.01)
    failing = jax.jit(functools.partial(log_odds_of_failing, signed=True))(*arguments, 2)
    np.testing.assert_allclose(special.expit(failing[0]), 1 - both_up / total, atol=0.003)


@pytest.mark.parametrize(("rho", "signed"), [(0, True), (-0.3, True), (0.7, True), (-0.5, False)])
def test_the_correlation_is_read_from_the_weak_tests(rho, signed):
    z = correlated(rho, 100_000)
    z[:20_000, 0] += 7
    z[-20_000:] = 0  # untested in both
    table = np.zeros((bins.MISSING + 1,) * 2)
    np.add.at(table, tuple(binned(z, signed).T), 1)
    estimate, sd = jax.jit(functools.partial(pair_correlation, signed=signed))(table, EDGES)
    assert estimate == pytest.approx(rho if signed else abs(rho), abs=0.025) and sd < 0.015


def test_the_noise_that_is_assumed_covers_the_true_noise_in_every_direction():
    loadings = np.array([0.8, 0.5, -0.3, 0])
    single = np.where(np.eye(4), 1, np.outer(loadings, loadings))
    pairs = np.where(np.eye(4), 1, np.kron(np.eye(2), np.full((2, 2), 0.5)))
    for truth in single, pairs:
        overlap = jax.jit(one_factor)(truth, 0.0)
        assumed = np.outer(overlap.loadings, overlap.loadings) + np.diag(overlap.own_sd**2)
        assert np.linalg.eigvalsh(assumed - truth).min() > -1e-3
        assert (overlap.excess < 0.01) == (truth is single)
