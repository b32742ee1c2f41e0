"""Cells that are evenly spaced in p^(1/8).

They resolve p = 1e-30 as well as a jump near 0.3, and three square roots find a value's cell
much faster than a normal quantile would. Cell j is [EDGES[j], EDGES[j + 1]).
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.smoothing.grid import Grid
from jaxfdr.solvers.arithmetic import running_total, tangent_only
from jaxfdr.solvers.compiler import take
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import varying_like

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


class Marked(NamedTuple):
    """Some of the cells, as one bit each. A running count of all 8,192 would be far slower."""

    bits: Array  # a word for each bin
    before: Array  # how many are marked before each bin, and in all

    @classmethod
    def of(cls, is_marked: Array) -> Self:
        places = jnp.arange(MERGED, dtype=jnp.uint32)[None]
        bits = jnp.sum(
            is_marked.reshape(-1, MERGED).astype(places.dtype) << places, 1, places.dtype
        )
        in_bins = lax.population_count(bits).astype(jnp.float32)
        return cls(bits, running_total(in_bins).astype(jnp.int32))

    def below(self, cell: Array) -> Array:
        """How many marked cells come before each of these."""
        word, place = cell >> 5, (cell & 31).astype(jnp.uint32)  # MERGED is 2^5
        in_bin = lax.population_count(take(self.bits, word) & (1 << place) - 1)
        return take(self.before, word) + in_bin.astype(jnp.int32)

    def first(self, count: int) -> Array:
        """So many, in order. Where they run out, it gives CELLS."""
        ranks = varying_like(jnp.arange(count, dtype=jnp.int32), self.before)
        bins = jnp.searchsorted(self.before[1:-1], ranks, "right", method="scan_unrolled")
        through = lax.population_count(
            self.bits[bins, None] << jnp.arange(MERGED, dtype=jnp.uint32)[None, ::-1]
        )
        left = (ranks - self.before[bins]).astype(through.dtype)
        cell = MERGED * bins + jnp.sum(through <= left[:, None], axis=1, dtype=jnp.int32)
        return jnp.where(ranks < self.before[-1], cell, CELLS)


def count_bins(p: Array, counts: Array) -> Array:
    """In a gradient in p, tests flow between the centres of the bins."""
    at = jnp.clip(position(p), MERGED / 2, CELLS - MERGED / 2)
    flow = tangent_only(BIN_GRID.bin(at, lax.stop_gradient(counts))[1:-1])
    return histogram(cell_of(p) // MERGED, counts, len(flow)) + flow
