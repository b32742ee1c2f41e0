"""`pooled_lfdr`: from the families' fit to each test, for exact p-values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators.adaptive.adaptive_msl import adaptive_msl
from jaxfdr.estimators.base.sample import working_dtype
from jaxfdr.estimators.decisions import qvalue
from jaxfdr.estimators.pooling.bins import BINS, FAMILY_EDGES, places_of_cells
from jaxfdr.estimators.pooling.limits import within_proved_limits
from jaxfdr.estimators.pooling.posterior import fit_families
from jaxfdr.smoothing import cells


class PooledLfdr(NamedTuple):
    """What `pooled_lfdr` returns.

    Attributes:
        lfdr: Each test's probability of being null, given all the tests of its family.
        family_lfdr: Each family's probability of holding no real effect.
        correlation: The estimated correlation between two tests of a family.
        converged: Whether the fit of the families' prior converged.
    """

    lfdr: Array
    family_lfdr: Array
    correlation: Array
    converged: Array


@jit
def pooled_lfdr(p: ArrayLike) -> PooledLfdr:
    """The method of `fit(p, pool=True)` as a pure function, for exact, complete p-values.

    `p` has a row per family. NaN is a missing value, which also pads a short family. Any other
    value outside [0, 1] makes the whole answer NaN. It rests on counts, and has no useful gradient.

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
    cell, family = cells.cell_of(jnp.where(seen, p, 1)), jnp.arange(len(p))[:, None]
    bins = jnp.asarray(np.searchsorted(FAMILY_EDGES, cells.CENTRES) - 1)[cell]
    counts = jnp.zeros((len(p), BINS), p.dtype).at[family, bins].add(seen.astype(p.dtype))
    fit = fit_families(counts, jnp.asarray(FAMILY_EDGES, p.dtype), pi0)

    left, right, fraction = places_of_cells(FAMILY_EDGES)
    low, high = (fit.log_odds[family, jnp.asarray(side)[cell]] for side in (left, right))
    lfdr = jax.nn.sigmoid(low + jnp.asarray(fraction, p.dtype)[cell] * (high - low))
    least_q, scaled = jnp.nanmin(qvalue(p.ravel())), p * seen.sum(dtype=p.dtype)
    lfdr = within_proved_limits(lfdr, fit.log_e_value, least_q, scaled)
    family_lfdr = within_proved_limits(
        fit.family_lfdr, fit.log_e_value, least_q, jnp.nanmin(scaled, axis=1)
    )
    spoilt = 0 * pi0  # NaN if any value is no p-value
    return PooledLfdr(lfdr + spoilt, family_lfdr + spoilt, fit.correlation + spoilt, fit.converged)
