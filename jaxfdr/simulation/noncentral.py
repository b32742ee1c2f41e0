"""The noncentral t, (noise + mu) / s, where df s² is chi-square.

Each quantity is an integral over log s by the trapezoid rule, on nodes that spread out from its
peak. So it holds for any mu and df, and has a gradient in both.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike

from jaxfdr.solvers.compiler import normal_cdf

_STEPS = np.arange(-24, 15) / 8
_NODES = np.stack([3 * np.sinh(_STEPS), np.cosh(_STEPS)], axis=1)  # in SDs, and their widths
_NODES_OF_A_TAIL = 256


def likelihood_ratio(r: Array, mu: ArrayLike, df: ArrayLike) -> Array:
    """Against mu = 0, at r = t / √(df + t²): exp(-mu² / 2) E exp(mu r y), for y ~ χ(df + 1)."""
    k = jnp.asarray(df + 1, r.dtype)

    def around(peak: Array) -> Array:
        sd = (peak**2 + k) ** -0.5

        def add(total: Array, node: Array) -> tuple[Array, None]:
            growth = jnp.expm1(sd * node[0])
            height = jnp.exp(k * (sd * node[0] - growth) - (peak * growth) ** 2 / 2)
            return total + node[1] * height, None

        return sd * lax.scan(add, 0 * sd, jnp.asarray(_NODES, r.dtype))[0]

    log_growth = jnp.arcsinh(mu * r / jnp.sqrt(4 * k))
    peak = jnp.sqrt(k) * jnp.exp(log_growth)
    at_peak = jnp.exp(k * log_growth + mu * (r * peak - mu) / 2)
    return at_peak * around(peak) / around(jnp.sqrt(k))


def tail(t: ArrayLike, mu: ArrayLike, df: ArrayLike) -> Array:
    """The chance that its size exceeds t."""

    def unscaled(t: Array, mu: Array, df: Array) -> Array:
        sd, squares = (2 * df) ** -0.5, df + t**2
        peak = (t * mu + jnp.hypot(t * mu, 2 * jnp.sqrt(df * squares))) / (2 * squares)
        centre, unit = jnp.log(jnp.minimum(peak, 1 + 6 * sd)), (2 * df + mu**2) ** -0.5
        ends = jnp.arcsinh(jnp.stack([-30 / df - 14 * sd, 8 * sd]) / unit)
        steps = jnp.linspace(ends[0], ends[1], _NODES_OF_A_TAIL)
        log_s, widths = lax.stop_gradient(
            (centre + unit * jnp.sinh(steps), unit * jnp.cosh(steps) * (ends[1] - ends[0]))
        )
        beyond = sum(normal_cdf(x - t * jnp.exp(log_s)) for x in (mu, -mu))
        return jnp.sum(widths * beyond * jnp.exp(df * (log_s - jnp.expm1(2 * log_s) / 2)))

    t, mu, df = jnp.broadcast_arrays(*(jnp.asarray(1.0 * x) for x in (t, jnp.abs(mu), df)))
    chance = jnp.vectorize(unscaled)(t, mu, df) / jnp.vectorize(unscaled)(0 * t, 0 * mu, df)
    return jnp.minimum(chance, 1)


@jax.custom_jvp
def central_tail(t: Array, df: Array) -> Array:
    """The same for mu = 0, to full precision. JAX's `betainc` has no gradient in df."""
    return betainc(df / 2, 0.5, df / (df + t**2))


@central_tail.defjvp
def _slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return central_tail(*primals), jax.jvp(lambda t, df: tail(t, 0, df), primals, tangents)[1]
