"""Small numerical helpers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def divide(a: Array, b: Array) -> Array:
    """a / b, or 0 where b is 0, with a finite gradient."""
    return jnp.where(b == 0, 0, _quotient(*jnp.broadcast_arrays(a, jnp.where(b == 0, 1, b))))


@jax.custom_jvp
def _quotient(a: Array, b: Array) -> Array:
    return a / b


@_quotient.defjvp
def _quotient_derivative(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """JAX's own rule squares b, which float32 cannot hold for a density near p = 1e-20."""
    quotient = _quotient(*primals)
    return quotient, tangents[0] / primals[1] - quotient * (tangents[1] / primals[1])


@jax.custom_jvp
def tangent_only(x: Array) -> Array:
    """0, with the derivative of x. Added to a count, it says how that would move if smoothed."""
    return jnp.zeros_like(x)


tangent_only.defjvps(lambda tangent, _, __: tangent)


def dot(a: Array, b: Array) -> Array:
    """Accelerators would otherwise multiply in half precision."""
    return jnp.matmul(a, b, precision="highest")


def running_total(mass: Array) -> Array:
    """From 0, along the last axis. For a short one: a product compiles far faster than a scan."""
    size = mass.shape[-1]
    return dot(mass, jnp.asarray(np.triu(np.ones((size, size + 1)), 1), mass.dtype))


def interpolate(x: Array, known_x: Array, known_y: Array) -> Array:
    """`jnp.interp` for a short table, without the search that is slow to compile."""
    passed = jnp.clip(divide(x[:, None] - known_x[None, :-1], jnp.diff(known_x)[None]), 0, 1)
    passed = jnp.where(x[:, None] >= known_x[None, 1:], 1, passed)
    return known_y[0] + dot(passed, jnp.diff(known_y))


def solve_positive_definite(matrix: Array, b: Array) -> Array:
    """Gauss-Jordan, for tiny systems. LAPACK would load SciPy, which takes longer than a fit."""

    def eliminate(k: Array, rows: Array) -> Array:
        row, column = (
            lax.dynamic_slice_in_dim(rows, k, 1, axis, allow_negative_indices=False)
            for axis in (0, 1)
        )
        pivot = row / lax.dynamic_slice_in_dim(column, k, 1, allow_negative_indices=False)
        return jnp.where(jnp.arange(len(b))[:, None] == k, pivot, rows - column * pivot)

    return lax.fori_loop(0, len(b), eliminate, jnp.column_stack([matrix, b]))[:, -1]


def invert_positive_definite(matrix: Array) -> Array:
    """By the sweep operator. LAPACK's threads spin, and make it crawl on a busy machine."""
    index = jnp.arange(len(matrix))

    def sweep(k: Array, swept: Array) -> Array:
        row, at_pivot = swept[k], index == k
        edge = jnp.where(at_pivot, -1, row) / row[k]
        inside = swept - jnp.outer(row, row) / row[k]
        return jnp.where(
            at_pivot[:, None], edge[None], jnp.where(at_pivot[None], edge[:, None], inside)
        )

    return -lax.fori_loop(0, len(matrix), sweep, matrix)
