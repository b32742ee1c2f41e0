"""The rule that ties the pooled lfdr to one fit to all tests.

Whatever the families are like, and however their tests are correlated, a range of p holds on
average at most pi0 n times its width in nulls. The lfdr of its tests must add up to that number,
within sampling error. So pooling only says which of those tests are the nulls.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.estimators.pooling.bins import BINS
from jaxfdr.solvers.arithmetic import dot, interpolate

_SHIFTS = np.array([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 30])
_RANGES = abs(np.arange(BINS)[:, None] - np.arange(BINS)) <= 2  # about each bin
_STANDARD_ERRORS = 2


def shift_to_total(log_odds: Array, counts: Array, nulls: Array, correlation: Array) -> Array:
    """The least shift of each bin's log odds that meets the rule. `nulls` are expected per bin.

    It is negative only as far as the tests are correlated. The model then counts too many nulls,
    since it trusts the wide nulls and not the narrow ones.
    """
    shifts, ranges = (jnp.asarray(x, counts.dtype) for x in (_SHIFTS, _RANGES))
    against = jnp.exp(-log_odds)
    in_bins = lax.map(lambda shift: jnp.sum(counts / (1 + against * jnp.exp(-shift)), 0), shifts)
    totals = dot(in_bins, ranges).T
    expected = jnp.minimum(dot(ranges, nulls), dot(ranges, counts.sum(axis=0)))
    error = _STANDARD_ERRORS * jnp.sqrt(expected) + 1
    limits = jnp.stack([expected - error, expected + error], axis=1)
    least, most = jax.vmap(interpolate, (0, 0, None))(limits, totals, shifts).T
    return jnp.maximum(least, 0) + jnp.clip(most, -2 * correlation, 0)
