"""Small linear systems."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.solvers.arithmetic import dot

_SMALL_BLOCK = 15
_PIVOTS = 4  # that are swept at once: an accelerator pays for each step in a row


def solve_positive_definite(matrix: Array, b: Array) -> Array:
    """For small systems. LAPACK would load SciPy, which takes longer than many fits."""
    rows = jnp.column_stack([matrix, b])
    if len(b) <= _SMALL_BLOCK:
        return _gauss_jordan(rows)[:, 0]
    # Two blocks, with a Schur complement, touch under half as many entries.
    upper = _gauss_jordan(rows[:_SMALL_BLOCK])
    lower = rows[_SMALL_BLOCK:, _SMALL_BLOCK:] - dot(rows[_SMALL_BLOCK:, :_SMALL_BLOCK], upper)
    rest = _gauss_jordan(lower)[:, 0]
    return jnp.concatenate([upper[:, -1] - dot(upper[:, :-1], rest), rest])


def _gauss_jordan(rows: Array) -> Array:
    """From [A B] to A⁻¹B."""
    size, width = rows.shape

    def eliminate(k: Array, rows: Array) -> Array:
        row, column = (
            lax.dynamic_slice_in_dim(rows, k, 1, axis, allow_negative_indices=False)
            for axis in (0, 1)
        )
        pivot = row / lax.dynamic_slice_in_dim(column, k, 1, allow_negative_indices=False)
        return jnp.where(jnp.arange(size)[:, None] == k, pivot, rows - column * pivot)

    padded = jnp.pad(rows, ((0, 0), (0, -width % 8)))  # whole vectors are a third faster
    return lax.fori_loop(0, size, eliminate, padded)[:, size:width]


def invert_positive_definite(matrix: Array) -> Array:
    """By the sweep operator. LAPACK's threads spin, and make it crawl on a busy machine."""
    size = len(matrix)
    is_spare = np.arange(size + -size % _PIVOTS) >= size
    swept = jnp.pad(matrix, (0, -size % _PIVOTS)) + jnp.asarray(np.diag(is_spare), matrix.dtype)
    identity = jnp.eye(len(swept), dtype=matrix.dtype)

    def sweep(block: Array, swept: Array) -> Array:
        rows, at = (
            lax.dynamic_slice_in_dim(x, block * _PIVOTS, _PIVOTS) for x in (swept, identity)
        )
        pivots = lax.dynamic_slice_in_dim(rows, block * _PIVOTS, _PIVOTS, axis=1)
        elsewhere = 1 - at.sum(axis=0, keepdims=True)
        edges = rows * elsewhere - at
        return swept * elsewhere * elsewhere.T - dot(edges.T, _solved(pivots, edges))

    return -lax.fori_loop(0, len(swept) // _PIVOTS, sweep, swept)[:size, :size]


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


def _solved(matrix: Array, b: Array) -> Array:
    """Gauss and Jordan's elimination without a loop, for a tiny matrix."""
    rows = jnp.hstack([matrix, b])
    for k in range(len(matrix)):
        pivot = rows[k : k + 1] / rows[k, k]
        rows = jnp.where(
            np.arange(len(rows))[:, None] == k, pivot, rows - rows[:, k : k + 1] * pivot
        )
    return rows[:, len(matrix) :]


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
