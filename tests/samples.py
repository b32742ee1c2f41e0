"""Seeded p-values for the tests."""

import numpy as np
from scipy.special import ndtr


def mixture(n, pi0=0.7, shift=2.5, seed=0):
    """One-sided z-tests; the first round(n (1 - pi0)) are the signals."""
    z = np.random.default_rng(seed).normal(size=n)
    z[: round(n * (1 - pi0))] += shift
    return ndtr(-z)
