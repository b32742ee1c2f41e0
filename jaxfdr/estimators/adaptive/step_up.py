"""The lfdr of the first few tests, lowered until a list holds all that Benjamini-Hochberg's does.

A handful of signals hardly moves a smooth fit. The slopes of the concave majorant of the CDF
(Grenander's estimate) need no smoothing, and their running mean is at most the adjusted p.
With no signal, the first is under a level just as often as Benjamini-Hochberg finds something.

The functions take JAX's arrays or NumPy's, with any leading axes.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import lax

# Over these ranks, and these adjusted p-values, the rule gives way to the fitted curve.
_SHORT_LIST = 10, 40
_USUAL_LEVELS = 0.1, 0.25
STEPS = _SHORT_LIST[1]
INTERVALS = 2 * STEPS  # that are looked at, since a step's slope depends on those after it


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


def step_up(ends: Any, counts: Any, tests: Any) -> StepUp:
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
