"""Forms that XLA compiles to faster code than the plain ones."""

import re
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc
from jax.typing import ArrayLike


def fast_log(x: Array) -> Array:
    """log x to full precision, for x in the range of float32.

    On a CPU, XLA's float64 log takes one value at a time. Refining float32's is twice as fast.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    rough = jnp.log(jnp.asarray(lax.stop_gradient(x), jnp.float32)).astype(x.dtype)
    excess = x * jnp.exp(-rough) - 1
    return rough + excess - excess**2 / 2


def normal_cdf(z: ArrayLike) -> Array:
    """JAX's `ndtr` evaluates both erf and erfc, and takes four times as long."""
    return erfc(-(0.5**0.5) * jnp.asarray(z)) / 2


def materialised(table: Array) -> Array:
    """The same values. XLA would otherwise compute an entry anew each time that it is looked up.

    It fuses across its own barrier, but not across a scatter.
    """
    return table.at[np.zeros(2, np.int32)].add(0)


def after(x: Array, result: ArrayLike) -> Array:
    """x, once a positive `result` is known. XLA would start on x early, and hold both in memory.

    On a CPU, fresh pages of memory cost more than the arithmetic on them.
    """
    return x + jnp.any(jnp.asarray(result) < -1).astype(x.dtype)


def take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds")


def suits_threads(compiled: Any) -> bool:
    """A callback need not be safe in threads. LAPACK and the FFT wait for XLA's own threads, so two
    programs that call them at once can wait for ever.
    """
    return not re.search(r"custom_call_target| fft\(", compiled.as_text())
