"""The default method of `fit`: msl on the scale of a pilot mixture, made monotone."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators import smoothed_likelihood
from jaxfdr.estimators.estimate import Estimate, Solution, assemble
from jaxfdr.estimators.lfdr_curve import LfdrCurve, implied_density
from jaxfdr.estimators.mixture import fit_mixture
from jaxfdr.estimators.pi0_limits import pi0_floor, storey_curve
from jaxfdr.estimators.problem import Problem
from jaxfdr.estimators.sample import Sample
from jaxfdr.estimators.shapes import BIN_EDGES, Bins, rebin
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.binned import BinnedSmoother
from jaxfdr.smoothing.cells import MERGED
from jaxfdr.smoothing.convolution import Convolution
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS
from jaxfdr.smoothing.monotone import decreasing_density
from jaxfdr.solvers.arithmetic import divide, dot, interpolate, running_total

_WIDTHS = np.diff(BIN_EDGES)
_CENTRES = BIN_EDGES[:-1] + _WIDTHS / 2
_PILOT_GRID = Grid(0.0, 1.0, 64)
_BANDWIDTH_FACTOR = 0.7
_FULL_DOUBT = 5.0  # log-likelihood beyond chance at which the pilot is given up
_NEGLIGIBLE_LFDR = 0.01
_STANDARD_ERRORS = 4.0  # the bound must hold for every λ at once


@pytree
class CellFit:
    """`lfdr` is given at the upper edge of each of the 8,192 cells."""

    pi0: Array
    lfdr: Array
    bandwidth: Array
    steps: Array
    converged: Array
    doubt: Array  # in the smooth shapes, from 0 to 1
    counts: Array  # in the standard bins


@jit
def adaptive_msl(
    p: ArrayLike, *, where: ArrayLike | None = None, counts: ArrayLike | None = None
) -> Estimate:
    """The method behind `fit`'s defaults as a pure function, without its checks and repairs.

    A mixture of the uniform and smooth decreasing shapes gives pi0 and a first f. msl then runs
    on the scale where that f is flat, and its g is projected onto the decreasing densities. If
    the data reject the smooth shapes, the answer passes over to the Grenander estimator. pi0
    stays above a floor that holds for any valid p-values. The lfdr rises with p. Below the second
    smallest p, `density` is flat, but `lfdr_at` falls on.

    The fit rests on counts, so it moves in small steps as p does. Its gradient is the slope
    through those steps, and matches a difference taken over about 0.01 in z.

    >>> p = jax.random.uniform(jax.random.key(0), (5000,))
    >>> bool(jaxfdr.adaptive_msl(p).pi0 > 0.95)
    True
    """
    sample = Sample.of(p, where, counts)
    counted = cells.count_moving_cells(sample.values, sample.counts)
    fit = fit_cells(counted)
    f = implied_density(fit.lfdr, fit.pi0, counted)
    solution = Solution(f, None, fit.steps, fit.converged, lfdr=LfdrCurve(fit.lfdr))
    return assemble(sample, fit.pi0, fit.bandwidth, solution)


def fit_cells(counts: Array) -> CellFit:
    """Fit the counts of the 8,192 cells."""
    return hand_over(fit_smooth(merge(counts)), counts)


def fit_smooth(counts: Array, moved: Bins | None = None) -> CellFit:
    """Fit the counts of the 256 bins.

    Where the `moved` bins differ from the standard ones, only their totals are trusted.
    """
    widths = jnp.asarray(_WIDTHS, counts.dtype)
    if moved is None:
        pi0, pilot, pilot_converged = fit_mixture(counts)
    else:
        pi0, pilot, pilot_converged = fit_mixture(
            jnp.asarray(moved.counts), jnp.asarray(moved.edges)
        )
    expected, floor = pi0 * widths + (1 - pi0) * pilot, pi0_floor(counts, BIN_EDGES)
    if moved is not None:
        counts = _impute(expected, moved)
    f, bandwidth, solution = _msl_on_pilot_scale(counts, pi0, pilot)
    g = decreasing_density(pi0 * widths + (1 - pi0) * f, widths)
    # The evidence is noise as p moves, since Grenander's steps move along: it has no slope.
    doubt = _doubt(*lax.stop_gradient((counts, expected, pi0)))
    pi0 = jnp.maximum(pi0, floor)
    lfdr = _refine(divide(pi0, g))
    converged = pilot_converged & solution.converged
    steps = jnp.asarray(solution.steps)
    return CellFit(pi0, jnp.minimum(lfdr, 1), bandwidth, steps, converged, doubt, counts)


def hand_over(fit: CellFit, counts: Array, moved: Bins | None = None) -> CellFit:
    """Pass over to Storey's pi0 and Grenander's estimate from the cells, as far as in doubt."""
    doubt, widths = fit.doubt, jnp.asarray(cells.WIDTHS, counts.dtype)
    if moved is not None:
        in_place = moved.edges == jnp.asarray(BIN_EDGES, counts.dtype)
        spread = jnp.repeat(fit.counts / jnp.asarray(_WIDTHS, counts.dtype), MERGED) * widths
        counts = jnp.where(jnp.repeat(in_place[:-1] & in_place[1:], MERGED), counts, spread)
    pi0 = _flat_stretch(merge(counts))
    g = decreasing_density(counts / counts.sum(), widths, needed=doubt > 0)
    lfdr = divide(pi0, jnp.maximum(g, pi0))
    return replace(
        fit, pi0=(1 - doubt) * fit.pi0 + doubt * pi0, lfdr=(1 - doubt) * fit.lfdr + doubt * lfdr
    )


def merge(counts: Any) -> Any:
    """From the cells to the bins."""
    return counts.reshape(*counts.shape[:-1], -1, MERGED).sum(axis=-1)


def _impute(expected: Array, moved: Bins) -> Array:
    """Spread the total of each bin that has moved as the pilot would."""
    at_moved = running_total(rebin(expected, jnp.asarray(moved.edges)))
    through = interpolate(
        running_total(expected), at_moved, running_total(jnp.asarray(moved.counts))
    )
    return jnp.maximum(jnp.diff(through), 0)


def _msl_on_pilot_scale(counts: Array, pi0: Array, pilot: Array) -> tuple[Array, Array, Solution]:
    """Run msl on t = F_pilot(p); return each cell's probability under its f.

    There f is nearly flat, so a wide kernel adds little bias. The kernel reflects at 0 and 1,
    because the paper's renormalised kernel would bend even a flat f at the ends.
    """
    grid, dtype = _PILOT_GRID, counts.dtype
    t = running_total(pilot)
    centres = jnp.clip(t[:-1] + pilot / 2, 0, 1)
    between_nodes = grid.nodes(dtype)[:-1] + grid.step / 2

    # Each node takes the part of each bin that lies nearest to it.
    below = jnp.clip(divide(between_nodes[:, None] - t[None, :-1], pilot[None]), 0, 1)
    to_nodes = partial(dot, jnp.diff(below, axis=0, prepend=0, append=1))

    bandwidth = _BANDWIDTH_FACTOR * jnp.maximum((1 - pi0) * counts.sum(), 10) ** -0.2
    convolve = Convolution.of(grid, KERNELS["gaussian"], bandwidth, reflect=True)
    problem = Problem.at_points(
        BinnedSmoother(centres, bandwidth, convolve, grid),
        pi0,
        null=to_nodes(jnp.asarray(_WIDTHS, dtype)) / grid.widths(dtype),
        counts=to_nodes(counts),
        signal=jnp.zeros_like(grid.nodes(dtype)),
    )
    solution = smoothed_likelihood.solve(problem, jnp.ones_like(problem.counts), None, 2_000, False)
    f = pilot * jnp.maximum(solution.curve(centres), 0)
    return f / f.sum(), bandwidth, solution


def _refine(lfdr: Array) -> Array:
    """From the merged cells' centres to the fine cells' upper edges, linearly on a log-log plot."""
    position = np.interp(np.log(cells.EDGES[1:]), np.log(_CENTRES), np.arange(len(_CENTRES)))
    last = len(_CENTRES) - 1
    log_lfdr = Grid(0, last, last).interpolate(jnp.log(lfdr), jnp.asarray(position, lfdr.dtype))
    # Far out, the lfdr falls about as fast as p does.
    return jnp.exp(log_lfdr) * jnp.asarray(np.minimum(cells.EDGES[1:] / _CENTRES[0], 1), lfdr.dtype)


def _doubt(counts: Array, expected: Array, pi0: Array) -> Array:
    """0 if the pilot fits, rising to 1 as the Grenander estimate beats it by more than chance.

    As in AIC, each of that estimate's steps is allowed one unit of gain. Cells whose lfdr is
    near 0 either way have no say.
    """
    widths = jnp.asarray(_WIDTHS, counts.dtype)
    slopes = decreasing_density(counts, widths)
    rough, smooth = slopes * widths, counts.sum() * expected
    matters = pi0 * widths > _NEGLIGIBLE_LFDR * expected
    ratio = divide(jnp.where(rough > 0, rough, smooth), smooth)
    gain = jnp.sum(counts * jnp.log(ratio) - (rough - smooth), where=matters)
    steps = jnp.sum((jnp.diff(slopes) < 0) & matters[1:], dtype=counts.dtype)
    return jnp.clip((gain - steps) / _FULL_DOUBT, 0, 1)


def _flat_stretch(counts: Array) -> Array:
    """Storey's pi0(λ), averaged over the λ where its upper bound is near its lowest."""
    n, (lambdas, pi0) = counts.sum(), storey_curve(counts, BIN_EDGES)
    pi0 = (n * pi0 + 1 / (1 - lambdas)) / (n + 1)  # one made-up test on the right keeps it above 0
    bound = pi0 * jnp.sqrt(n) + _STANDARD_ERRORS * jnp.sqrt(lambdas / (1 - lambdas))
    return jnp.minimum(jnp.sum(nn.softmax(-4 * bound) * pi0), 1)
