"""The normal distribution in NumPy, and the bins of p that a z-test fills."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

_FEW = 300  # values. Loading SciPy for so few would add a tenth to a script's time


def cdf(z: Any) -> np.ndarray:
    if np.size(z) <= _FEW:
        return np.vectorize(math.erfc, [float])(-z / math.sqrt(2)) / 2
    from scipy.special import ndtr

    return ndtr(z)


def quantile(p: Any) -> np.ndarray:
    if np.size(p) <= _FEW and np.all((p > 0) & (p < 1)):
        return np.vectorize(NormalDist().inv_cdf, [float])(p)
    from scipy.special import ndtri

    return ndtri(p)


def one_sided(edges: np.ndarray, mean: Any, sd: Any = 1) -> np.ndarray:
    """Along a new last axis, each bin's probability for the p of a z-test with this normal z."""
    return np.diff(cdf((quantile(edges) + np.expand_dims(mean, -1)) / np.expand_dims(sd, -1)))


def two_sided(edges: np.ndarray, mean: Any, sd: Any = 1) -> np.ndarray:
    return one_sided(edges / 2, mean, sd) + one_sided(edges / 2, np.negative(mean), sd)
