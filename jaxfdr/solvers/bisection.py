"""The inverse of an increasing function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.solvers.arithmetic import divide, tangent_only
from jaxfdr.solvers.loops import repeat


def bisect(
    function: Callable[[Array], Array], y: Array, lowest: ArrayLike, highest: ArrayLike
) -> Array:
    """Each x at which the elementwise `function` is y, with its implicit derivative."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_low = function(middle) < y
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    start = jnp.zeros_like(y) + lowest, jnp.zeros_like(y) + highest
    x = lax.stop_gradient(repeat(halve, start, jnp.finfo(y.dtype).nmant + 4)[1])
    value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
    return x + tangent_only(divide(y - value, lax.stop_gradient(slope)))
