"""The default smoother: bin once, then work on the grid whatever n is."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.bandwidth import silverman_binned, widest_silverman
from jaxfdr.smoothing.convolution import Convolution, Reflection
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Kernel
from jaxfdr.smoothing.operators import rounding_error
from jaxfdr.smoothing.scales import Scale
from jaxfdr.solvers.compiler import materialised


@pytree
class GridCurve:
    values: Array
    grid: Grid = static()

    def __call__(self, t: Array) -> Array:
        return self.grid.interpolate(materialised(self.values), t)


@pytree
class BinnedSmoother:
    observations: Array
    bandwidth: Array
    convolve: Convolution | Reflection
    grid: Grid = static()

    @classmethod
    def of(
        cls,
        t: Array,
        counts: Array,
        scale: Scale,
        kernel: Kernel,
        bandwidth: Array | None,
        size: int | None = None,
    ) -> Self:
        """`size` is the sum of the counts if no value is NaN, and is known while compiling."""
        grid, widest = scale.grid, None
        if bandwidth is None:
            bandwidth = silverman_binned(grid, grid.bin(t, counts), scale.null_sd)
            widest = size and widest_silverman(grid, size)
        if widest:
            bandwidth = jnp.minimum(bandwidth, widest)  # it binds only if most values are NaN
        return cls(t, bandwidth, Convolution.of(grid, kernel, bandwidth, widest), grid)

    @property
    def points(self) -> Array:
        return self.convolve.nodes

    @property
    def widths(self) -> Array:
        return self.convolve.widths

    @property
    def peak(self) -> Array:
        return self.to_points(jnp.zeros_like(self.widths).at[0].set(1))[0]

    def placement(self) -> tuple[Array, Array]:
        index, fraction = self.grid.locate(self.observations)
        return jnp.stack([index, index + 1]), jnp.stack([1 - fraction, fraction])

    def collect(self, mass: Array) -> Array:
        return self.grid.bin(self.observations, mass)

    def restore(self, values: Array) -> Array:
        return self.grid.interpolate(values, self.observations)

    def to_points(self, mass: Array) -> Array:
        return self.convolve(mass)

    to_nodes = to_points

    def from_nodes(self, v: Array) -> Array:
        return self.convolve(self.widths * v)

    def curve(self, mass: Array) -> GridCurve:
        values = self.to_points(mass)
        # Against a normal null's far tail, the FFT's noise would look like signal.
        is_noise = jnp.abs(values) < rounding_error(values)
        return GridCurve(jnp.where(is_noise, 0, values), self.grid)
