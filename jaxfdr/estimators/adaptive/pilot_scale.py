"""msl on the scale where the pilot's f is flat."""

import jax.numpy as jnp
from jax import Array

from jaxfdr.estimators import smoothed_likelihood
from jaxfdr.estimators.adaptive.shapes import BIN_WIDTHS
from jaxfdr.estimators.base.estimate import Solution
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.smoothing.binned import BinnedSmoother
from jaxfdr.smoothing.convolution import Reflection
from jaxfdr.smoothing.grid import Grid, histogram
from jaxfdr.smoothing.kernels import KERNELS
from jaxfdr.solvers.arithmetic import divide, running_total

_PILOT_GRID = Grid(0.0, 1.0, 64)
_BANDWIDTH_FACTOR = 0.7


def msl_on_pilot_scale(counts: Array, pi0: Array, pilot: Array) -> tuple[Array, Array, Solution]:
    """Run msl on t = F_pilot(p); return each cell's probability under its f.

    There f is nearly flat, so a wide kernel adds little bias. The kernel reflects at 0 and 1,
    because the paper's renormalised kernel would bend even a flat f at the ends.
    """
    grid, dtype = _PILOT_GRID, counts.dtype
    t = running_total(pilot)
    centres = jnp.clip(t[:-1] + pilot / 2, 0, 1)
    null, at_nodes = _to_nodes(jnp.stack([jnp.asarray(BIN_WIDTHS, dtype), counts]), t, pilot)
    bandwidth = _BANDWIDTH_FACTOR * jnp.maximum((1 - pi0) * counts.sum(), 10) ** -0.2
    convolve = Reflection.of(grid, KERNELS["gaussian"], bandwidth)
    problem = Problem.at_points(
        BinnedSmoother(centres, bandwidth, convolve, grid),
        pi0,
        null=null / grid.widths(dtype),
        counts=at_nodes,
        signal=jnp.zeros_like(grid.nodes(dtype)),
    )
    start = problem.posterior(jnp.ones_like(null))  # from the pilot itself
    solution = smoothed_likelihood.solve(problem, start, None, 2_000, False)
    f = pilot * jnp.maximum(solution.curve(centres), 0)
    return f / f.sum(), bandwidth, solution


def _to_nodes(masses: Array, edges: Array, widths: Array) -> Array:
    """Each node of the pilot's grid takes the part of each bin that lies nearest to it."""
    grid = _PILOT_GRID
    nearest = jnp.rint(edges[1:-1] * grid.cells).astype(jnp.int32).clip(0, grid.cells)
    edges_at_node = histogram(nearest, jnp.ones_like(edges[1:-1]), grid.cells + 1)
    split = running_total(edges_at_node)[1:-1].astype(jnp.int32)  # the bin at each midpoint
    midpoints = grid.nodes(edges.dtype)[:-1] + grid.step / 2
    below = jnp.clip(divide(midpoints - edges[split], widths[split]), 0, 1)
    totals = running_total(masses)
    through = totals[:, split] + below[None] * masses[:, split]
    return jnp.maximum(jnp.diff(through, prepend=0, append=totals[:, -1:]), 0)
