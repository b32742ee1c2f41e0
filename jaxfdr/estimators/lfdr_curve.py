"""The curves that a table of the lfdr implies."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr._pytree import pytree
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.grid import Grid
from jaxfdr.solvers.arithmetic import divide, tangent_only

_CELLS = Grid(0, cells.CELLS, cells.CELLS)
# The integral over p of a curve that is linear between the edges, in p^(1/8), by parts.
_MEAN_P = np.diff(np.linspace(0, 1, cells.CELLS + 1) ** 9) * cells.CELLS / 9
_EDGE_WEIGHTS = np.diff(_MEAN_P, prepend=0, append=1)


@pytree
class LfdrCurve:
    """The table has a value at the upper edge of each cell."""

    table: Array

    def __call__(self, t: Array) -> Array:
        """The slope is taken across a bin, as is that of the counts: the table may have steps."""
        at = cells.position(t)
        lookup = partial(_CELLS.interpolate, jnp.pad(self.table, (1, 0)))
        low, high = (jnp.clip(at + side * cells.MERGED / 2, 0, cells.CELLS) for side in (-1, 1))
        slope = (lookup(high) - lookup(low)) / (high - low)
        return lookup(lax.stop_gradient(at)) + tangent_only(lax.stop_gradient(slope) * at)


@pytree
class DensityCurve:
    """f at the edges of the cells."""

    table: Array

    def __call__(self, t: Array) -> Array:
        return _CELLS.interpolate(self.table, cells.position(t))


def implied_density(lfdr: Array, pi0: Array, counts: Array) -> DensityCurve:
    """f = pi0 (1 - lfdr) / ((1 - pi0) lfdr), but flat below the second smallest p.

    There the table only keeps values in order, and the f that it implies has no integral. One
    tiny p may be a null's, and is no reason for a spike.
    """
    dtype, through = lfdr.dtype, jnp.cumsum(counts)
    edge = jnp.maximum(jnp.argmax(through > 1), cells.MERGED)
    lfdr = jnp.maximum(jnp.pad(lfdr, (1, 0)), lfdr[edge - 1])
    excess = divide(pi0 * (1 - lfdr), jnp.maximum(lfdr, float(jnp.finfo(dtype).tiny) ** 0.75))
    weights, bin_size = jnp.asarray(_EDGE_WEIGHTS, dtype), cells.MERGED
    # The first bin reaches down to p = 0. If it has tests, it takes the mass that is left.
    left = 1 - pi0 - jnp.sum((weights * excess)[bin_size:])
    first = jnp.where(through[bin_size - 1] > 1, left, 0) / weights[:bin_size].sum()
    excess = excess.at[:bin_size].max(first) + 1e-12
    return DensityCurve(divide(excess, jnp.sum(weights * excess)))
