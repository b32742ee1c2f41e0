"""A caller's density f(p), or f(p | x) for each test: its integral, and its values on a grid."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import Learned
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.smoothing.cells import CELL_GRID, position
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Function, evaluated
from jaxfdr.smoothing.scales import Scale, Tabulated
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import blocks, settled

MERGED_FOR_EACH = 8  # cells; with an f for each test, its integral takes 1,024 points
TESTS_AT_ONCE = 64


def total_mass(density: Function, scale: Scale, dtype: Any, merged: int = 1) -> Array:
    centres, edges = scale.quadrature(dtype, merged)
    return dot(jnp.diff(edges), jnp.maximum(evaluated(density, centres), 0))


def at_the_nodes(density: Function, scale: Scale, grid: Grid, dtype: Any, merged: int = 1) -> Array:
    """On the scale's axis, and divided by its integral."""
    # f is often 0 or infinite at an end. Here, the log of a power has its mean over the end cell.
    margin = grid.step / (2 * math.e)
    t = jnp.clip(grid.nodes(dtype), grid.lower + margin, grid.upper - margin)
    x = scale.from_axis(t)
    if scale.takes_p_values:
        x = jnp.minimum(x, 1 - float(jnp.finfo(dtype).epsneg))
    f = jnp.maximum(evaluated(density, x), 0) * scale.slope(t)
    # A spike on a node would count as a whole cell wide, and one between nodes not at all.
    return f / jnp.maximum(dot(grid.widths(dtype), f), total_mass(density, scale, dtype, merged))


def rows_of_covariates(covariates: ArrayLike, kept: Array) -> Array:
    """A test that is left out gets the row of one that is kept, lest its NaN reach a gradient."""
    x = jnp.asarray(covariates)
    if x.shape[:1] != kept.shape:
        raise ValueError(
            f"covariates need a row for each of the {len(kept):,} tests, not {x.shape}"
        )
    return jnp.where(kept.reshape(-1, *[1] * (x.ndim - 1)), x, x[kept.argmax()][None])


def compiled_if_learned(function: Callable[..., Any], density: Any, **static: Any) -> Any:
    """With `density` as its first argument. A plain function may read variables that change."""
    if (learned := Learned.of(density)).numbers:
        return functools.partial(_jitted(function, *static), learned, **static)
    return functools.partial(function, density, **static)


@functools.cache
def _jitted(function: Callable[..., Any], *static: str) -> Any:
    return jax.jit(function, static_argnames=static)


def given_covariates(
    density: Callable[..., Array], sample: Sample, covariates: ArrayLike, shares: Array
) -> tuple[Tabulated, Array]:
    """The f of all tests together, in these `shares`, and each test's own f at its own p."""
    x = rows_of_covariates(covariates, sample.kept)
    return compiled_if_learned(_mixed_and_own, density)(sample, x, shares)


def _mixed_and_own(
    density: Callable[..., Array], sample: Sample, x: Array, shares: Array
) -> tuple[Tabulated, Array]:
    centres, edges = sample.scale.quadrature(shares.dtype, MERGED_FOR_EACH)

    def of_test(p: Array, x: Array) -> tuple[Array, Array]:
        f, own = (jnp.maximum(evaluated(lambda p: density(p, x), y), 0) for y in (centres, p[None]))
        mass = dot(jnp.diff(edges), f)
        return f / mass, own[0] / mass

    @jax.checkpoint
    def add(total: Array, block: list[Array]) -> tuple[Array, Array]:
        f, own = jax.vmap(of_test)(*block[:2])
        return total + dot(block[2], f), own

    tests = blocks([sample.values, x], TESTS_AT_ONCE, "edge") + blocks([shares], TESTS_AT_ONCE)
    start = settled(lambda total: add(total, [y[0] for y in tests])[0], jnp.zeros_like(centres))
    total, own = lax.scan(add, start, tests)
    table = jnp.interp(CELL_GRID.nodes(total.dtype), position(centres), divide(total, shares.sum()))
    return Tabulated(table, table[0]), own.ravel()[: len(shares)]
