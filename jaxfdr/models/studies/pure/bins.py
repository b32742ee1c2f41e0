"""The bins in which each study's z-scores are counted.

Bin b holds the b-th interval of two-sided p with a negative z, and bin BINS + b that with a
positive one. Without signs, only the first BINS are used. The last bin is for a missing value.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, ndtri

from jaxfdr.estimators import gaussian
from jaxfdr.solvers.compiler import materialised

STUDY_Z = np.r_[np.inf, np.linspace(9, 6.5, 6), np.linspace(6, 0, 49)]
STUDY_EDGES = 2 * gaussian.cdf(-STUDY_Z)  # of p
BINS = len(STUDY_EDGES) - 1
MISSING = 2 * BINS


def z_edges(edges: Array) -> Array:
    """The |z| at these edges of p. A finite stand-in for infinity keeps differences finite."""
    return jnp.minimum(-ndtri(edges / 2), 100)


def probabilities(edges: Array, means: Array, sd: Array, signed: bool) -> Array:
    """Along a new last axis, each bin's probability for a normal z with each of these means."""
    limits = z_edges(edges).reshape(*[1] * means.ndim, -1)

    def on_side(mean: Array) -> Array:
        x = (limits - mean[..., None]) / sd
        # The survival function, less 1 where x is negative. Its differences are then accurate.
        tail = jnp.where(x < 0, -1, 1) * materialised(erfc(jnp.abs(x) * 0.5**0.5) / 2)
        return jnp.diff(tail) + jnp.diff((x < 0).astype(x.dtype))

    below, above = on_side(-means), on_side(means)
    sides = (below, above) if signed else (below + above, 0 * above)
    return jnp.concatenate([*sides, jnp.ones_like(above[..., :1])], axis=-1)


def mirrored(bins: Array, signed: bool) -> Array:
    """The bins of -z."""
    return jnp.where(bins == MISSING, MISSING, (bins + BINS) % MISSING) if signed else bins
