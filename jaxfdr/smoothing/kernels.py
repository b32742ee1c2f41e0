"""Smoothing kernels. Compact ones live on [-1, 1]; the Gaussian has standard deviation 1."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr._options import choose
from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.grid import Grid

Function = Callable[[Array], Array]
_HALF = Grid(0.0, 1.0, 1024)  # on which a caller's kernel is held
_SHAPES: dict[str, Function] = {
    "triangular": lambda u: 1 - jnp.abs(u),
    "rectangular": lambda u: jnp.full_like(u, 0.5),
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "biweight": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "gaussian": lambda u: jnp.exp(-(u**2) / 2) / math.sqrt(2 * math.pi),
    "fourth_order": lambda u: 15 / 32 * (3 - 10 * u**2 + 7 * u**4),
}


@pytree
class Kernel:
    """A symmetric function K that integrates to 1: one of ours by name, or a table."""

    name: str | None = static()
    table: Array | None = None

    @classmethod
    def of(cls, kernel: str | Function, dtype: Any) -> "Kernel":
        """A function is averaged with its mirror image, and divided by its integral."""
        if not callable(kernel):
            return choose("kernel", kernel, KERNELS)
        # It may be written with either < 1 or <= 1.
        u = jnp.asarray(np.minimum(np.linspace(0, 1, _HALF.cells + 1), 1 - 1e-6), dtype)
        both = evaluated(kernel, u, "kernel") + evaluated(kernel, -u, "kernel")
        return cls(None, both / jnp.sum(2 * _HALF.widths(dtype) * both))

    @property
    def compact(self) -> bool:
        return self.name != "gaussian"

    def is_usable(self, signed_kernel_ok: bool) -> Array | bool:
        if self.table is not None:
            return jnp.all(jnp.isfinite(self.table) & ((self.table >= 0) | signed_kernel_ok))
        if self.name == "fourth_order" and not signed_kernel_ok:
            raise ValueError(
                "the fourth_order kernel takes negative values: it suits naive and rwk only"
            )
        return True

    def shape(self, u: Array) -> Array:
        if self.table is None:
            return _SHAPES[str(self.name)](u)
        return _HALF.interpolate(self.table.astype(u.dtype), jnp.minimum(jnp.abs(u), 1))

    def __call__(self, offset: Array, bandwidth: Array) -> Array:
        """K_h(offset) = K(offset / h) / h."""
        u = offset / bandwidth
        if not self.compact:
            return self.shape(u) / bandwidth
        return jnp.where(jnp.abs(u) <= 1, self.shape(u), 0) / bandwidth

    def on_grid(self, offset: Array, bandwidth: Array, step: float) -> Array:
        """K_h as a quadrature rule with this step should see it."""
        bandwidth = jnp.maximum(bandwidth, step)  # a narrower kernel could miss every node
        if self.name not in ("rectangular", None):
            return self(offset, bandwidth)
        # A node that straddles a jump at the end counts for the part of its cell that is covered.
        covered = jnp.clip((bandwidth - jnp.abs(offset)) / step + 0.5, 0, 1)
        jump = self.shape(jnp.ones_like(bandwidth))
        inside = jnp.where(jnp.abs(offset) < bandwidth, self.shape(offset / bandwidth) - jump, 0)
        return (inside + covered * jump) / bandwidth


KERNELS = {name: Kernel(name) for name in _SHAPES}


def evaluated(function: Function, x: Array, name: str = "density") -> Array:
    values: Any = function(x)
    if jnp.shape(values) != x.shape:
        raise ValueError(
            f"the {name} must give one value for each point: for shape {x.shape} it gave "
            f"{jnp.shape(values)}"
        )
    return jnp.asarray(values, x.dtype)
