"""The order of values in [0, 2). On a CPU, XLA sorts bare integers five times as fast as pairs."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.compiler import take
from jaxfdr.solvers.loops import only_if, varying_like


def as_bits(values: Array) -> Array:
    """Integers in the same order as these floats, which must not be negative."""
    return lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(values)), f"i{values.dtype.itemsize}")


def order_of(values: Array) -> Array:
    """Their stable `argsort`."""

    def by_pairs(bits: Array) -> Array:
        return varying_like(jnp.argsort(bits).astype(jnp.int32), bits)

    return lax.platform_dependent(as_bits(values), cpu=_by_digits, default=by_pairs)


def _by_digits(bits: Array) -> Array:
    """A radix sort. Each digit is packed into one word, with the value's place in the last bits."""
    word, for_place = jax.dtypes.canonicalize_dtype(jnp.uint64), len(bits).bit_length()
    room = 8 * word.itemsize - for_place
    shifts = [max(x, 0) for x in range(8 * bits.dtype.itemsize - 2 - room, -room, -room)][::-1]

    def by_digit(bits: Array, shift: int) -> Array:
        packed = (bits >> shift).astype(word) << for_place | jnp.arange(len(bits), dtype=word)
        return (lax.sort(packed, is_stable=False) & (2**for_place - 1)).astype(jnp.int32)

    def by_all(bits: Array) -> Array:
        order = by_digit(bits, shifts[0])
        for shift in shifts[1:]:
            order = take(order, by_digit(take(bits, order), shift))
        return order

    if len(shifts) == 1 or room < 2 * for_place + 16:
        return by_all(bits)
    # So few values nearly always differ in their first digit, or not at all.
    order = by_digit(bits, shifts[-1])
    is_wrong = jnp.any(jnp.diff(take(bits, order)) < 0)
    return jnp.where(is_wrong, only_if(is_wrong, by_all, bits), order)
