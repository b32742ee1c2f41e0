"""A smoother whose points belong to one test each, so that tests can differ in more than p."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfdr._pytree import pytree
from jaxfdr.smoothing.grid import histogram
from jaxfdr.smoothing.smoother import Curve, Smoother


@pytree
class PerTestSmoother:
    """It has a point for each share of an observation in a point of the inner smoother."""

    inner: Smoother
    index: Array
    shares: Array

    @classmethod
    def of(cls, inner: Smoother) -> Self:
        return cls(inner, *inner.placement())

    @property
    def bandwidth(self) -> Array:
        return self.inner.bandwidth

    @property
    def points(self) -> Array:
        return self.from_inner(self.inner.points)

    @property
    def widths(self) -> Array:
        return self.inner.widths

    @property
    def peak(self) -> Array:
        return self.inner.peak

    def placement(self) -> tuple[Array, Array]:
        return jnp.arange(self.index.size).reshape(self.index.shape), self.shares

    def from_inner(self, values: Array) -> Array:
        return values[self.index.ravel()]

    def from_observations(self, values: Array) -> Array:
        return jnp.tile(values, len(self.index))

    def collect(self, mass: Array) -> Array:
        return self.shares.ravel() * self.from_observations(mass)

    def restore(self, values: Array) -> Array:
        return jnp.sum(self.shares * values.reshape(self.shares.shape), axis=0)

    def to_points(self, mass: Array) -> Array:
        return self.from_inner(self.inner.to_points(self._to_inner(mass)))

    def to_nodes(self, mass: Array) -> Array:
        return self.inner.to_nodes(self._to_inner(mass))

    def from_nodes(self, v: Array) -> Array:
        return self.from_inner(self.inner.from_nodes(v))

    def curve(self, mass: Array) -> Curve:
        return self.inner.curve(self._to_inner(mass))

    def _to_inner(self, mass: Array) -> Array:
        return histogram(self.index.ravel(), mass, len(self.inner.points))
