"""The pilot of the adaptive method: the uniform plus smooth decreasing shapes, fitted to counts."""

import functools
import math
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr._pytree import pytree
from jaxfdr.smoothing.cells import EDGES as FINE_EDGES
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.newton import mixture_weights

MERGED = 32  # fine cells to one of the mixture's bins
BIN_EDGES = FINE_EDGES[::MERGED]

# One-sided z-tests with these shifts, and Beta(1, b). All vanish at p = 1.
_SHIFTS = np.arange(1, 12, 0.5)
_BETAS = np.array([2, 3, 5, *2 ** np.arange(3, 11), 4096])
# The flattest shape of each kind can mimic the uniform, so it pays for its weight.
_FLAT = np.concatenate([[False], _SHIFTS == 1, _BETAS == 2])
_FLAT_COST = 0.1  # times √n
_SHAPE_PRIOR = 0.03  # made-up tests per shape, which keep the maximum unique


@pytree
class Bins:
    """Counts between edges that may have moved from BIN_EDGES, to where the CDF is known.

    A rounded or censored value is thus in one bin, whole. Edges may repeat.
    """

    edges: Array | np.ndarray
    counts: Array | np.ndarray


def rebin(mass: Array, edges: Array) -> Array:
    """From the standard bins, along the last axis, to bins with these edges."""
    standard = jnp.asarray(BIN_EDGES, mass.dtype)
    index = jnp.clip(
        jnp.searchsorted(standard, edges, "right", method="compare_all") - 1, 0, len(standard) - 2
    )
    fraction = (edges - standard[index]) / (standard[index + 1] - standard[index])
    before = jnp.cumsum(mass, axis=-1) - mass
    through = (
        before[..., index]
        + jnp.broadcast_to(fraction, (*mass.shape[:-1], len(edges))) * mass[..., index]
    )
    return jnp.maximum(jnp.diff(through), 0)


@functools.cache
def _shapes() -> np.ndarray:
    """Each shape's probability of each bin. Row 0 is the uniform."""
    z = np.array([NormalDist().inv_cdf(edge) for edge in BIN_EDGES[1:-1]])
    shifted = np.vectorize(math.erfc)(-(z + _SHIFTS[:, None]) / math.sqrt(2)) / 2
    betas = -np.expm1(_BETAS[:, None] * np.log1p(-BIN_EDGES[1:-1]))
    return np.diff(np.vstack([BIN_EDGES[1:-1], shifted, betas]), prepend=0, append=1)


def fit_mixture(counts: Array, edges: Array | None = None) -> tuple[Array, Array, Array]:
    """Return pi0, the probability of each standard bin under f, and whether the fit converged."""
    shapes = jnp.asarray(_shapes(), counts.dtype)
    n = counts.sum()
    # Made-up null tests pull pi0 toward 1 when there are few real ones.
    prior = jnp.full(len(shapes), _SHAPE_PRIOR, n.dtype).at[0].set(1 + 200 / (n + 20))
    cost = n + prior.sum() + _FLAT_COST * jnp.sqrt(n) * jnp.asarray(_FLAT, n.dtype)
    weights, converged = mixture_weights(
        shapes if edges is None else rebin(shapes, edges), counts, prior, cost
    )
    signal = dot(weights[1:], shapes[1:])
    return weights[0] / weights.sum(), signal / signal.sum(), converged
