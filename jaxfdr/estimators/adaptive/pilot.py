"""The pilot of the adaptive method: the uniform plus smooth decreasing shapes, fitted to counts."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.adaptive.shapes import (
    BIN_EDGES,
    BIN_WIDTHS,
    rebin,
    shifted_normals,
    wide_normals,
)
from jaxfdr.estimators.adaptive.single_shape import average_with_single_shapes
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.newton import mixture_weights

# One-sided z-tests with these shifts, and Beta(1, b). All vanish at p = 1.
_SHIFTS = np.arange(1, 12, 0.5)
_BETAS = np.array([2, 3, 5, *2 ** np.arange(3, 11), 4096])
# Two-sided z-tests whose z has these SDs. Some of their effects are next to 0, and look null.
_SPREADS = np.array([5.0, 8.0])
# Shapes that can mimic the uniform pay this times √n for their weight: the flattest of the first
# two kinds, and the third.
_COSTS = np.r_[0, 0.1 * (_SHIFTS == 1), 0.1 * (_BETAS == 2), 0.05, 0.05]
# Made-up tests per shape, which keep the maximum unique.
_PRIOR = np.r_[0, np.full(len(_SHIFTS) + len(_BETAS), 0.03), 0.15, 0.15]


@functools.cache
def _shapes() -> np.ndarray:
    """Each shape's probability of each bin. Row 0 is the uniform."""
    betas = -np.expm1(_BETAS[:, None] * np.log1p(-BIN_EDGES[1:-1]))
    betas = np.diff(betas, prepend=0, append=1)
    return np.vstack([BIN_WIDTHS, shifted_normals(_SHIFTS), betas, wide_normals(_SPREADS)])


def fit_mixture(counts: Array, edges: Array | None = None) -> tuple[Array, Array, Array]:
    """Return pi0, the probability of each standard bin under f, and whether the fit converged."""
    shapes = jnp.asarray(_shapes(), counts.dtype)
    n = counts.sum()
    # Made-up null tests pull pi0 toward 1 when there are few real ones.
    prior = jnp.asarray(_PRIOR, n.dtype).at[0].set(1 + 200 / (n + 20))
    cost = n + prior.sum() + jnp.sqrt(n) * jnp.asarray(_COSTS, n.dtype)
    weights, converged = mixture_weights(
        _shapes() if edges is None else rebin(_shapes(), edges), counts, prior, cost
    )
    signal = dot(weights[1:], shapes[1:]) / weights.sum()
    signal = average_with_single_shapes(signal, counts, edges, prior[0])
    return jnp.maximum(1 - signal.sum(), 1e-7), signal / signal.sum(), converged
