"""Standard errors that are themselves estimates, with so many degrees of freedom."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax
from jax.scipy.special import digamma, polygamma

from jaxfdr.solvers.loops import repeat

_NODES = np.linspace(-3.3, 5.5, 12)  # in SDs of the log variance


def student(df: Array) -> tuple[Array, Array]:
    """Student's t as a mixture of normals: their variances, and the logs of their chances.

    It is the trapezoid rule in the log variance, with steps that widen into the long right tail.
    """
    nodes = jnp.sqrt(2 / df) * jnp.asarray(_NODES, df.dtype)
    right = jnp.logaddexp(0, 4 * nodes - 4) / 4
    log_variance = nodes + 0.7 * right**2
    stretch = 1 + 1.4 * right * (1 - jnp.exp(-4 * right))
    log_density = -df / 2 * (log_variance + jnp.expm1(-log_variance))
    return jnp.exp(log_variance), log_softmax(log_density + jnp.log(stretch))


def variance_prior(mean: Array, variance: Array, n: Array, df: Array) -> tuple[Array, Array]:
    """The df and the scale of the true variances' inverse chi-square prior (Smyth, 2004).

    They come from the `mean` and the `variance` of the n logs of squared standard errors. The
    variance is raised by its standard error, since a prior that is too narrow makes false signs.
    """
    raised = (variance + polygamma(1, df / 2) / n) * (1 + jnp.sqrt(4 / n))
    excess = jnp.maximum(raised - polygamma(1, df / 2), 1e-3)

    def newton_step(half: Array) -> Array:  # on 1 / trigamma, which is nearly straight
        trigamma = polygamma(1, half)
        return half + trigamma * (1 - trigamma / excess) / polygamma(2, half)

    half = repeat(newton_step, 0.5 + 1 / excess, 12)
    bias = digamma(df / 2) - jnp.log(df / 2) - digamma(half) + jnp.log(half)
    return 2 * half, jnp.exp(mean - bias)
