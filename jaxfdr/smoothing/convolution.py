"""Kernel sums on a grid: directly if the kernel is known to be short, and otherwise by FFT."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Kernel
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.loops import in_shard_map

_LONGEST_DIRECT = 32  # cells; up to here it takes under half the time of an FFT


@pytree
class Convolution:
    taps: Array  # the kernel at 0, 1, 2, ... cells
    spectrum: Array | None
    grid: Grid = static()

    @classmethod
    def of(cls, grid: Grid, kernel: Kernel, bandwidth: Array, widest: float | None = None) -> Self:
        """`widest` is a limit on the bandwidth that is known while compiling."""
        if widest is not None and cls.is_short(grid, kernel, widest):
            return cls(_taps(grid, kernel, bandwidth, int(widest / grid.step) + 2), None, grid)
        # The FFT wraps around, so it needs room beyond the grid for the kernel's reach.
        reach = np.inf if widest is None else widest * (1 if kernel.compact else 6) / grid.step
        half = grid.cells * next((x for x in (5, 6) if reach < (x - 4) * grid.cells / 4), 8) // 8
        taps = _taps(grid, kernel, bandwidth, 4 * grid.cells)[: half + 1]
        return cls(taps, _real_fft(jnp.concatenate([taps, taps[-2:0:-1]]), 2 * half).real, grid)

    @staticmethod
    def is_short(grid: Grid, kernel: Kernel, bandwidth: float) -> bool:
        return kernel.compact and bandwidth < _LONGEST_DIRECT * grid.step

    @property
    def nodes(self) -> Array:
        return self.grid.nodes(self.taps.dtype)

    @property
    def widths(self) -> Array:
        return self.grid.widths(self.taps.dtype)

    @property
    def is_direct(self) -> bool:
        return self.spectrum is None

    @property
    def variance(self) -> Array:
        """Of the kernel, in cells squared."""
        lags = jnp.arange(len(self.taps), dtype=self.taps.dtype)
        return 2 * self.grid.step * jnp.sum(self.taps * lags**2)

    def __call__(self, mass: Array) -> Array:
        """Σ_j mass_j K_h(x - x_j), for masses at the nodes."""
        if self.spectrum is None:
            return _shifted_sum(self.taps, mass)
        transform = _real_fft(mass, 2 * (len(self.spectrum) - 1))
        return jnp.fft.irfft(transform * self.spectrum.astype(transform.dtype))[: len(mass)]


@pytree
class Reflection:
    """Kernel sums on a short grid. Mass that leaves it is mirrored back, so a flat f stays flat.

    The cosines are then eigenfunctions, and two small matrix products are faster than FFTs.
    """

    damping: Array  # of each cosine
    grid: Grid = static()

    @classmethod
    def of(cls, grid: Grid, kernel: Kernel, bandwidth: Array) -> Self:
        taps = _taps(grid, kernel, bandwidth, 4 * grid.cells)
        return cls(dot(taps, _cosines(grid.cells, taps)[1]), grid)

    @property
    def nodes(self) -> Array:
        return self.grid.nodes(self.damping.dtype)

    @property
    def widths(self) -> Array:
        return self.grid.widths(self.damping.dtype)

    def __call__(self, mass: Array) -> Array:
        forward, back = _cosines(self.grid.cells, mass)
        return dot(dot(mass, forward) * (self.damping / self.grid.cells), back)


def _taps(grid: Grid, kernel: Kernel, bandwidth: Array, lags: int) -> Array:
    """They sum to 1 over so many lags, which must hold the kernel's tails."""
    taps = kernel.on_grid(grid.step * jnp.arange(lags, dtype=bandwidth.dtype), bandwidth, grid.step)
    return taps[: grid.cells + 1] / (grid.step * (2 * taps.sum() - taps[0]))


def _cosines(cells: int, like: Array) -> tuple[Array, Array]:
    """Each at each node; and the same with the inner rows doubled, for their mirror images."""
    index = np.arange(cells + 1)
    cosines = np.cos(np.pi * np.outer(index, index) / cells)
    doubled = np.where(index % cells, 2, 1)[:, None] * cosines
    return jnp.asarray(cosines, like.dtype), jnp.asarray(doubled, like.dtype)


@jax.jit
def _shifted_sum(taps: Array, mass: Array) -> Array:
    reach, size = len(taps) - 1, len(mass)
    padded = jnp.pad(mass, reach)

    def shifted(lag: int) -> Array:
        return lax.slice_in_dim(padded, reach + lag, reach + lag + size)

    terms = [taps[lag] * (shifted(-lag) + shifted(lag)) for lag in range(1, reach + 1)]
    return sum(terms, taps[0] * shifted(0))


def _real_fft(x: Array, size: int) -> Array:
    """Inside `shard_map`, JAX 0.7 cannot transpose `rfft`."""
    return jnp.fft.fft(x, size)[: size // 2 + 1] if in_shard_map() else jnp.fft.rfft(x, size)
