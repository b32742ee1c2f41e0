"""The likelihood of many families under many shapes, which is one matrix product."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.adaptive.shapes import rebin
from jaxfdr.estimators.pooling.bins import FAMILY_EDGES, FAMILY_WIDTHS

# As evidence of correlation, a larger family counts for this many tests. At this size the
# differences between neighbouring shapes are about one unit of log-likelihood.
MOST_TESTS = 200


def in_bins(shapes: np.ndarray, edges: Array) -> Array:
    """In the bins with these edges, and never 0."""
    return jnp.maximum(rebin(shapes, edges, FAMILY_EDGES), 1e-20)


def log_densities(shapes: Array, edges: Array) -> Array:
    """Against the uniform, so that the sums stay small enough for float32. A column per shape."""
    return jnp.log(shapes / in_bins(FAMILY_WIDTHS[None], edges)).T


def relative(logs: Array) -> Array:
    """From log-likelihoods to likelihoods, with a row per family whose largest entry is 1."""
    # What is under e to the -60 has no weight, and its products would be subnormal.
    return jnp.exp(jnp.maximum(logs - logs.max(axis=1, keepdims=True), -60))
