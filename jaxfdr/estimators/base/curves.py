"""Densities that are no kernel sum, as the curve of an `Estimate`: a function, or a table."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr._pytree import pytree, static
from jaxfdr.smoothing.cells import CELL_GRID, CENTRES, EDGES, position
from jaxfdr.smoothing.scales import Function, Scale
from jaxfdr.smoothing.smoother import Curve


@pytree
class GivenCurve:
    """The arrays that the function closes over are leaves, so it can leave `jit` and `vmap`."""

    closed_over: list[Array]
    mass: Array
    function: Callable[[list[Array], Array], Array] = static()

    def __call__(self, t: Array) -> Array:
        return jnp.asarray(self.function(self.closed_over, t), t.dtype) / self.mass


def as_curve(density: Function, mass: Array) -> Curve:
    if jax.sharding.get_abstract_mesh().manual_axes:
        # A function that is traced inside `shard_map` cannot be called outside, but a table can.
        points = np.r_[CENTRES[0], EDGES[1:-1], 1 - float(jnp.finfo(mass.dtype).epsneg)]
        return DensityCurve(evaluated(density, jnp.asarray(points, mass.dtype)) / mass)
    try:
        traced = jax.make_jaxpr(density)(jnp.ones(1, mass.dtype) / 2)
    except jax.errors.JAXTypeError:  # not JAX, so it closes over nothing that is traced
        return GivenCurve([], mass, lambda _, t: density(t))
    program = traced.jaxpr

    def function(closed_over: list[Array], t: Array) -> Array:
        def at(x: Array) -> Array:
            return jax.core.eval_jaxpr(program, closed_over, x)[0]

        return jax.vmap(at)(t.reshape(-1, 1)).reshape(t.shape)

    return GivenCurve(list(traced.consts), mass, function)


def evaluated(density: Function, x: Array) -> Array:
    values: Any = density(x)
    if jnp.shape(values) != x.shape:
        raise ValueError(
            f"the density must give one value for each point: for shape {x.shape} it gave "
            f"{jnp.shape(values)}"
        )
    return jnp.asarray(values, x.dtype)


def total_mass(density: Function, scale: Scale, dtype: Any) -> Array:
    centres, edges = scale.quadrature(dtype)
    return jnp.sum(jnp.diff(edges) * jnp.maximum(evaluated(density, centres), 0))


@pytree
class DensityCurve:
    """f at the edges of the cells."""

    table: Array

    def __call__(self, t: Array) -> Array:
        return CELL_GRID.interpolate(self.table, position(t))
