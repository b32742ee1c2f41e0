"""The closest decreasing density: the slopes of the CDF's least concave majorant."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.loops import only_if, settled, varying_like


def decreasing_density(mass: Array, width: Array, needed: Array | None = None) -> Array:
    """For these masses on these intervals. Unless it is `needed`, no work is done, and it is 0."""
    mass, width = varying_like((mass, width), (mass, width, needed))
    if needed is None:
        return _with_derivative(*_majorant(*lax.stop_gradient((mass, width))), mass, width)
    return _with_derivative(*only_if(needed, _majorant, mass, width), mass, width)


def _majorant(mass: Array, width: Array) -> tuple[Array, Array]:
    """Each interval's slope, and the number of its straight piece.

    This is quickhull, for all pieces at once: in each, the point that lies highest above the chord
    is a corner. That takes about log2(size) wide steps, where pooling takes 2 size narrow ones.
    """
    noise = 4 * float(jnp.finfo(mass.dtype).eps) * jnp.cumsum(jnp.abs(mass))
    can_end = jnp.append(width[1:] > 0, False)

    def split(state: tuple[Array, ...]) -> tuple[Array, ...]:
        ends = state[0]
        piece = jnp.cumsum(ends, dtype=jnp.int32) - ends
        slopes = _pooled(mass, width, piece)
        height = jnp.where(can_end, jnp.cumsum(mass - slopes * width), 0)
        highest = jnp.zeros_like(height).at[piece].max(height, mode="promise_in_bounds")
        corners = (height == highest[piece]) & (height > noise) & ~ends
        return ends | corners, corners.any(), slopes, piece

    # Where all before a point are steeper than all after it, it is a corner already.
    raw = _slope(mass, width)
    is_corner = jnp.append(lax.cummin(raw)[:-1] > lax.cummax(raw, reverse=True)[1:], False)
    start: tuple[Array, ...] = (
        is_corner & can_end,
        jnp.bool_(True),
        raw,
        jnp.zeros_like(mass, jnp.int32),
    )
    _, _, slopes, piece = lax.while_loop(lambda state: state[1], split, settled(split, start))
    return lax.cummin(slopes), piece  # only rounding could make them rise


@jax.custom_jvp
def _with_derivative(slopes: Array, piece: Array, mass: Array, width: Array) -> Array:
    return slopes


@_with_derivative.defjvp
def _within_pieces(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """A small move leaves the pieces as they are."""
    _, moved = jax.jvp(partial(_pooled, piece=primals[1]), primals[2:], tangents[2:])
    return _with_derivative(*primals), moved


def _pooled(mass: Array, width: Array, piece: Array) -> Array:
    totals = jnp.zeros((len(mass), 2), mass.dtype)
    totals = totals.at[piece].add(jnp.stack([mass, width], 1), mode="promise_in_bounds")
    return _slope(*totals.T)[piece]


def _slope(mass: Array, width: Array) -> Array:
    """An atom at 0 has no width; its slope is as large as can be summed without overflow."""
    narrowest = float(jnp.finfo(mass.dtype).tiny) * 1e3
    return divide(mass, jnp.maximum(width, narrowest * jnp.maximum(mass, 1)))
