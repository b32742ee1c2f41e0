"""The closest decreasing density: the slopes of the CDF's least concave majorant."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.smoothing.cells import BIN_EDGES, MERGED, Marked
from jaxfdr.solvers.arithmetic import divide, running_total
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import only_if, settled, varying_like

_SEARCHED = 512  # points; 5,000 tests of the paper's models leave 90 to 370


def decreasing_density(mass: Array, width: Array, needed: Array | None = None) -> Array:
    """For these masses on these intervals. Unless it is `needed`, no work is done, and it is 0."""
    mass, width = varying_like((mass, width), (mass, width, needed))
    if needed is None:
        return _with_derivative(*_majorant(*lax.stop_gradient((mass, width))), mass, width)
    return _with_derivative(*only_if(needed, _majorant, mass, width), mass, width)


def decreasing_in_bins(mass: Array) -> Array:
    """For the 256 bins, without a loop: the least, so far, of the steepest chords onward."""
    runs = BIN_EDGES[None, 1:] - BIN_EDGES[:-1, None]
    per_run = jnp.asarray(np.divide(1, runs, out=0 * runs, where=runs > 0), mass.dtype)
    through = running_total(mass)
    return lax.cummin(jnp.max((through[None, 1:] - through[:-1, None]) * per_run, axis=1))


def slopes_of_majorant(cdf: Array, ends: Array) -> Array:
    """For the 8,192 cells, from a CDF at their ends. An accelerator wants few, wide steps."""
    return lax.platform_dependent(cdf, ends, cpu=_among_few_points, default=_among_all_points)


def _among_all_points(cdf: Array, ends: Array, needed: Array | None = None) -> Array:
    return decreasing_density(jnp.diff(cdf, prepend=0), jnp.diff(ends, prepend=0), needed)


def _among_few_points(cdf: Array, ends: Array) -> Array:
    """A corner is a rise to above the majorant of every 32nd point, or a corner of that one.

    Few points are, so only they are searched. If there are too many, all are.
    """
    y, x = (v.reshape(-1, MERGED) for v in varying_like(lax.stop_gradient((cdf, ends)), cdf))
    rise, run = (jnp.diff(v[:, -1], prepend=0) for v in (y, x))
    slopes, piece = _majorant(rise, run)
    below = jnp.cumsum(slopes * run)[:, None] - slopes[:, None] * (x[:, -1:] - x)
    is_corner = jnp.pad((jnp.diff(piece, append=piece[-1]) > 0)[:, None], ((0, 0), (MERGED - 1, 0)))
    is_searched = is_corner.ravel() | (y > below).ravel() & (jnp.diff(cdf, prepend=0) > 0)
    searched = Marked.of(is_searched)
    points = searched.first(_SEARCHED).clip(max=len(cdf) - 1)
    few = _among_all_points(cdf[points], ends[points])
    is_too_many = searched.before[-1] >= _SEARCHED
    found = few[searched.below(jnp.arange(len(cdf), dtype=jnp.int32)).clip(max=_SEARCHED - 1)]
    return jnp.where(is_too_many, _among_all_points(cdf, ends, is_too_many), found)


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
    return _slope(*histogram(piece, jnp.stack([mass, width], 1), len(mass)).T)[piece]


def _slope(mass: Array, width: Array) -> Array:
    """An atom at 0 has no width; its slope is as large as can be summed without overflow."""
    narrowest = float(jnp.finfo(mass.dtype).tiny) * 1e3
    return divide(mass, jnp.maximum(width, narrowest * jnp.maximum(mass, 1)))
