"""The exact smoother: kernel sums over the observations themselves, a block of rows at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.bandwidth import silverman_exact
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Kernel
from jaxfdr.smoothing.scales import Scale

_BLOCK_ENTRIES = 2**18
QUADRATURE_CELLS = 2048


def _kernel_sum(kernel: Callable[[Array], Array], at: Array, centres: Array, mass: Array) -> Array:
    @jax.checkpoint  # or the backward pass would keep every block
    def row(x: Array) -> Array:
        return jnp.sum(mass * kernel(x - centres))

    rows = max(1, min(at.size, _BLOCK_ENTRIES // len(centres)))
    padded = jnp.pad(at.ravel(), (0, -at.size % rows)).reshape(-1, rows)
    return lax.map(jax.vmap(row), padded).ravel()[: at.size].reshape(at.shape)


@pytree
class KernelCurve:
    centres: Array
    mass: Array
    bandwidth: Array
    kernel: Kernel

    def __call__(self, t: Array) -> Array:
        return _kernel_sum(lambda d: self.kernel(d, self.bandwidth), t, self.centres, self.mass)


@pytree
class ExactSmoother:
    points: Array
    bandwidth: Array
    kernel: Kernel
    grid: Grid = static()

    @classmethod
    def of(
        cls, t: Array, counts: Array, scale: Scale, kernel: Kernel, bandwidth: Array | None
    ) -> Self:
        if bandwidth is None:
            bandwidth = silverman_exact(t, counts, scale.null_sd)
        return cls(t, bandwidth, kernel, replace(scale.grid, cells=QUADRATURE_CELLS))

    @property
    def widths(self) -> Array:
        return self.grid.widths(self.points.dtype)

    @property
    def peak(self) -> Array:
        return self.kernel(jnp.zeros_like(self.bandwidth), self.bandwidth)

    def placement(self) -> tuple[Array, Array]:
        return jnp.arange(len(self.points))[None], jnp.ones_like(self.points)[None]

    def collect(self, mass: Array) -> Array:
        return mass

    def restore(self, values: Array) -> Array:
        return values

    def to_points(self, mass: Array) -> Array:
        return self.curve(mass)(self.points)

    def to_nodes(self, mass: Array) -> Array:
        return _kernel_sum(self._on_grid, self.grid.nodes(mass.dtype), self.points, mass)

    def from_nodes(self, v: Array) -> Array:
        return _kernel_sum(self._on_grid, self.points, self.grid.nodes(v.dtype), self.widths * v)

    def curve(self, mass: Array) -> KernelCurve:
        return KernelCurve(self.points, mass, self.bandwidth, self.kernel)

    def _on_grid(self, offset: Array) -> Array:
        return self.kernel.on_grid(offset, self.bandwidth, self.grid.step)
