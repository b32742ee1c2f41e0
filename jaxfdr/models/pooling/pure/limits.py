"""The limits on the pooled lfdr that hold, whatever the model gets wrong."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.estimators.decisions import qvalue
from jaxfdr.models.pooling.pure import kinds
from jaxfdr.models.pooling.pure.kinds import BINS, in_bins, log_densities
from jaxfdr.solvers.arithmetic import divide, dot, interpolate

_SHIFTS = np.array([-2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 30])
_RANGES = abs(np.arange(BINS)[:, None] - np.arange(BINS)) <= 2  # about each bin
_STANDARD_ERRORS = 2


def shift_to_total(log_odds: Array, counts: Array, nulls: Array, correlation: Array) -> Array:
    """The least shift of each bin's log odds that ties the pooled lfdr to one fit to all tests.

    Whatever the families are like, and however their tests are correlated, a bin holds on average
    at most so many `nulls`. The lfdr of its tests must add up to that, within sampling error. So
    pooling only says which of those tests are the nulls.

    The shift is negative only as far as the tests are correlated. The model then counts too many
    nulls, since it trusts the wide nulls and not the narrow ones.
    """
    shifts, ranges = (jnp.asarray(x, counts.dtype) for x in (_SHIFTS, _RANGES))
    against = jnp.exp(-log_odds)
    in_bins = lax.map(lambda shift: jnp.sum(counts / (1 + against * jnp.exp(-shift)), 0), shifts)
    totals = dot(in_bins, ranges).T
    expected = jnp.minimum(dot(ranges, nulls), dot(ranges, counts.sum(axis=0)))
    error = _STANDARD_ERRORS * jnp.sqrt(lax.stop_gradient(expected)) + 1
    limits = jnp.stack([expected - error, expected + error], axis=1)
    least, most = jax.vmap(interpolate, (0, 0, None))(limits, totals, shifts).T
    return jnp.maximum(least, 0) + jnp.clip(most, -2 * correlation, 0)


def least_log_odds(log_odds: Array, counts: Array, in_blocks: Array) -> Array:
    """A family improves a test's odds at most by the factor 1 / ρ, the correlation `in_blocks`.

    A block of nulls that is high by chance, among weak effects, looks just like more effects. And
    the stand-ins do not count it, since a null moves with its block. With autoregressive noise of
    0.9 and effects of 2.5, the FDR at level 0.1 is 0.13 to 0.2 without this limit.
    """
    nulls, real = (jnp.sum(counts * jax.nn.sigmoid(x), axis=0) for x in (log_odds, -log_odds))
    # A bin without tests sets no limit, and one without effects a finite one.
    return (jnp.log((nulls + 1e-9) / (real + 1e-2)) + jnp.log(in_blocks + 1e-30))[None]


def log_e_value(counts: Array, edges: Array) -> Array:
    """If all tests are null, the e-value's mean is at most 1, however a family's tests depend.

    That holds for each test's likelihood ratio, which falls with p; for its mean over a family;
    and for the product over independent families, of which some share is taken to be active.
    """
    signal = kinds.fine().signals.sum(axis=0, keepdims=True)
    ratios = jnp.exp(log_densities(in_bins(signal / signal.sum(), edges), edges))
    gains = divide(dot(counts, ratios - 1), counts.sum(axis=1, keepdims=True))
    shares = jnp.asarray(0.5 ** np.arange(1, 17), counts.dtype)
    return jax.nn.logsumexp(jnp.log1p(gains * shares[None]).sum(axis=0)) - math.log(len(shares))


def family_q_values(counts: Array, edges: Array, least_p: Array) -> Array:
    """The Benjamini-Hochberg value of each family's own p, which is Simes's. NaN if it is empty.

    Summing a family's evidence would also sum any excess width that all the nulls share.
    """
    n, through = counts.sum(axis=1), jnp.cumsum(counts, axis=1)
    least = jnp.where(through > 0, divide(edges[None, 1:], through), 1).min(axis=1)
    simes = jnp.where(n > 0, jnp.minimum(n * jnp.minimum(least, least_p), 1), jnp.nan)
    return qvalue(simes)
