"""The curves that a table of the lfdr implies, and the step-up rule for the first few tests.

A handful of signals hardly moves a smooth fit. So their lfdr is lowered, until a list holds all
that Benjamini-Hochberg's does. The slopes of the concave majorant of the CDF (Grenander's estimate)
need no smoothing, and their running mean is at most the adjusted p. With no signal, the first is
under a level just as often as Benjamini-Hochberg finds something. The rule takes JAX's arrays or
NumPy's, with any leading axes.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr._pytree import pytree
from jaxfdr.estimators.adaptive.pilot import BIN_EDGES, BIN_WIDTHS
from jaxfdr.estimators.base.estimate import DensityCurve
from jaxfdr.smoothing import cells
from jaxfdr.solvers.arithmetic import divide, tangent_only
from jaxfdr.solvers.compiler import materialised, take
from jaxfdr.solvers.loops import varying_like

# Over these ranks, and these adjusted p-values, the rule gives way to the fitted curve.
_SHORT_LIST = 10, 40
_USUAL_LEVELS = 0.1, 0.25
STEPS = _SHORT_LIST[1]
INTERVALS = 2 * STEPS  # that are looked at, since a step's slope depends on those after it

# The integral over p of a curve that is linear between the edges, in p^(1/8), by parts.
_MEAN_P = np.diff(np.linspace(0, 1, cells.CELLS + 1) ** 9) * cells.CELLS / 9
_EDGE_WEIGHTS = np.diff(_MEAN_P, prepend=0, append=1)

# How far each cell's upper edge lies from its bin's centre: back toward the one before, and on
# toward the next. Below the first centre, the lfdr falls about as fast as p does.
_CENTRES = BIN_EDGES[:-1] + BIN_WIDTHS / 2
_AMONG_BINS = np.interp(np.log(cells.EDGES[1:]), np.log(_CENTRES), np.arange(len(_CENTRES)))
_OFFSETS = _AMONG_BINS - np.arange(cells.CELLS) // cells.MERGED
_PLACES = np.array(
    [_OFFSETS.clip(max=0), _OFFSETS.clip(0), np.minimum(cells.EDGES[1:] / _CENTRES[0], 1)]
)


class StepUp(NamedTuple):
    """An entry for each of the first intervals that hold tests, and a last one for all the rest."""

    weight: Any
    slope: Any

    def lower(self, lfdr: Any, step: Any) -> Any:
        """For one family. `step` counts the intervals that end below each lfdr's p, up to STEPS."""
        xp = lfdr.__array_namespace__()
        kept, added = (x[step] for x in (1 - self.weight, self.weight * self.slope))
        mixed = kept * lfdr + added
        return xp.where(mixed < lfdr, mixed, lfdr)


def first_steps(ends: Any, counts: Any, tests: Any) -> StepUp:
    """From the upper ends and the counts of the first INTERVALS. Any spare ones are empty, at 1."""
    xp = ends.__array_namespace__()
    ranks, nulls = xp.cumsum(counts, axis=-1), tests * ends
    before = (xp.concat([0 * x[..., :1], x[..., :STEPS]], axis=-1) for x in (ranks, nulls))
    ranks_before, nulls_before = before
    rises = ranks[..., None, :] - ranks_before[..., None]
    runs = nulls[..., None, :] - nulls_before[..., None]
    chords = xp.where(rises > 0, runs / xp.where(rises > 0, rises, 1), 0)
    # A step's slope is the greatest, over the points before it, of the least chord across it.
    least = _least_from_here(chords)[..., : STEPS + 1]
    weight = _fading(ranks_before, *_SHORT_LIST) * _fading(least[..., 0, :], *_USUAL_LEVELS)
    return StepUp(xp.concat([weight[..., :-1], 0 * weight[..., :1]], axis=-1), least.max(axis=-2))


def _fading(x: Any, start: float, end: float) -> Any:
    return ((end - x) / (end - start)).clip(0, 1)


def _least_from_here(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return np.minimum.accumulate(x[..., ::-1], axis=-1)[..., ::-1]
    return lax.cummin(x, x.ndim - 1, reverse=True)


def refine(lfdr: Any, chosen: np.ndarray | None = None) -> Any:
    """From the bins' centres to the upper edges of the cells, linearly on a log-log plot.

    It takes JAX's arrays or NumPy's. The cells may be `chosen`, or else it is all.
    """
    xp = lfdr.__array_namespace__()
    logs = xp.log(lfdr)
    slopes = xp.concat([0 * logs[:1], logs[1:] - logs[:-1], 0 * logs[:1]])
    bins = np.s_[:, None] if chosen is None else chosen // cells.MERGED
    places = (
        _PLACES.reshape(3, -1, cells.MERGED) if chosen is None else _PLACES.take(chosen, axis=1)
    )
    back, on, falling = places.astype(lfdr.dtype, copy=False)
    between = logs[bins] + back * slopes[:-1][bins] + on * slopes[1:][bins]
    return xp.minimum(xp.exp(between) * falling, 1).ravel()


@pytree
class LfdrCurve:
    table: Array  # at the upper edge of each cell, before the step-up rule lowers it
    step_up: StepUp
    occupied: Array  # which cells hold tests

    @classmethod
    def of(cls, table: Array, p: Array, counts: Array, counted: Array) -> Self:
        """`counted` has the tests by cell. Here, in a gradient, they stay in their cells."""
        in_cells = lax.stop_gradient(counted) + tangent_only(cells.count_cells(p, counts))
        through = cells.running_count(in_cells > 0)
        ranks = varying_like(jnp.arange(1, INTERVALS + 1, dtype=through.dtype), through)
        first = jnp.searchsorted(through, ranks)
        # In a gradient, a cell's end moves with its tests.
        fixed = lax.stop_gradient(counts)
        mean = divide(cells.count_cells(p, fixed * p), lax.stop_gradient(in_cells))
        ends = jnp.asarray(cells.EDGES[1:], p.dtype) + tangent_only(mean)
        rule = first_steps(
            ends.at[first].get(mode="fill", fill_value=1),
            in_cells.at[first].get(mode="fill", fill_value=0),
            counts.sum(),
        )
        return cls(table, rule, in_cells > 0)

    def __call__(self, t: Array) -> Array:
        """The slope is taken across a bin, as is that of the counts: the table may have steps."""
        at, table = cells.position(t), jnp.pad(materialised(self.table), (1, 0))
        low, high = (jnp.clip(at + side * cells.MERGED / 2, 0, cells.CELLS) for side in (-1, 1))
        rise = cells.CELL_GRID.interpolate(table, high) - cells.CELL_GRID.interpolate(table, low)
        moved = tangent_only(lax.stop_gradient(rise / (high - low)) * at)
        cell, across = cells.CELL_GRID.locate(lax.stop_gradient(at))
        # The steps at a cell's two edges differ by 1 at most, so one look-up finds both.
        steps = jnp.minimum(cells.running_count(self.occupied) - self.occupied, STEPS)
        both = take(materialised((steps + jnp.pad(steps[:-1], (1, 0))).astype(jnp.int8)), cell)

        def at_edge(side: int) -> Array:
            rule = StepUp(*(jnp.repeat(x, 2)[side:][: 2 * STEPS + 1] for x in self.step_up))
            return rule.lower(take(table[side:][: cells.CELLS], cell) + moved, both)

        left, right = at_edge(0), at_edge(1)
        return left + across * (right - left)


def implied_density(lfdr: Array, pi0: Array, counts: Array) -> DensityCurve:
    """f = pi0 (1 - lfdr) / ((1 - pi0) lfdr), but flat below the second smallest p.

    There the table only keeps values in order, and the f that it implies has no integral. One
    tiny p may be a null's, and is no reason for a spike.
    """
    dtype, through = lfdr.dtype, jnp.cumsum(counts)
    edge = jnp.maximum(jnp.argmax(through > 1), cells.MERGED)
    lfdr = jnp.maximum(jnp.pad(lfdr, (1, 0)), lfdr[edge - 1])
    excess = divide(pi0 * (1 - lfdr), jnp.maximum(lfdr, float(jnp.finfo(dtype).tiny) ** 0.75))
    weights, bin_size = jnp.asarray(_EDGE_WEIGHTS, dtype), cells.MERGED
    # The first bin reaches down to p = 0. If it has tests, it takes the mass that is left.
    left = 1 - pi0 - jnp.sum((weights * excess)[bin_size:])
    first = jnp.where(through[bin_size - 1] > 1, left, 0) / weights[:bin_size].sum()
    excess = excess.at[:bin_size].max(first) + 1e-12
    return DensityCurve(divide(excess, jnp.sum(weights * excess)))
