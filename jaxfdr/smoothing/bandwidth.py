"""Silverman's rule of thumb, from values that each carry a count."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxfdr.smoothing.grid import Grid
from jaxfdr.solvers.arithmetic import interpolate


def silverman_exact(t: Array, counts: Array, null_sd: float) -> Array:
    order = jnp.argsort(t)
    through = jnp.cumsum(counts[order])

    def ranked(rank: Array) -> Array:
        return t[order[jnp.searchsorted(through, jnp.minimum(rank + 0.5, through[-1]))]]

    return _silverman(t, counts, ranked, 100 * float(jnp.finfo(t.dtype).eps), null_sd)


def silverman_binned(grid: Grid, counts: Array, null_sd: float) -> Array:
    nodes = grid.nodes(counts.dtype)
    edges = jnp.append(nodes, nodes[-1] + grid.step) - grid.step / 2
    through = jnp.cumsum(jnp.pad(counts, (1, 0)))

    def ranked(rank: Array) -> Array:
        return interpolate(rank + 0.5, through, edges)

    return _silverman(nodes, counts, ranked, 1.5 * grid.step, null_sd)


def widest_silverman(grid: Grid, n: int) -> float:
    """The SD is largest with half of the values at each end."""
    return 0.9 * (grid.upper - grid.lower) / 2 * math.sqrt(n / max(n - 1, 1)) * n**-0.2


def _silverman(
    t: Array, counts: Array, ranked: Callable[[Array], Array], resolution: float, null_sd: float
) -> Array:
    """h = 0.9 min(SD, IQR / 1.34) n^(-1/5). A spread that ties have made zero is passed over."""
    n = jnp.maximum(counts.sum(), 1)
    mean = jnp.sum(counts * t) / n
    variance = jnp.sum(counts * (t - mean) ** 2) / jnp.maximum(n - 1, 1)
    sd = jnp.sqrt(jnp.where(variance > resolution**2, variance, null_sd**2))

    rank = (n - 1) * jnp.array([0.25, 0.75], t.dtype)
    below = jnp.floor(rank)
    first, third = ranked(below) + (rank - below) * (ranked(below + 1) - ranked(below))
    spread = jnp.where(third - first > resolution, jnp.minimum(sd, (third - first) / 1.34), sd)
    return 0.9 * spread * n**-0.2
