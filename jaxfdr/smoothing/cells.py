"""Cells that are evenly spaced in p^(1/8).

They resolve p = 1e-30 as well as a jump near 0.3, and three square roots find a value's cell
much faster than a normal quantile would. Cell j is [EDGES[j], EDGES[j + 1]).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.smoothing.grid import Grid, histogram
from jaxfdr.solvers.arithmetic import running_total, tangent_only

CELLS = 8192
MERGED = 32  # cells to one of the bins in which smooth shapes are fitted
EDGES = np.linspace(0, 1, CELLS + 1) ** 8
WIDTHS = np.diff(EDGES)
CENTRES = EDGES[:-1] + WIDTHS / 2
BIN_EDGES = EDGES[::MERGED]
BIN_WIDTHS = np.diff(BIN_EDGES)
# On the scale of `position`: the cells' edges, and the bins' centres with one more at either end.
CELL_GRID, BIN_GRID = Grid(0, CELLS, CELLS), Grid(-MERGED / 2, CELLS + MERGED / 2, len(BIN_EDGES))


def position(p: Array) -> Array:
    """p in units of cells: the whole part is its cell."""
    positive = p > 0  # the root's slope is infinite at 0
    return CELLS * jnp.where(positive, jnp.sqrt(jnp.sqrt(jnp.sqrt(jnp.where(positive, p, 1)))), 0)


def cell_of(p: Array) -> Array:
    return jnp.clip(position(p).astype(jnp.int32), 0, CELLS - 1)


def count_cells(p: Array, counts: Array) -> Array:
    return histogram(cell_of(p), counts, CELLS)


def running_count(chosen: Array) -> Array:
    """How many cells are chosen, up to each. Two small products are faster than a long scan."""
    within = running_total(chosen.reshape(-1, MERGED).astype(jnp.float32))
    return (within[:, 1:] + running_total(within[:, -1])[:-1, None]).ravel()


def count_bins(p: Array, counts: Array, in_cells: Array | None = None) -> Array:
    """In a gradient in p, tests flow between the centres of the bins."""
    at = jnp.clip(position(p), MERGED / 2, CELLS - MERGED / 2)
    flow = tangent_only(BIN_GRID.bin(at, lax.stop_gradient(counts))[1:-1])
    if in_cells is None:
        return histogram(cell_of(p) // MERGED, counts, len(flow)) + flow
    return in_cells.reshape(-1, MERGED).sum(axis=1) + flow
