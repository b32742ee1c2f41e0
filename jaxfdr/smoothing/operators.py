"""The paper's operators S, S* and N for functions held on a grid, by FFT."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import jit, pytree, static
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS, Kernel
from jaxfdr.smoothing.scales import SCALES


def rounding_error(f: Array) -> Array:
    limits = jnp.finfo(f.dtype)
    return 4 * float(limits.eps) * lax.stop_gradient(jnp.abs(f).max()) + float(limits.tiny)


def floored(f: Array) -> Array:
    """Make log f safe: a compact kernel leaves zeros in f, and an FFT leaves noise."""
    return jnp.maximum(f, rounding_error(f))


def kl_divergence(a: Array, b: Array, widths: Array) -> Array:
    """D(a | b) = ∫ a log(a / b) + b - a."""
    a, b = floored(a), floored(b)
    return jnp.sum(widths * (a * (jnp.log(a) - jnp.log(b)) + b - a))


@pytree
class Operators:
    """S, S*, N and D on one quadrature rule. Functions are arrays of their values at `nodes`."""

    _spectrum: Array
    _grid: Grid = static()
    _reflect: bool = static()

    @property
    def nodes(self) -> Array:
        return self._grid.nodes(self._spectrum.dtype)

    @property
    def widths(self) -> Array:
        """The quadrature weights: `sum(widths * f)` is ∫ f."""
        return self._grid.widths(self._spectrum.dtype)

    def _convolve(self, mass: Array) -> Array:
        """Σ_j mass_j K_h(x - x_j), for masses at the nodes."""
        period = 2 * self._grid.cells
        transform = jnp.fft.rfft(mass, period)
        if self._reflect:  # adding the mirror image doubles the real part and cancels the rest
            transform = (2 * transform.real).astype(transform.dtype)
        return jnp.fft.irfft(transform * self._spectrum.astype(transform.dtype))[: len(mass)]

    def _kernel_mass(self) -> Array:
        """∫ K_h(s - x) ds over the domain, for each node x."""
        return self._convolve(self.widths)

    def S(self, f: Array) -> Array:
        """Sf(x) = ∫ K_h(u - x) f(u) / mass(u) du. It maps densities to densities."""
        return self._convolve(self.widths * f / self._kernel_mass())

    def S_star(self, v: Array) -> Array:
        """S*v(x) = ∫ K_h(u - x) v(u) du / mass(x), the adjoint of S."""
        return self._convolve(self.widths * v) / self._kernel_mass()

    def N(self, f: Array) -> Array:
        """Nf = exp(S* log f)."""
        return jnp.exp(self.S_star(jnp.log(floored(f))))

    def kl(self, a: Array, b: Array) -> Array:
        """The Kullback-Leibler divergence D(a | b) = ∫ a log(a / b) + b - a."""
        return kl_divergence(a, b, self.widths)


def build_operators(
    grid: Grid, kernel: Kernel, bandwidth: Array, *, reflect: bool = False
) -> Operators:
    """With `reflect`, mass that leaves the domain is mirrored back, so S keeps a flat f flat."""
    # The taps sum to 1 over a lattice long enough to hold a wide kernel's tails.
    lags = grid.step * jnp.arange(4 * grid.cells, dtype=bandwidth.dtype)
    taps = kernel.on_grid(lags, bandwidth, grid.step)
    taps = taps[: grid.cells + 1] / (grid.step * (2 * taps.sum() - taps[0]))
    return Operators(jnp.fft.rfft(jnp.concatenate([taps, taps[-2:0:-1]])).real, grid, reflect)


@jit
def operators(
    bandwidth: ArrayLike, *, kernel: str = "triangular", scale: str = "p", cells: int = 1024
) -> Operators:
    """The operators of msl on a grid of `cells` + 1 nodes, for writing variants.

    >>> ops = jaxfdr.operators(0.1)
    >>> f = 2 * (1 - ops.nodes)
    >>> round(float(jnp.sum(ops.widths * ops.S(f))), 4)
    1.0
    """
    axis = choose("scale", scale, SCALES)
    grid = Grid(axis.lower, axis.upper, cells)
    return build_operators(grid, choose("kernel", kernel, KERNELS), jnp.asarray(bandwidth * 1.0))
