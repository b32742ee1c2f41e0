"""Smoothing kernels. Compact ones live on [-1, 1]; the Gaussian has standard deviation 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Kernel:
    """A symmetric function K that integrates to 1."""

    shape: Callable[[Array], Array]
    compact: bool = True
    nonnegative: bool = True
    jumps: bool = False

    def __call__(self, offset: Array, bandwidth: Array) -> Array:
        """K_h(offset) = K(offset / h) / h."""
        u = offset / bandwidth
        if not self.compact:
            return self.shape(u) / bandwidth
        return jnp.where(jnp.abs(u) <= 1, self.shape(u), 0) / bandwidth

    def on_grid(self, offset: Array, bandwidth: Array, step: float) -> Array:
        """K_h as a quadrature rule with this step should see it."""
        bandwidth = jnp.maximum(bandwidth, step)  # a narrower kernel could miss every node
        if not self.jumps:
            return self(offset, bandwidth)
        # A node that straddles the jump counts for the part of its cell that is covered.
        covered = jnp.clip((bandwidth - jnp.abs(offset)) / step + 0.5, 0, 1)
        return covered * self.shape(offset / bandwidth) / bandwidth


KERNELS = {
    "triangular": Kernel(lambda u: 1 - jnp.abs(u)),
    "rectangular": Kernel(lambda u: jnp.full_like(u, 0.5), jumps=True),
    "epanechnikov": Kernel(lambda u: 3 / 4 * (1 - u**2)),
    "biweight": Kernel(lambda u: 15 / 16 * (1 - u**2) ** 2),
    "gaussian": Kernel(lambda u: jnp.exp(-(u**2) / 2) / math.sqrt(2 * math.pi), compact=False),
    "fourth_order": Kernel(lambda u: 15 / 32 * (3 - 10 * u**2 + 7 * u**4), nonnegative=False),
}
