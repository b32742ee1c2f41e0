"""A diffusion equation on a chain, by parallel cyclic reduction: log2(size) wide steps."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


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
