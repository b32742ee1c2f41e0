"""The model of Stephens (2017): an estimate is its true effect plus noise of a stated size.

The effects come from a mixture of normals. The first has mean 0 and SD 0, and is the null. All
sizes are in units of a typical standard error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import log_softmax, logsumexp
from jax.scipy.special import log_ndtr

from jaxfdr.estimators.student import NORMAL_FROM
from jaxfdr.solvers.loops import only_if

MOST_RUN = 1e8  # tests that a filtered table may have been picked from
_VARIANCE_NODES = np.linspace(-3.3, 5.5, 12)  # in SDs of the log variance


class Observed(NamedTuple):
    """Single tests, or the means of cells of like ones."""

    z: Array  # the estimate over its standard error
    se: Array
    df: Array | None = None  # None if the standard errors are exact
    gaps: Array | None = None  # in a filtered table: how far below and above 0 each z had to be
    kept: Array | float = 1 / MOST_RUN  # and the least share of all tests that it can hold


class Normals(NamedTuple):
    """Their means and SDs are multiplied by a test's standard error to the `power`."""

    means: Array
    sds: Array
    power: Array

    def in_units_of(self, tests: Observed) -> tuple[Array, Array]:
        """The means and the variances, on the scale of z. The axes are test, noise and normal.

        The normals come last because XLA is slow over a short last axis, and the noise's may be 1.
        """
        factor = tests.se[:, None, None] ** (self.power - 1)
        return self.means[None, None] * factor, (self.sds[None, None] * factor) ** 2


def noise_of(tests: Observed) -> tuple[Array, Array]:
    """Student's t as a mixture of normals: their variances, and the logs of their chances.

    It is the trapezoid rule in the log variance, with steps that widen into the long right tail.
    """
    if tests.df is None:
        return jnp.ones((1, 1, 1), tests.z.dtype), jnp.zeros((1, 1, 1), tests.z.dtype)
    df = jnp.minimum(tests.df, NORMAL_FROM)[:, None]
    nodes = jnp.sqrt(2 / df) * jnp.asarray(_VARIANCE_NODES[None], df.dtype)
    right = jnp.logaddexp(0, 4 * nodes - 4) / 4
    log_variance = nodes + 0.7 * right**2
    stretch = 1 + 1.4 * right * (1 - jnp.exp(-4 * right))
    log_density = -df / 2 * (log_variance + jnp.expm1(-log_variance))
    return jnp.exp(log_variance)[..., None], log_softmax(log_density + jnp.log(stretch))[..., None]


def densities(normals: Normals, tests: Observed) -> tuple[Array, Array]:
    """Of each test's z under each normal, with each variance of the noise and times its chance.

    They are relative to a factor for each test, whose log comes second. In a filtered table each
    normal's density is that among the tests of it that were kept. A normal of which too few
    would be kept to fill the table counts for less.
    """
    (mean, variance), (noise, log_chances) = normals.in_units_of(tests), noise_of(tests)
    precision = 1 / (variance + noise)
    logs = log_chances - (tests.z[:, None, None] - mean) ** 2 * precision / 2
    if tests.gaps is not None:
        arguments = mean, precision, log_chances, tests.gaps, jnp.asarray(tests.kept)
        logs -= only_if(jnp.any(tests.gaps > 0), _log_share_kept, *arguments)[:, None]
    top = lax.stop_gradient(logs).max(axis=(1, 2), keepdims=True)  # it cancels
    # A product of three must not underflow.
    relative = jnp.exp(jnp.maximum(logs - top, np.log(jnp.finfo(logs.dtype).tiny) / 3))
    return relative * jnp.sqrt(precision / (2 * jnp.pi)), top[:, 0, 0]


def _log_share_kept(
    mean: Array, precision: Array, log_chances: Array, gaps: Array, least: Array
) -> Array:
    beyond = jnp.stack([-mean, mean]) - gaps.T[..., None, None]
    kept = logsumexp(log_ndtr(beyond * jnp.sqrt(precision)[None]) + log_chances[None], (0, 2))
    return jnp.logaddexp(kept, jnp.log(least))
