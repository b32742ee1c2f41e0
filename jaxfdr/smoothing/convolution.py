"""Kernel sums on a grid, by FFT."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Kernel
from jaxfdr.solvers.loops import in_shard_map


@pytree
class Convolution:
    spectrum: Array
    grid: Grid = static()
    reflect: bool = static()

    @classmethod
    def of(cls, grid: Grid, kernel: Kernel, bandwidth: Array, *, reflect: bool = False) -> Self:
        """With `reflect`, mass that leaves the domain is mirrored back, so a flat f stays flat."""
        # The taps sum to 1 over a lattice long enough to hold a wide kernel's tails.
        lags = grid.step * jnp.arange(4 * grid.cells, dtype=bandwidth.dtype)
        taps = kernel.on_grid(lags, bandwidth, grid.step)
        taps = taps[: grid.cells + 1] / (grid.step * (2 * taps.sum() - taps[0]))
        return cls(
            _real_fft(jnp.concatenate([taps, taps[-2:0:-1]]), 2 * grid.cells).real, grid, reflect
        )

    @property
    def nodes(self) -> Array:
        return self.grid.nodes(self.spectrum.dtype)

    @property
    def widths(self) -> Array:
        return self.grid.widths(self.spectrum.dtype)

    def __call__(self, mass: Array) -> Array:
        """Σ_j mass_j K_h(x - x_j), for masses at the nodes."""
        transform = _real_fft(mass, 2 * self.grid.cells)
        if self.reflect:  # adding the mirror image doubles the real part and cancels the rest
            transform = (2 * transform.real).astype(transform.dtype)
        return jnp.fft.irfft(transform * self.spectrum.astype(transform.dtype))[: len(mass)]


def _real_fft(x: Array, size: int) -> Array:
    """Inside `shard_map`, JAX 0.7 cannot transpose `rfft`."""
    return jnp.fft.fft(x, size)[: size // 2 + 1] if in_shard_map() else jnp.fft.rfft(x, size)
