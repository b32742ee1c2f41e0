"""Sums by index that repeat exactly on any device."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_BITS_OF_A_COUNT = 15  # so many values share a copy of the bins, in a 32-bit sum


def histogram(index: Any, mass: Any, size: int) -> Any:
    """Sum `mass` by `index`, along its first axis. It takes JAX's arrays or NumPy's."""
    if isinstance(index, np.ndarray) and isinstance(mass, np.ndarray):
        return np.bincount(index, mass, size)
    if not jnp.issubdtype(mass.dtype, jnp.floating):
        return _added(index, mass, size, 1)[0]
    ways = (functools.partial(way, size=size) for way in (_in_floats, in_integers))
    return lax.platform_dependent(index, mass, cpu=next(ways), default=next(ways))


def _in_floats(index: Array, mass: Array, size: int) -> Array:
    """A CPU adds in order. A float32 sum stops growing at 2^24, so a long one goes in parts."""
    copies = 1 if mass.dtype == jnp.float64 else _copies(index)
    return _added(index, mass, size, copies).sum(axis=0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def in_integers(index: Array, mass: Array, size: int) -> Array:
    """An accelerator adds in any order, which changes a sum of floats. So this is in fixed point.

    Each mass is two digits, which hold 30 bits of the largest in float32, and 94 in float64.
    """
    integer, bits = jnp.dtype(f"i{mass.dtype.itemsize}"), 8 * mass.dtype.itemsize
    largest = own_largest = jnp.abs(mass).max(axis=0, keepdims=True)
    if size >= len(index):  # a bin of so few values may hold only tiny ones
        largest = jnp.zeros((size, *mass.shape[1:]), mass.dtype).at[index].max(jnp.abs(mass))
        own_largest = largest[index]
    digit = bits - _BITS_OF_A_COUNT - 2
    high, low = jnp.modf(jnp.ldexp(mass, digit - jnp.frexp(own_largest)[1]))[::-1]
    digits = jnp.stack([high, jnp.rint(low * 2.0**digit)], axis=-1).astype(integer)
    sums = _added(index, digits, size, _copies(index)).astype(mass.dtype).sum(axis=0)
    total = jnp.ldexp(sums[..., 0] + sums[..., 1] / 2.0**digit, jnp.frexp(largest)[1] - digit)
    return jnp.where(jnp.isfinite(mass).all(axis=0, keepdims=True), total, jnp.nan)


@in_integers.defjvp
def _is_linear(size: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return in_integers(*primals, size), _in_floats(primals[0], tangents[1], size)


def rows_of(table: Array, index: Array) -> Array:
    """`table[index]`, for a gradient that is part of an answer, and so must repeat too."""
    return _rows_of(table, index, len(table))


_rows_of = jax.custom_vjp(lambda table, index, size: table[index], nondiff_argnums=(2,))
_rows_of.defvjp(
    lambda table, index, size: (table[index], index),
    lambda size, index, x: (
        histogram(index.ravel(), x.reshape(-1, *x.shape[index.ndim :]), size),
        None,
    ),
)


def _copies(index: Array) -> int:
    return -(-len(index) // 2**_BITS_OF_A_COUNT)


def _added(index: Array, mass: Array, size: int, copies: int) -> Array:
    """Neighbours go to different copies of the bins, so that a GPU's threads seldom collide."""
    if copies > 1:
        index = index + size * (jnp.arange(len(index), dtype=jnp.int32) % copies)
    sums = jnp.zeros((copies * size, *mass.shape[1:]), mass.dtype)
    return sums.at[index].add(mass, mode="promise_in_bounds").reshape(copies, size, *mass.shape[1:])
