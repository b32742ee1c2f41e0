"""The default method of `fit`: msl on the scale of a pilot mixture, made monotone."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.adaptive.lfdr_curve import LfdrCurve, implied_density, refine
from jaxfdr.estimators.adaptive.misfit import pi0_of_flat_stretch, pilot_misfit
from jaxfdr.estimators.adaptive.pilot import fit_mixture
from jaxfdr.estimators.adaptive.pilot_scale import msl_on_pilot_scale
from jaxfdr.estimators.adaptive.shapes import BIN_EDGES, BIN_WIDTHS, Bins, rebin
from jaxfdr.estimators.base.estimate import Estimate, Solution, assemble
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.pi0_limits import Pi0Limits, pi0_limits
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.cells import MERGED
from jaxfdr.smoothing.monotone import decreasing_density
from jaxfdr.solvers.arithmetic import divide, interpolate, running_total


@pytree
class SmoothFit:
    pi0: Array
    lfdr: Array  # at the centre of each of the 256 bins; it may exceed 1
    limits: Pi0Limits
    bandwidth: Array
    steps: Array
    converged: Array
    misfit: Array  # of the smooth shapes, from 0 to 1: the weight that Grenander's estimate gets
    storey_pi0: Array  # which needs no shapes
    counts: Array  # in the standard bins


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
    counted = cells.count_moving_cells(sample.values, sample.counts)
    fit, pi0, table = fit_cells(counted)
    lfdr = LfdrCurve.of(table, sample.values, sample.counts, counted)
    f = implied_density(table, pi0, counted)
    return assemble(
        sample, pi0, fit.bandwidth, Solution(f, None, fit.steps, fit.converged, lfdr=lfdr)
    )


def fit_smooth(counts: Array, moved: Bins | None = None) -> SmoothFit:
    """Fit the counts of the 256 bins.

    Where the `moved` bins differ from the standard ones, only their totals are trusted.
    """
    widths = jnp.asarray(BIN_WIDTHS, counts.dtype)
    if moved is None:
        pi0, pilot, pilot_converged = fit_mixture(counts)
    else:
        pi0, pilot, pilot_converged = fit_mixture(
            jnp.asarray(moved.counts), jnp.asarray(moved.edges)
        )
    expected, limits = pi0 * widths + (1 - pi0) * pilot, pi0_limits(counts, BIN_EDGES)
    if moved is not None:
        counts = _impute(expected, moved)
    f, bandwidth, solution = msl_on_pilot_scale(counts, pi0, pilot)
    masses = jnp.stack([pi0 * widths + (1 - pi0) * f, counts])
    g, slopes = jax.vmap(decreasing_density, (0, None))(masses, widths)  # together, to compile once
    # The evidence is noise as p moves, since Grenander's steps move along: it has no slope.
    misfit = pilot_misfit(*lax.stop_gradient((counts, slopes, expected, pi0)))
    pi0 = jnp.maximum(pi0, limits.floor)
    storey_pi0 = jnp.maximum(pi0_of_flat_stretch(counts), limits.floor)
    converged = pilot_converged & solution.converged
    steps = jnp.asarray(solution.steps)
    return SmoothFit(
        pi0, divide(pi0, g), limits, bandwidth, steps, converged, misfit, storey_pi0, counts
    )


def fit_cells(counts: Array) -> tuple[SmoothFit, Array, Array]:
    """From the 8,192 cells' counts: the smooth fit, pi0, and the lfdr at their upper edges."""
    fit, widths = fit_smooth(merge(counts)), jnp.asarray(cells.WIDTHS, counts.dtype)
    slopes = decreasing_density(counts, widths, needed=fit.misfit > 0)
    return fit, *blend_with_grenander(fit, refine(fit.lfdr), slopes)


def blend_with_grenander(fit: SmoothFit, lfdr: Any, slopes: Any) -> tuple[Any, Any]:
    """Move the smooth pi0 and lfdr toward Storey's and Grenander's, by the pilot's misfit.

    The `slopes` are Grenander's, in tests per unit of p. It takes JAX's arrays or NumPy's.
    """
    xp, misfit, level = lfdr.__array_namespace__(), fit.misfit, fit.storey_pi0 * fit.counts.sum()
    rough = xp.where(slopes > level, level / xp.where(slopes > level, slopes, 1), 1)
    return (1 - misfit) * fit.pi0 + misfit * fit.storey_pi0, (1 - misfit) * lfdr + misfit * rough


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
