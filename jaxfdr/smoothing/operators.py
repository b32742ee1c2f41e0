"""The paper's operators S, S* and N for functions held on a grid."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import jit, pytree
from jaxfdr.smoothing.convolution import Convolution
from jaxfdr.smoothing.kernels import Function, Kernel
from jaxfdr.smoothing.scales import SCALES, Scale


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

    _convolve: Convolution
    _scale: Scale

    @property
    def nodes(self) -> Array:
        return self._convolve.nodes

    @property
    def widths(self) -> Array:
        """The quadrature weights: `sum(widths * f)` is ∫ f."""
        return self._convolve.widths

    def bin(self, p: ArrayLike, weights: ArrayLike = 1.0) -> Array:
        """The tests' total weight at each node. Each is shared between its two nearest nodes.

        NaN is a missing value. Divided by `widths` and by its sum, the answer is a density.
        """
        t, is_usable = self._positions(p)
        mass = jnp.where(is_usable, weights, jnp.where(jnp.isnan(jnp.asarray(p)), 0, jnp.nan))
        return self._convolve.grid.bin(t.ravel(), mass.astype(t.dtype).ravel())

    def interpolate(self, v: Array, p: ArrayLike) -> Array:
        """A function of the nodes at each p, linearly. It is the adjoint of `bin`."""
        t, is_usable = self._positions(p)
        return jnp.where(is_usable, self._convolve.grid.interpolate(jnp.asarray(v), t), jnp.nan)

    def _positions(self, p: ArrayLike) -> tuple[Array, Array]:
        p = jnp.asarray(p, self.nodes.dtype)
        is_usable = self._scale.accepts(p)
        return self._scale.to_axis(jnp.where(is_usable, p, 0.5)), is_usable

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


@jit
def operators(
    bandwidth: ArrayLike,
    *,
    kernel: str | Function = "triangular",
    scale: str = "p",
    cells: int = 1024,
) -> Operators:
    """The operators of msl on a grid of `cells` + 1 nodes, for writing variants.

    >>> ops = jaxfdr.operators(0.1)
    >>> f = 2 * (1 - ops.nodes)
    >>> round(float(jnp.sum(ops.widths * ops.S(f))), 4)
    1.0
    """
    axis = choose("scale", scale, SCALES)
    grid = replace(axis.grid, cells=cells)
    width = jnp.asarray(bandwidth * 1.0)
    return Operators(Convolution.of(grid, Kernel.of(kernel, width.dtype), width), axis)
