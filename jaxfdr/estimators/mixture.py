"""The pilot of the adaptive method: the uniform plus smooth decreasing shapes, fitted to counts."""

import functools
import math
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.smoothing.cells import EDGES as FINE_EDGES
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.newton import mixture_weights

MERGED = 32  # fine cells to one of the mixture's cells
EDGES = FINE_EDGES[::MERGED]

# One-sided z-tests with these shifts, and Beta(1, b). All vanish at p = 1.
_SHIFTS = np.arange(1, 12, 0.5)
_BETAS = np.array([2, 3, 5, *2 ** np.arange(3, 11), 4096])
# The flattest shape of each kind can mimic the uniform, so it pays for its weight.
_FLAT = np.concatenate([[False], _SHIFTS == 1, _BETAS == 2])
_FLAT_COST = 0.1  # times √n
_SHAPE_PRIOR = 0.03  # made-up tests per shape, which keep the maximum unique


@functools.cache
def _shapes() -> np.ndarray:
    """Each shape's probability of each cell. Row 0 is the uniform."""
    z = np.array([NormalDist().inv_cdf(edge) for edge in EDGES[1:-1]])
    shifted = np.vectorize(math.erfc)(-(z + _SHIFTS[:, None]) / math.sqrt(2)) / 2
    betas = -np.expm1(_BETAS[:, None] * np.log1p(-EDGES[1:-1]))
    return np.diff(np.vstack([EDGES[1:-1], shifted, betas]), prepend=0, append=1)


def fit_mixture(counts: Array, below: Array, above: Array) -> tuple[Array, Array, Array]:
    """Return pi0, the probability of each cell under f, and whether the fit converged.

    The cells marked `below` count as one, and so do those marked `above`: they are censored.
    """
    shapes = jnp.asarray(_shapes(), counts.dtype)
    n = counts.sum()

    def pool(x: Array) -> Array:
        ends = [jnp.sum(x, -1, where=_like(x, side), keepdims=True) for side in (below, above)]
        return jnp.concatenate([jnp.where(_like(x, below | above), 0, x), *ends], axis=-1)

    # Made-up null tests pull pi0 toward 1 when there are few real ones.
    prior = jnp.full(len(shapes), _SHAPE_PRIOR, n.dtype).at[0].set(1 + 200 / (n + 20))
    cost = n + prior.sum() + _FLAT_COST * jnp.sqrt(n) * jnp.asarray(_FLAT, n.dtype)
    weights, converged = mixture_weights(pool(shapes), pool(counts), prior, cost)
    signal = dot(weights[1:], shapes[1:])
    return weights[0] / weights.sum(), signal / signal.sum(), converged


def _like(x: Array, mask: Array) -> Array:
    return jnp.broadcast_to(mask, x.shape)
