"""Small numerical helpers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def divide(a: Array, b: Array) -> Array:
    """a / b, or 0 where b is 0, with a finite gradient."""
    return jnp.where(b == 0, 0, _quotient(*jnp.broadcast_arrays(a, jnp.where(b == 0, 1, b))))


@jax.custom_jvp
def _quotient(a: Array, b: Array) -> Array:
    return a / b


@_quotient.defjvp
def _quotient_derivative(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """JAX's own rule squares b, which float32 cannot hold for a density near p = 1e-20."""
    quotient = _quotient(*primals)
    return quotient, tangents[0] / primals[1] - quotient * (tangents[1] / primals[1])


@jax.custom_jvp
def tangent_only(x: Array) -> Array:
    """0, with the derivative of x. Added to a count, it says how that would move if smoothed."""
    return jnp.where(False, x, 0)  # plain zeros would lack the batch axis that their tangent has


tangent_only.defjvps(lambda tangent, _, __: tangent)


def order_statistic(values: Any, among: Any, rank: Any) -> Any:
    """Of the values that are marked `among`, counting from 0. It takes JAX's arrays or NumPy's."""
    if isinstance(values, np.ndarray):
        return np.partition(values[among], rank)[rank] if among.any() else np.inf
    return jnp.sort(jnp.where(among, values, jnp.inf))[rank]


def least_from_here(x: Any) -> Any:
    """Along the last axis. It takes JAX's arrays or NumPy's."""
    if isinstance(x, np.ndarray):
        return np.minimum.accumulate(x[..., ::-1], axis=-1)[..., ::-1]
    return lax.cummin(x, x.ndim - 1, reverse=True)


def dot(a: Array, b: Array) -> Array:
    """Accelerators would otherwise multiply in half precision."""
    return jnp.matmul(a, b, precision="highest")


def running_total(mass: Array) -> Array:
    """From 0, along the last axis. For a short one: a product compiles far faster than a scan."""
    size = mass.shape[-1]
    return dot(mass, jnp.asarray(np.triu(np.ones((size, size + 1)), 1), mass.dtype))


def interpolate(x: Array, known_x: Array, known_y: Array) -> Array:
    """`jnp.interp` for a short table, without the search that is slow to compile."""
    passed = jnp.clip(divide(x[:, None] - known_x[None, :-1], jnp.diff(known_x)[None]), 0, 1)
    passed = jnp.where(x[:, None] >= known_x[None, 1:], 1, passed)
    return known_y[0] + dot(passed, jnp.diff(known_y))


def ramp(x: Any, start: Any, full: Any) -> Any:
    """0 up to `start`, 1 from `full` on, and linear between. `full` may lie below `start`."""
    xp = jnp if isinstance(x, Array) else np
    return xp.minimum(xp.maximum((x - start) / (full - start), 0.0), 1.0)  # np.clip is slow to call
