"""Cells that are evenly spaced in p^(1/8).

They resolve p = 1e-30 as well as a jump near 0.3, and three square roots find a value's cell
much faster than a normal quantile would. Cell j is [EDGES[j], EDGES[j + 1]).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.smoothing.grid import histogram

CELLS = 8192
EDGES = np.linspace(0, 1, CELLS + 1) ** 8
WIDTHS = np.diff(EDGES)
CENTRES = EDGES[:-1] + WIDTHS / 2


def position(p: Array) -> Array:
    """p in units of cells: the whole part is its cell."""
    positive = p > 0  # the root's slope is infinite at 0
    return CELLS * jnp.where(positive, jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.where(positive, p, 1)))), 0)


def cell_of(p: Array) -> Array:
    return jnp.clip(position(p).astype(jnp.int32), 0, CELLS - 1)


def count_cells(p: Array, counts: Array) -> Array:
    return histogram(cell_of(p), counts, CELLS)
