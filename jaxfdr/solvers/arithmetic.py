"""Small numerical helpers."""

import jax.numpy as jnp
from jax import Array, lax


def divide(a: Array, b: Array) -> Array:
    """a / b, or 0 where b is 0, with a finite gradient."""
    return jnp.where(b == 0, 0, a / jnp.where(b == 0, 1, b))


def dot(a: Array, b: Array) -> Array:
    """Accelerators would otherwise multiply in half precision."""
    return jnp.matmul(a, b, precision="highest")


def solve_positive_definite(matrix: Array, b: Array) -> Array:
    """Gauss-Jordan, for tiny systems. LAPACK would load SciPy, which takes longer than a fit."""

    def eliminate(k: Array, rows: Array) -> Array:
        pivot = rows[k] / rows[k, k]
        return (rows - jnp.outer(rows[:, k], pivot)).at[k].set(pivot)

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
