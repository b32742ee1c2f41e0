"""The model of Stephens (2017): an estimate is its true effect plus noise of a stated size.

The effects come from a mixture of normals. One with mean 0 and SD 0 is the null. All sizes are in
units of a typical standard error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.scipy.special import log_ndtr

from jaxfdr.solvers.arithmetic import dot

KNOTS = np.linspace(0, 1, 17)  # ranks of the standard error; between them the weights are linear
_LEAST_SELECTED = 1e-8  # no table is picked from more than 100 million tests


class Tests(NamedTuple):
    """Single tests, or the means of cells of like ones."""

    z: Array  # the estimate over its standard error
    se: Array
    rank: Array  # of the standard error among all tests', from 0 to 1


class Noise(NamedTuple):
    """How z varies about the effect, and which values could be in the table."""

    variances: Array  # of a mixture of normals; one of 1 if the standard errors are exact
    log_chances: Array
    # For a filtered table: how far below and above 0 a test had to be. A row for z, and one for
    # the estimate.
    gaps: Array | np.ndarray | None


class Prior(NamedTuple):
    """An entry per normal. Its mean and SD are multiplied by the standard error to its `power`."""

    means: Array
    sds: Array
    powers: Array
    weights: Array  # a column per knot

    def in_units_of(self, tests: Tests) -> tuple[Array, Array]:
        """The means and the variances, on the scale of z. The axes are test, normal and noise."""
        factor = jnp.exp(jnp.log(tests.se)[:, None] * (self.powers[None] - 1))
        return (self.means[None] * factor)[..., None], (self.sds[None] * factor)[..., None] ** 2

    def weights_of(self, tests: Tests) -> Array:
        return dot(_knot_weights(tests.rank), self.weights.T)


def _knot_weights(rank: Array) -> Array:
    distance = jnp.abs(rank[:, None] - jnp.asarray(KNOTS[None], rank.dtype))
    return jnp.maximum(1 - distance * (len(KNOTS) - 1), 0)


def log_densities(prior: Prior, tests: Tests, noise: Noise) -> Array:
    """Of each test's z under each normal, with each variance of the noise and times its chance.

    In a filtered table each normal's density is that among the tests of it that were kept.
    """
    mean, variance = prior.in_units_of(tests)
    variance, log_chances = variance + noise.variances[None, None], noise.log_chances[None, None]
    squares = (tests.z[:, None, None] - mean) ** 2 / variance
    logs = log_chances - (squares + jnp.log(2 * jnp.pi * variance)) / 2
    if noise.gaps is None:
        return logs
    gaps = jnp.maximum(noise.gaps[0, :, None], noise.gaps[1, :, None] / tests.se[None])
    beyond = (jnp.stack([-mean, mean]) - gaps[..., None, None]) / jnp.sqrt(variance)[None]
    kept = logsumexp(log_ndtr(beyond) + log_chances[None], axis=(0, 3))
    return logs - jnp.logaddexp(kept, np.log(_LEAST_SELECTED))[..., None]


def log_likelihoods(prior: Prior, tests: Tests, noise: Noise) -> Array:
    """Of each test's z under each normal."""
    logs = log_densities(prior, tests, noise)
    return logs[..., 0] if logs.shape[-1] == 1 else logsumexp(logs, axis=-1)
