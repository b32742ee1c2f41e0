"""The bins in which a family is counted, and its kinds: a share of effects, and their strength."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.estimators import gaussian
from jaxfdr.estimators.adaptive.pilot import rebin
from jaxfdr.smoothing import cells

_Z = np.r_[np.inf, 7, 6, 5.5, np.linspace(5, 0, 21)]  # steps of 1/4 where lists usually end

FAMILY_EDGES = cells.EDGES[np.searchsorted(cells.EDGES, 2 * gaussian.cdf(-_Z))]
FAMILY_WIDTHS = np.diff(FAMILY_EDGES)
BINS = len(FAMILY_WIDTHS)
# The places that a stand-in for the nulls is moved to: four to a bin.
_PLACES = np.r_[np.inf, np.interp(np.arange(4, 4 * BINS + 1) / 4, np.arange(1, BINS + 1), _Z[1:])]
PLACE_EDGES = cells.EDGES[np.searchsorted(cells.EDGES, 2 * gaussian.cdf(-_PLACES))]

# As evidence of correlation, a larger family counts for this many tests. At this size the
# differences between neighbouring shapes are about one unit of log-likelihood.
MOST_TESTS = 200


one_sided = functools.partial(gaussian.one_sided, FAMILY_EDGES)
two_sided = functools.partial(gaussian.two_sided, FAMILY_EDGES)


def middles_of(edges: np.ndarray) -> np.ndarray:
    """Where 1 / p is at its mean over each bin. No density of p falls more steeply for long."""
    lower, upper = np.maximum(edges[:-1], edges[1:] / 100), edges[1:]
    with np.errstate(invalid="ignore"):
        return np.where(upper > lower, (upper - lower) / np.log(upper / lower), upper)


def places_of_cells(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cell of p: the bins whose middles it lies between, and how far on, in log p.

    The line goes on below the first middle, unless the first bin is a wide interval.
    """
    bins = np.flatnonzero(np.diff(edges) > 0)
    middles, at = np.log(middles_of(edges)[bins]), np.log(cells.CENTRES)
    if len(bins) == 1:
        return bins.repeat(len(at)), bins.repeat(len(at)), 0 * at
    left = np.clip(np.searchsorted(middles, at) - 1, 0, len(bins) - 2)
    fraction = (at - middles[left]) / np.diff(middles)[left]
    lowest = -np.inf if edges[bins[0] + 1] == FAMILY_EDGES[1] else 0
    return bins[left], bins[left + 1], fraction.clip(lowest, 1)


class Places(NamedTuple):
    """Some ranges of p, with their middles placed among the bins as by `places_of_cells`."""

    widths: Any
    left: Any
    right: Any
    fraction: Any

    @classmethod
    def between(cls, place_edges: np.ndarray, edges: np.ndarray) -> "Places":
        middles = np.searchsorted(cells.EDGES, (place_edges[1:] + place_edges[:-1]) / 2) - 1
        return cls(np.diff(place_edges), *(x[middles.clip(0)] for x in places_of_cells(edges)))


class Kinds(NamedTuple):
    """Kind 0 has no real effect."""

    shares: np.ndarray
    signals: np.ndarray  # the probability that a test is real, and falls in each bin

    @property
    def independent(self) -> np.ndarray:
        """Each bin's probability, if the nulls are uniform."""
        return np.outer(1 - self.shares, FAMILY_WIDTHS) + self.signals


@functools.cache
def fine() -> Kinds:
    shares = [0.003, 0.01, 0.02, 0.04, 0.07, 0.12, 0.18, 0.25, 0.33, 0.42, 0.51, 0.6, 0.7, 0.8, 0.9]
    return _grid(shares, [1.5, 2, 2.5, 3, 3.5, 4.2, 5, 6.5], [1.5, 2, 3, 5])


@functools.cache
def coarse() -> Kinds:
    """These stand in beside a correlated null, where the data can tell fewer kinds apart."""
    return _grid([0.02, 0.07, 0.2, 0.42, 0.72], [2, 3, 4.75], [2.6])


@functools.cache
def stand_ins() -> np.ndarray:
    """A row per fine kind, with a 1 at the nearest coarse kind."""
    return nearest(fine().independent, coarse().independent)


def nearest(shapes: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For each shape, a 1 at the candidate with the least Kullback-Leibler divergence from it."""
    return np.eye(len(candidates))[np.argmax(shapes @ np.log(candidates).T, axis=-1)]


def _grid(shares: list[float], shifts: list[float], spreads: list[float]) -> Kinds:
    """A real effect's z is normal: about plus or minus a shift, or about 0 with a wide spread."""
    varying = np.hypot(1, np.maximum(0.7, np.divide(shifts, 4)))  # effects differ within a family
    # As in the plain fit, effects next to 0 count as null: the uniform part is taken out.
    centred = two_sided(0, spreads)
    centred -= centred[:, -1:] * FAMILY_WIDTHS / FAMILY_WIDTHS[-1]
    shapes = np.vstack(
        [two_sided(shifts, varying), centred.clip(0) / centred.sum(1, keepdims=True)]
    )
    signals = np.kron(np.array(shares)[:, None], shapes)
    return Kinds(
        np.append(0, np.repeat(shares, len(shapes))), np.vstack([0 * FAMILY_WIDTHS, signals])
    )


def in_bins(shapes: np.ndarray, edges: Array) -> Array:
    """In the bins with these edges, and never 0."""
    return jnp.maximum(rebin(shapes, edges, FAMILY_EDGES), 1e-20)


def log_densities(shapes: Array, edges: Array) -> Array:
    """Against the uniform, so that the sums stay small enough for float32. A column per shape."""
    return jnp.log(shapes / in_bins(FAMILY_WIDTHS[None], edges)).T


def relative(logs: Array) -> Array:
    """From log-likelihoods to likelihoods, with a row per family whose largest entry is 1."""
    # What is under e to the -60 has no weight, and its products would be subnormal.
    return jnp.exp(jnp.maximum(logs - lax.stop_gradient(logs).max(axis=1, keepdims=True), -60))
