"""The axis on which the data are smoothed, and the null density on that axis."""

import math
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.typing import DTypeLike

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.cells import CELL_GRID, CENTRES, EDGES, cell_of, position
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS, Function, evaluated

Z_LIMIT = 10.0
_SMALLEST_P = math.erfc(Z_LIMIT / math.sqrt(2)) / 2
_Z_GRID = Grid(-Z_LIMIT, Z_LIMIT, CELL_GRID.cells)


@pytree
class Tabulated:
    """A density of p, at the edges of the cells. Unlike a function, it can be saved and stacked."""

    table: Array  # it starts and ends just inside, where any density is finite
    at_zero: Array

    @classmethod
    def of(cls, density: Function, dtype: DTypeLike) -> Self:
        points = np.r_[CENTRES[0], EDGES[1:-1], 1 - float(jnp.finfo(dtype).epsneg)]
        table = jnp.minimum(
            evaluated(density, jnp.asarray(points, dtype)), jnp.finfo(dtype).max / 99
        )
        return cls(table, lax.stop_gradient(evaluated(density, jnp.zeros(1, dtype))[0]))

    def __call__(self, t: Array) -> Array:
        """By the polynomial through six edges, kept between the two nearest in case of a step."""
        cell, at = cell_of(t), position(t)
        first, six = jnp.clip(cell - 2, 0, CELL_GRID.cells - 5), range(6)
        place, heights = at - first.astype(at.dtype), [self.table[first + i] for i in six]
        terms = (math.prod((place - j) / (i - j) for j in six if j != i) * heights[i] for i in six)
        ends = self.table[cell], self.table[cell + 1]
        between = jnp.clip(sum(terms), jnp.minimum(*ends), jnp.maximum(*ends))
        return jnp.where((t > 0) | jnp.isnan(self.at_zero), between, self.at_zero)


@pytree
class _DensityOfZ:
    logs: Array

    def __call__(self, z: Array) -> Array:
        return jnp.exp(_Z_GRID.interpolate(self.logs, jnp.clip(z, -Z_LIMIT, Z_LIMIT)))


@pytree
class Scale:
    """A map from the input x to a position t on its grid."""

    name: str = static()
    grid: Grid = static()
    null_sd: float = static()
    own_null: Function | None = None  # a pytree

    @property
    def takes_p_values(self) -> bool:
        return self.name != "z"

    @property
    def has_tails(self) -> bool:
        """Whether the null thins out toward the ends of the axis."""
        return self.name != "p"

    def accepts(self, x: Array) -> Array:
        return (x >= 0) & (x <= 1) if self.takes_p_values else ~jnp.isnan(x)

    def to_axis(self, x: Array) -> Array:
        if self.name == "probit":
            return ndtri(jnp.clip(x, _SMALLEST_P, 1 - float(jnp.finfo(x.dtype).epsneg)))
        return x if self.name == "p" else jnp.clip(x, -Z_LIMIT, Z_LIMIT)

    def from_axis(self, t: Array) -> Array:
        return ndtr(t) if self.name == "probit" else t

    def slope(self, t: Array) -> Array:
        """dx/dt."""
        return KERNELS["gaussian"].shape(t) if self.name == "probit" else jnp.ones_like(t)

    def null(self, x: Array) -> Array:
        if self.own_null is not None:
            return self.own_null(x)
        return jnp.ones_like(x) if self.takes_p_values else KERNELS["gaussian"].shape(x)

    def null_on_axis(self, t: Array) -> Array:
        return self.null(self.from_axis(t)).astype(t.dtype) * self.slope(t)

    def quadrature(self, dtype: DTypeLike, merged: int = 1) -> tuple[Array, Array]:
        """The centres and edges of cells of x that are fine enough for a spike at p = 0."""
        edges = EDGES if self.takes_p_values else np.linspace(-Z_LIMIT, Z_LIMIT, len(EDGES))
        edges = edges[::merged]
        return jnp.asarray((edges[1:] + edges[:-1]) / 2, dtype), jnp.asarray(edges, dtype)

    def tabulated(self, dtype: DTypeLike) -> "Scale":
        """With a table in place of the caller's null."""
        if self.own_null is None:
            return self

        def null(x: Array) -> Array:
            return jnp.broadcast_to(self.null(x), x.shape).astype(dtype)

        if self.takes_p_values:
            return replace(self, own_null=Tabulated.of(null, dtype))
        heights = jnp.maximum(null(_Z_GRID.nodes(dtype)), jnp.finfo(dtype).tiny)
        return replace(self, own_null=_DensityOfZ(jnp.log(heights)))


SCALES = {
    "p": Scale("p", Grid(0.0, 1.0, 256), 12**-0.5),
    **{name: Scale(name, Grid(-Z_LIMIT, Z_LIMIT, 1024), 1.0) for name in ("probit", "z")},
}
