"""`pooled_lfdr`: from the families' fit to each test, for exact p-values."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.adaptive.adaptive_msl import adaptive_msl
from jaxfdr.estimators.base.sample import working_dtype
from jaxfdr.estimators.decisions import qvalue, running_fdr
from jaxfdr.models.pooling.pure.kinds import (
    BINS,
    FAMILY_EDGES,
    PLACE_EDGES,
    Places,
    places_of_cells,
)
from jaxfdr.models.pooling.pure.posterior import PooledRates, fit_counts
from jaxfdr.smoothing import cells
from jaxfdr.solvers.arithmetic import tangent_only
from jaxfdr.solvers.counting import histogram


@pytree
class PooledLfdr:
    """What `pooled_lfdr` returns.

    Attributes:
        lfdr: Each test's probability of being null, given all the tests of its family.
        family_lfdr: Each family's probability of holding no real effect.
        correlation: The estimated correlation between two tests of a family.
        converged: Whether the fits converged.
        fdr: The FDR of calling each test and all stronger ones. Make lists by it: it is the mean
            lfdr, raised to a count of the list's nulls.
        family_fdr: The same for the families. It is at least the adjusted p of Simes's test.
    """

    lfdr: Array
    family_lfdr: Array
    correlation: Array
    converged: Array
    fdr: Array
    family_fdr: Array


@jit
def pooled_lfdr(p: ArrayLike) -> PooledLfdr:
    """The method of `fit(p, pool=True)` as a pure function, for exact, complete p-values.

    `p` has a row per family. NaN is a missing value, which also pads a short family. Any other
    value outside [0, 1] makes the whole answer NaN. The gradient in p is as for `adaptive_msl`.

    >>> p = jax.random.uniform(jax.random.key(0), (100, 50))
    >>> pooled = jaxfdr.pooled_lfdr(p.at[:5].set(p[:5] ** 6))
    >>> int((pooled.family_lfdr < 0.1).sum())
    5
    """
    p = jnp.asarray(p)
    if p.ndim != 2 or p.size == 0:
        raise ValueError(f"p must be a 2-D array with a row per family, not of shape {p.shape}")
    p, seen = p.astype(working_dtype(p)), ~jnp.isnan(p)
    pi0 = adaptive_msl(p.ravel(), where=seen.ravel()).pi0
    given, p = p, jnp.where(seen, p, 1)
    cell, family = cells.cell_of(p), jnp.arange(len(p))[:, None]
    left, right, fraction, moved = _between_bins(p)
    bins = jnp.asarray(np.searchsorted(FAMILY_EDGES, cells.CENTRES) - 1)[cell]
    count = jax.vmap(lambda bins, mass: histogram(bins, mass, BINS))
    flow = moved * (seen & (fraction >= 0))
    counts = count(bins, seen.astype(p.dtype)) + count(right, flow) - count(left, flow)
    places = Places.between(PLACE_EDGES, FAMILY_EDGES)
    places = Places(*(jnp.asarray(x, p.dtype if x.dtype == float else jnp.int32) for x in places))
    least_p = p.min(axis=1)
    fit = fit_counts(counts, least_p, jnp.asarray(FAMILY_EDGES, p.dtype), places, pi0)

    low, high = (fit.log_odds[family, side] for side in (left, right))
    log_odds = low + (fraction + moved) * (high - low)
    weights, least_q = seen.ravel().astype(p.dtype), jnp.nanmin(qvalue(given.ravel()))
    rates = PooledRates.of(fit, log_odds.ravel(), weights, least_q, weights.sum())
    lfdr, floor = rates.of_tests(log_odds, p)
    lfdr = jnp.where(seen, lfdr, jnp.nan)
    fdr = jnp.maximum(running_fdr(lfdr.ravel()).reshape(p.shape), floor)
    family_lfdr, family_q = (rates.limited(x, least_p) for x in (fit.family_lfdr, fit.family_q))
    family_fdr = jnp.maximum(running_fdr(family_lfdr), family_q)
    spoilt = 0 * pi0  # NaN if any value is no p-value
    fields = lfdr + spoilt, family_lfdr + spoilt, fit.correlation + spoilt, fit.converged
    return PooledLfdr(*fields, fdr + spoilt, family_fdr + spoilt)


def _between_bins(p: Array) -> tuple[Array, Array, Array, Array]:
    """The bins on either side of each p, how far on it lies, and 0 with the slope of that."""
    left, right, fraction = places_of_cells(FAMILY_EDGES)
    cell = cells.cell_of(p)
    across, slope = (
        jnp.asarray(x, p.dtype)[cell] for x in (fraction, np.gradient(left + fraction))
    )
    sides = (jnp.asarray(x, jnp.int32)[cell] for x in (left, right))
    return next(sides), next(sides), across, slope * tangent_only(cells.position(p))
