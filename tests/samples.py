"""Seeded p-values for the tests, and limits on random outcomes."""

import numpy as np
from scipy import stats
from scipy.special import ndtr


def mixture(n, pi0=0.7, shift=2.5, seed=0):
    """One-sided z-tests; the first round(n (1 - pi0)) are the signals."""
    z = np.random.default_rng(seed).normal(size=n)
    z[: round(n * (1 - pi0))] += shift
    return ndtr(-z)


def z_tests(n, pi0, seed=0):
    """Two-sided z-tests with effects in both directions: z, p, and which are null."""
    rng = np.random.default_rng(seed)
    is_null = rng.random(n) < pi0
    z = rng.normal(size=n) + np.where(is_null, 0, rng.choice([-1, 1], n) * rng.normal(3, 1, n))
    return z, 2 * ndtr(-np.abs(z)), is_null


def families_of_z(seed, rho=0.0, active=0.1, shape=(200, 40), block=None):
    """A row per family, and which are null. An active one has 30% effects, of size N(3, 0.44)."""
    rng, block = np.random.default_rng(seed), block or shape[1]
    is_null = rng.random(shape) >= 0.3 * (rng.random((shape[0], 1)) < active)
    shared = rng.normal(size=(shape[0], shape[1] // block)).repeat(block, axis=1)
    noise = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=shape)
    return noise + ~is_null * rng.choice([-1, 1], shape) * rng.normal(3, 0.44**0.5, shape), is_null


def printed(values, form):
    return np.array([float(format(value, form)) for value in values])


def two_sided(z):
    return 2 * ndtr(-np.abs(z))


def covers_95(covered):
    """A bound that covers 95 times in 100 fails this once in 1,000; one that covers 88, mostly."""
    assert len(covered) >= 300, "too few samples to tell"
    return stats.binom.cdf(np.sum(covered), len(covered), 0.95) > 0.001


def holds_fdr(false_shares, level):
    """Their mean is not significantly above the level, give or take a twentieth of it."""
    return np.mean(false_shares) <= 1.05 * level + 3.5 * stats.sem(false_shares)
