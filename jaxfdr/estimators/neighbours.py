"""A count of the nulls in a list that does not rest on the model which made the list.

A test whose p is large is all but surely null, and its p could as well have been anywhere else. So
each such test stands in for the nulls that are like it, as in Storey's pi0. Move its p over the
whole range, keep all else as it is, and see how often the model would list it. Summed over the
stand-ins, that counts the list's nulls. Real effects with a large p only add to the count.

A list takes the tests up to some log odds of being null. Those are rounded up to a grid of ranks.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.solvers.arithmetic import least_from_here
from jaxfdr.solvers.counting import histogram

_LOWEST, _STEP, RANKS = -16, 1 / 16, 448


class Neighbours(NamedTuple):
    """The null tests to expect at each rank, and the variance that each rank adds to their sum."""

    mean: Array
    variance: Array


def rank_of(log_odds: Any) -> Any:
    """It takes JAX's arrays or NumPy's."""
    xp = log_odds.__array_namespace__()
    return xp.clip(xp.ceil((log_odds - _LOWEST) / _STEP), 0, RANKS - 1).astype(np.int32)


def log_odds_of_ranks() -> np.ndarray:
    """The middle of each."""
    return _LOWEST + _STEP * (np.arange(RANKS) - 0.5)


def count_neighbours(log_odds: Array, chances: Array, stand_ins: Array) -> Neighbours:
    """A row for each kind of stand-in, and a column for each place that it is moved to.

    The places run from the strongest on. `chances` are those of a null being there, over that of
    its being a stand-in.
    """
    ranks, through = rank_of(log_odds).ravel(), jnp.cumsum(chances, axis=1)
    parts = chances, chances * (2 * through - chances)
    return Neighbours(*(histogram(ranks, (stand_ins[:, None] * x).ravel(), RANKS) for x in parts))


def counted_fdr(neighbours: Neighbours, tests: Any) -> Any:
    """At each rank, which has so many `tests`: the least share of nulls in a list that takes it."""
    return least_from_here(neighbours.mean.cumsum() / tests.cumsum().clip(1)).clip(max=1)
