"""Evenly spaced nodes: one quadrature rule, binning onto it and interpolation from it."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jaxfdr.solvers.compiler import take
from jaxfdr.solvers.counting import histogram


@dataclass(frozen=True)
class Grid:
    lower: float
    upper: float
    cells: int

    @property
    def step(self) -> float:
        return (self.upper - self.lower) / self.cells

    def nodes(self, dtype: DTypeLike) -> Array:
        return self.lower + self.step * jnp.arange(self.cells + 1, dtype=dtype)

    def widths(self, dtype: DTypeLike) -> Array:
        """The trapezoid rule's weights."""
        return jnp.full(self.cells + 1, self.step, dtype).at[:: self.cells].divide(2)

    def bin(self, t: Array, mass: Array) -> Array:
        """Share each mass between its two nearest nodes, keeping its mean position."""
        index, fraction = self.locate(t)
        parts = jnp.stack([mass * (1 - fraction), mass * fraction], axis=1)
        left, right = histogram(index, parts, self.cells).T
        return jnp.pad(left, (0, 1)) + jnp.pad(right, (1, 0))

    def interpolate(self, values: Array, t: Array) -> Array:
        index, fraction = self.locate(t)
        left, right = take(values[:-1], index), take(values[1:], index)
        return left + fraction * (right - left)

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The cell of each t, and how far across it t lies."""
        position = (t - self.lower) / self.step
        index = jnp.clip(position.astype(jnp.int32), 0, self.cells - 1)
        return index, position - index.astype(t.dtype)
