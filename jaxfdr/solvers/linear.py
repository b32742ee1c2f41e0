"""Small linear systems."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.loops import varying_like

_TINY_SYSTEM = 24


def solve_positive_definite(matrix: Array, b: Array) -> Array:
    """On a CPU, LAPACK takes twice as long over a batch of tiny systems, and 0.1 s to load."""
    on_cpu = _one_by_one if len(b) > _TINY_SYSTEM else _by_elimination
    return lax.platform_dependent(matrix, b, cpu=on_cpu, default=_by_cholesky)


def _by_cholesky(matrix: Array, b: Array) -> Array:
    return cho_solve(cho_factor(matrix, lower=True), b)


def _one_by_one(matrix: Array, b: Array) -> Array:
    """JAX 0.10 shares a batch among XLA's threads, and waits for them in one of those threads.

    Two batches at once can thus wait for ever. A single system needs no other thread.
    """
    solve, b = jax.custom_batching.sequential_vmap(_by_cholesky), varying_like(b, matrix)
    return lax.custom_linear_solve(
        lambda x: dot(matrix, x), b, lambda _, x: solve(matrix, x), symmetric=True
    )


def _by_elimination(matrix: Array, b: Array) -> Array:
    def eliminate(k: Array, rows: Array) -> Array:
        row, column = (
            lax.dynamic_slice_in_dim(rows, k, 1, axis, allow_negative_indices=False)
            for axis in (0, 1)
        )
        pivot = row / lax.dynamic_slice_in_dim(column, k, 1, allow_negative_indices=False)
        return jnp.where(jnp.arange(len(b))[:, None] == k, pivot, rows - column * pivot)

    # Whole vectors are a third faster.
    rows = jnp.column_stack([matrix, b])
    padded = jnp.pad(rows, ((0, 0), (0, -rows.shape[1] % 8)))
    return lax.fori_loop(0, len(b), eliminate, padded)[:, len(b) : rows.shape[1]].reshape(b.shape)


def invert_positive_definite(matrix: Array) -> Array:
    return solve_positive_definite(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def generalised_inverse(gram: Array) -> tuple[Array, Array]:
    """Of a Gram matrix with entries near 1; and which terms the earlier ones do not explain."""
    places, tiny = jnp.arange(len(gram)), jnp.finfo(gram.dtype).eps ** 0.5

    def sweep(swept: Array, k: Array) -> tuple[Array, Array]:
        is_kept, others = swept[k, k] > tiny, places != k
        edge = jnp.where(others, swept[k], -1)
        scale = jnp.where(is_kept, 1 / jnp.maximum(swept[k, k], tiny), 0)
        return swept * jnp.outer(others, others) - scale * jnp.outer(edge, edge), is_kept

    swept, is_kept = lax.scan(sweep, gram, places)
    return -swept, is_kept


def solve_diffusion(conductance: Array, absorption: Array, sources: Array) -> Array:
    """Solve (L + diag(absorption)) x = each row of `sources`, L being the chain's Laplacian.

    Each step eliminates both neighbours of every point, which doubles their distance. The diagonal
    is kept as a sum of positive terms, so nothing cancels however small the absorption is.
    """
    size = len(absorption)

    def eliminate(step: Array, rows: Array) -> Array:
        scaled = jnp.pad(rows / (rows[:1] + rows[1:2] + rows[2:3]), ((0, 0), (size, size)))
        before, after = (
            rows[side : side + 1] * lax.dynamic_slice_in_dim(scaled, size + shift, size, axis=1)
            for side, shift in enumerate((-(1 << step), 1 << step))
        )
        row = np.arange(len(rows))[:, None]
        return jnp.where(row == 0, before, jnp.where(row == 1, after, rows + before + after))

    left, right = jnp.pad(conductance, (1, 0)), jnp.pad(conductance, (0, 1))
    rows = jnp.vstack([left, right, absorption, sources])
    rows = lax.fori_loop(0, (size - 1).bit_length(), eliminate, rows)
    return rows[3:] / rows[2:3]
