"""The default method of `fit`: msl on the scale of a pilot mixture, made monotone."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators import smoothed_likelihood
from jaxfdr.estimators.adaptive.lfdr_curve import LfdrCurve
from jaxfdr.estimators.adaptive.pilot import (
    Bins,
    fit_pilot,
    pi0_of_flat_stretch,
    pilot_misfit,
    rebin,
)
from jaxfdr.estimators.base.estimate import Estimate, Solution, assemble
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.pi0_limits import Pi0Limits, pi0_limits
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.binned import BinnedSmoother
from jaxfdr.smoothing.cells import BIN_EDGES, BIN_WIDTHS
from jaxfdr.smoothing.convolution import Reflection
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS
from jaxfdr.smoothing.monotone import decreasing_density, decreasing_in_bins
from jaxfdr.solvers.arithmetic import divide, interpolate, ramp, running_total
from jaxfdr.solvers.compiler import after
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import only_if

_PILOT_GRID = Grid(0.0, 1.0, 64)
_BANDWIDTH_FACTOR = 0.7


@pytree
class AdaptiveFit:
    pi0: Array
    lfdr: Array  # at the nodes of BIN_GRID, between which it is linear
    needs_cells: Array  # from 0 to 1: how far the density shows steps, which bins would blur
    limits: Pi0Limits
    bandwidth: Array
    steps: Array
    converged: Array


@jit
def adaptive_msl(
    p: ArrayLike, *, where: ArrayLike | None = None, counts: ArrayLike | None = None
) -> Estimate:
    """The method behind `fit`'s defaults as a pure function, for exact, complete p-values.

    A mixture of the uniform and smooth decreasing shapes gives pi0 and a first f. msl then runs
    on the scale where that f is flat, and its g is projected onto the decreasing densities. If
    the data reject the smooth shapes, the answer moves to the Grenander estimator. pi0
    stays above a floor that holds for any valid p-values. The lfdr rises with p. For the
    first few tests it is lowered, so that a list holds all that Benjamini-Hochberg's does.
    `density` and `pfdr` leave that out, and `density` is flat below the second smallest p.

    The fit rests on counts, so it moves in small steps as p does. Its gradient is the slope
    through those steps, and matches a difference taken over about 0.01 in z.

    >>> p = jax.random.uniform(jax.random.key(0), (5000,))
    >>> bool(jaxfdr.adaptive_msl(p).pi0 > 0.95)
    True
    """
    sample = Sample.of(p, where, counts)
    fit = fit_counts(cells.count_bins(sample.values, sample.counts))
    sample = replace(sample, values=after(sample.values, fit.pi0))
    in_cells = cells.count_cells(sample.values, sample.counts)
    detail = only_if(
        fit.needs_cells > 0, in_finer_detail, fit.lfdr, fit.pi0, fit.needs_cells, in_cells
    )
    lfdr = LfdrCurve.of(fit.lfdr, detail, sample.values, sample.counts, in_cells)
    f, pi0 = lfdr.implied_density(fit.pi0, in_cells), fit.pi0
    return assemble(
        sample, pi0, fit.bandwidth, Solution(f, None, fit.steps, fit.converged, lfdr=lfdr)
    )


def fit_counts(
    counts: Array, moved: Bins | None = None, complete_to: ArrayLike = 1.0
) -> AdaptiveFit:
    """Fit the counts of the 256 bins, which are known up to the p that they are `complete_to`.

    Where the `moved` bins differ from the standard ones, only their totals are trusted.
    """
    widths = jnp.asarray(BIN_WIDTHS, counts.dtype)
    pi0, pilot, pilot_converged = fit_pilot(*(counts,) if moved is None else moved)
    expected, limits = pi0 * widths + (1 - pi0) * pilot, pi0_limits(counts, BIN_EDGES, complete_to)
    counts = counts if moved is None else _impute(expected, moved)
    f, bandwidth, solution = msl_on_pilot_scale(counts, pi0, pilot)
    g, slopes = jax.vmap(decreasing_in_bins)(jnp.stack([pi0 * widths + (1 - pi0) * f, counts]))

    # The smooth fit moves toward Storey's pi0 and Grenander's slopes, by the pilot's misfit. That
    # evidence is noise as p moves, since Grenander's steps move along: it has no slope.
    misfit = pilot_misfit(*lax.stop_gradient((counts, slopes, expected, pi0)))
    pi0, storey = (jnp.maximum(x, limits.floor) for x in (pi0, pi0_of_flat_stretch(counts)))
    smooth, rough = (
        divide(x, jnp.maximum(y, x)) for x, y in ((pi0, g), (storey * counts.sum(), slopes))
    )
    pi0, lfdr = (x + misfit.clip(0, 1) * (y - x) for x, y in ((pi0, storey), (smooth, rough)))
    lfdr = jnp.concatenate([-lfdr[:1], lfdr, lfdr[-1:]])  # and so 0 at p = 0
    converged = pilot_converged & solution.converged
    return AdaptiveFit(
        pi0, lfdr, ramp(misfit, 1, 2), limits, bandwidth, jnp.asarray(solution.steps), converged
    )


def in_finer_detail(lfdr: Array, pi0: Array, weight: Array, in_cells: Array) -> Array:
    """What Grenander's estimate on the 8,192 cells adds to a fit's lfdr, at their edges."""
    slopes, level = (
        decreasing_density(in_cells, jnp.asarray(cells.WIDTHS, lfdr.dtype)),
        pi0 * in_cells.sum(),
    )
    rough = jnp.pad(divide(level, jnp.maximum(slopes, level)), (1, 0))
    return weight * (rough - cells.BIN_GRID.interpolate(lfdr, cells.CELL_GRID.nodes(lfdr.dtype)))


def _impute(expected: Array, moved: Bins) -> Array:
    """Spread the total of each bin that has moved as the pilot would."""
    at_moved = running_total(rebin(expected, moved.edges))
    through = interpolate(running_total(expected), at_moved, running_total(moved.counts))
    return jnp.maximum(jnp.diff(through), 0)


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
