"""The curves that a table of the lfdr implies, and the step-up rule for the first few tests.

A handful of signals hardly moves a smooth fit. So their lfdr is lowered, until a list holds all
that Benjamini-Hochberg's does. The slopes of the concave majorant of the CDF (Grenander's estimate)
need no smoothing, and their running mean is at most the adjusted p. With no signal, the first is
under a level just as often as Benjamini-Hochberg finds something.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr._pytree import pytree
from jaxfdr.smoothing import cells
from jaxfdr.solvers.arithmetic import divide, least_from_here, ramp, running_total, tangent_only
from jaxfdr.solvers.compiler import materialised

# Over these ranks, and these adjusted p-values, the rule gives way to the fitted curve.
_SHORT_LIST = 10, 40
_USUAL_LEVELS = 0.1, 0.25
STEPS = _SHORT_LIST[1]
INTERVALS = 2 * STEPS  # that are looked at, since a step's slope depends on those after it

# The integral over p of a curve that is linear between the edges, in p^(1/8), by parts.
_MEAN_P = np.diff(np.linspace(0, 1, cells.CELLS + 1) ** 9) * cells.CELLS / 9
_EDGE_WEIGHTS = np.diff(_MEAN_P, prepend=0, append=1)


class FirstSteps(NamedTuple):
    """An entry for each of the first intervals that hold tests, and a last one for all the rest."""

    weight: Any
    slope: Any

    def lower(self, lfdr: Any, step: Any) -> Any:
        """`step` counts the intervals that end below each p, up to STEPS. In JAX or in NumPy."""
        mixed = (1 - self.weight)[step] * lfdr + (self.weight * self.slope)[step]
        return lfdr.__array_namespace__().where(mixed < lfdr, mixed, lfdr)


def first_steps(ends: Array, counts: Array, tests: Array) -> FirstSteps:
    """From the upper ends and the counts of the first INTERVALS. Any spare ones are empty, at 1."""
    ranks, nulls = running_total(counts), jnp.pad(tests * ends, (1, 0))
    rises, runs = (x[1:, None] - x[None, : STEPS + 1] for x in (ranks, nulls))
    # A step's slope is the greatest, so far, of the least chords onward.
    is_onward = rises > 0
    least = jnp.min((runs + ~is_onward * 2 * tests) / jnp.where(is_onward, rises, 1), axis=0)
    adjusted = least_from_here(divide(nulls[1:], ranks[1:]))[: STEPS + 1]
    weight = ramp(ranks[: STEPS + 1], *_SHORT_LIST[::-1]) * ramp(adjusted, *_USUAL_LEVELS[::-1])
    return FirstSteps(weight.at[-1].set(0), lax.cummax(jnp.minimum(least, tests)))


@pytree
class DensityCurve:
    """f at the edges of the cells."""

    table: Array

    def __call__(self, t: Array) -> Array:
        return cells.CELL_GRID.interpolate(self.table, cells.position(t))


@pytree
class LfdrCurve:
    in_bins: Array  # at the nodes of BIN_GRID
    detail: Array  # to add to that, at the cells' edges
    rule: FirstSteps
    filled: cells.Marked  # the cells that hold tests

    @classmethod
    def of(cls, in_bins: Array, detail: Array, p: Array, counts: Array, in_cells: Array) -> Self:
        filled = cells.Marked.of(in_cells > 0)
        first = filled.first(INTERVALS)
        # In a gradient, a cell's end moves with its tests.
        fixed = lax.stop_gradient(counts)
        mean = divide(cells.count_cells(p, fixed * p), lax.stop_gradient(in_cells))
        ends = jnp.asarray(cells.EDGES[1:], p.dtype) + tangent_only(mean)
        rule = first_steps(
            ends.at[first].get(mode="fill", fill_value=1),
            in_cells.at[first].get(mode="fill", fill_value=0),
            counts.sum(),
        )
        return cls(in_bins, detail, rule, filled)

    def fitted(self, at: Array) -> Array:
        """Before the step-up rule lowers it. The detail has steps, and so no useful slope."""
        detail = cells.CELL_GRID.interpolate(self.detail, lax.stop_gradient(at))
        return cells.BIN_GRID.interpolate(materialised(self.in_bins), at) + detail

    def __call__(self, t: Array) -> Array:
        at = cells.position(t)
        step = self.filled.below(cells.CELL_GRID.locate(at)[0])
        return self.rule.lower(self.fitted(at), jnp.minimum(step, STEPS))

    def implied_density(self, pi0: Array, in_cells: Array) -> DensityCurve:
        """f = pi0 (1 - lfdr) / ((1 - pi0) lfdr), but flat below the second smallest p.

        There the curve only keeps values in order, and the f that it implies has no integral. One
        tiny p may be a null's, and is no reason for a spike.
        """
        dtype, size = pi0.dtype, cells.MERGED
        least, second = self.filled.first(2) % cells.CELLS
        second = jnp.where(in_cells[least] > 1, least, second)
        edges = jnp.maximum(cells.CELL_GRID.nodes(dtype), jnp.maximum(second, size).astype(dtype))
        lfdr = self.fitted(edges)
        excess = divide(pi0 * (1 - lfdr), jnp.maximum(lfdr, float(jnp.finfo(dtype).tiny) ** 0.75))
        weights = jnp.asarray(_EDGE_WEIGHTS, dtype)
        # The first bin reaches down to p = 0. If it has tests, it takes the mass that is left.
        left = 1 - pi0 - jnp.sum((weights * excess)[size:])
        first = jnp.where(in_cells[:size].sum() > 1, left, 0) / weights[:size].sum()
        excess = excess.at[:size].max(first) + 1e-12
        return DensityCurve(divide(excess, jnp.sum(weights * excess)))
