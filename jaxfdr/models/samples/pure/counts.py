"""Read counts as logs with weights, so that a sample's depth is not taken for an effect.

The log of a small count is biased, and more so in a shallow sample. So each count is replaced by
its expected log, had the sample been thinned to the depth of the shallowest. Thinning gives a null
feature one distribution in all samples, whatever its dispersion. So its mean is the same in all.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.models.samples.pure.least_squares import LeastSquares
from jaxfdr.solvers.arithmetic import divide

FEWEST_READS = 10  # in all samples together; ten against none is the first split with p < 0.002
# Frullani's integral gives log x as that of (exp(-t) - exp(-t x)) over log t, and its expectation
# from a generating function. At this step the trapezoid rule is exact to 1e-8, for x up to 1e10.
_STEP = 0.5
_T = np.exp(np.arange(-40, 4.5, _STEP))[None]
_NODES, _LAST_NODE = 1024, math.log1p(1e10)  # of log(1 + count)
_LEAST_DISPERSION, _FOR_DISPERSION = 1e-3, 1024


class Reads(NamedTuple):
    depths: Array  # over the least
    table: Array  # their `thinned_logs`
    dispersion: Array  # the typical variance of a natural log, beyond Poisson's

    @classmethod
    def of(cls, counts: Array, depths: Array, model: LeastSquares) -> Self:
        """The dispersion only sets the weights, and the most abundant features give it."""
        depths = jnp.maximum(depths / depths.min(), 1)  # a compiled division can fall short of 1
        top = lax.top_k(jnp.nan_to_num(counts.sum(axis=1)), min(len(counts), _FOR_DISPERSION))[1]
        logs = jnp.log((counts[top] + 0.5) / depths[None])
        excess = jnp.sum(model.solve(logs)[1] ** 2, axis=1) / model.df
        excess -= jnp.mean(1 / depths) / jnp.exp(logs.mean(axis=1))
        typical = jnp.nanmedian(jnp.where(counts[top].sum(axis=1) >= FEWEST_READS, excess, jnp.nan))
        return cls(depths, thinned_logs(depths), jnp.fmax(typical, _LEAST_DISPERSION))

    def as_logs(self, counts: Array) -> tuple[Array, Array, Array]:
        """The logs; their weights, as in voom (Law et al., 2014); and their slope in a true log2.

        The half that is added to a small count flattens its log.
        """
        varies = jnp.nanmax(counts, axis=1) > jnp.nanmin(counts, axis=1)
        observed, counts, depths = ~jnp.isnan(counts), jnp.nan_to_num(counts), self.depths[None]
        place, sample = (
            jnp.log1p(counts) * ((_NODES - 1) / _LAST_NODE),
            jnp.arange(depths.size)[None],
        )
        node = jnp.clip(place.astype(jnp.int32), 0, _NODES - 2)
        low, high = self.table[sample, node], self.table[sample, node + 1]
        mean = divide(counts.sum(axis=1), jnp.sum(observed * depths, axis=1))[:, None]
        observed &= (varies & (counts.sum(axis=1) >= FEWEST_READS))[:, None]
        lost = -mean * np.expm1(-_T).astype(mean.dtype)
        slope = _STEP * jnp.sum(lost * jnp.exp(-lost - _T.astype(mean.dtype) / 2), axis=1)
        weights = observed * depths / (1 + self.dispersion * mean * depths)
        return low + (place - node) * (high - low), weights, slope


def thinned_logs(depths: Array) -> Array:
    """For each sample and node, the mean of log2(1/2 + Binomial(count, 1 / depth))."""
    t = jnp.asarray(_T, depths.dtype)
    counts = jnp.expm1(jnp.linspace(0, _LAST_NODE, _NODES, dtype=t.dtype))[:, None]

    def of_sample(depth: Array) -> Array:
        log_per_read = jnp.maximum(jnp.log1p(jnp.expm1(-t) / depth), -t)
        terms = jnp.exp(-t) - jnp.exp(counts * log_per_read - t / 2)
        return terms.sum(axis=1) * (_STEP / math.log(2))

    return lax.map(of_sample, depths)
