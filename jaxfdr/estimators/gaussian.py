"""The normal distribution, for tables of constants. Loading SciPy's would slow every script."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

cdf = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, otypes=[float])
_inverse = np.vectorize(NormalDist().inv_cdf, otypes=[float])


def quantile(p: Any) -> np.ndarray:
    return np.where(
        p <= 0, -np.inf, np.where(p >= 1, np.inf, _inverse(np.clip(p, 1e-320, 1 - 1e-16)))
    )


def one_sided(edges: np.ndarray, mean: Any, sd: Any = 1) -> np.ndarray:
    """Along a new last axis, each bin's probability for the p of a z-test with this normal z."""
    return np.diff(cdf((quantile(edges) + np.expand_dims(mean, -1)) / np.expand_dims(sd, -1)))


def two_sided(edges: np.ndarray, mean: Any, sd: Any = 1) -> np.ndarray:
    return one_sided(edges / 2, mean, sd) + one_sided(edges / 2, np.negative(mean), sd)
