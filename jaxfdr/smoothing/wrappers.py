"""Smoothers that wrap another: with a point for each test, or with one for all below a floor."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxfdr._pytree import pytree
from jaxfdr.smoothing.scales import Scale
from jaxfdr.smoothing.smoother import Curve, Smoother
from jaxfdr.solvers.counting import histogram


@pytree
class _Wrapper:
    inner: Smoother

    @property
    def bandwidth(self) -> Array:
        return self.inner.bandwidth

    @property
    def peak(self) -> Array:
        return self.inner.peak


@pytree
class PerTestSmoother(_Wrapper):
    """It has a point for each share of an observation in a point of the inner smoother."""

    index: Array
    shares: Array

    @classmethod
    def of(cls, inner: Smoother) -> Self:
        return cls(inner, *inner.placement())

    @property
    def points(self) -> Array:
        return self.from_inner(self.inner.points)

    @property
    def widths(self) -> Array:
        return self.inner.widths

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


@pytree
class CensoredCurve:
    above: Curve
    floor: Array
    mass_below: Array
    scale: Scale

    def __call__(self, t: Array) -> Array:
        below = self.mass_below / self.floor * self.scale.slope(t)
        return jnp.where(t <= self.scale.to_axis(self.floor), below, self.above(t))


@pytree
class CensoredSmoother(_Wrapper):
    """The extra node has width 1, so a density there is the probability of the whole stretch."""

    censored: Array
    floor: Array
    scale: Scale

    @property
    def points(self) -> Array:
        return jnp.append(self.inner.points, self.scale.to_axis(self.floor))

    @property
    def widths(self) -> Array:
        return jnp.pad(self.inner.widths, (0, 1), constant_values=1)

    def placement(self) -> tuple[Array, Array]:
        index, shares = self.inner.placement()
        return jnp.where(self.censored[None], len(self.inner.points), index), shares

    def collect(self, mass: Array) -> Array:
        above = self.inner.collect(jnp.where(self.censored, 0, mass))
        return jnp.append(above, jnp.sum(mass, where=self.censored))

    def restore(self, values: Array) -> Array:
        return jnp.where(self.censored, values[-1], self.inner.restore(values[:-1]))

    def to_points(self, mass: Array) -> Array:
        return jnp.append(self.inner.to_points(mass[:-1]), mass[-1])

    def to_nodes(self, mass: Array) -> Array:
        return jnp.append(self.inner.to_nodes(mass[:-1]), mass[-1])

    def from_nodes(self, v: Array) -> Array:
        return jnp.append(self.inner.from_nodes(v[:-1]), v[-1])

    def curve(self, mass: Array) -> CensoredCurve:
        return CensoredCurve(self.inner.curve(mass[:-1]), self.floor, mass[-1], self.scale)
