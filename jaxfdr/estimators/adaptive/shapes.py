"""The bins in which the adaptive method counts, and the shapes that it fits to them."""

import math
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr._pytree import pytree
from jaxfdr.smoothing.cells import EDGES, MERGED

BIN_EDGES = EDGES[::MERGED]
BIN_WIDTHS = np.diff(BIN_EDGES)


@pytree
class Bins:
    """Counts between edges that may have moved from BIN_EDGES, to where the CDF is known.

    A rounded or censored value is thus in one bin, whole. Edges may repeat.
    """

    edges: Array | np.ndarray
    counts: Array | np.ndarray


def rebin(mass: Array | np.ndarray, edges: Array, old_edges: np.ndarray = BIN_EDGES) -> Array:
    """Along the last axis, to bins with these edges."""
    # A NumPy constant is summed here: XLA would do it while compiling, slowly and loudly.
    before, mass = (jnp.asarray(x, edges.dtype) for x in (mass.cumsum(axis=-1) - mass, mass))
    standard = jnp.asarray(old_edges, edges.dtype)
    index = jnp.clip(
        jnp.searchsorted(standard, edges, "right", method="compare_all") - 1, 0, len(standard) - 2
    )
    fraction = (edges - standard[index]) / (standard[index + 1] - standard[index])
    through = (
        before[..., index]
        + jnp.broadcast_to(fraction, (*mass.shape[:-1], len(edges))) * mass[..., index]
    )
    return jnp.maximum(jnp.diff(through), 0)


def shifted_normals(shifts: np.ndarray, edges: np.ndarray = BIN_EDGES) -> np.ndarray:
    """For one-sided z-tests with each of these shifts, the probability of each bin of p."""
    z = np.array([NormalDist().inv_cdf(edge) for edge in edges[1:-1].clip(1e-300, 1 - 1e-16)])
    through = np.vectorize(math.erfc)(-(z + shifts[:, None]) / math.sqrt(2)) / 2
    return np.diff(through, prepend=0, append=1)


def wide_normals(spreads: np.ndarray) -> np.ndarray:
    """The same for two-sided z-tests whose z has mean 0 and each of these SDs."""
    z = np.array([NormalDist().inv_cdf(edge / 2) for edge in BIN_EDGES[1:-1]])
    through = np.vectorize(math.erfc)(-z / spreads[:, None] / math.sqrt(2))
    return np.diff(through, prepend=0, append=1)
