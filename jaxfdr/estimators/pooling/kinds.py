"""What a family can be like: its share of real effects, and their strength."""

import functools
from typing import NamedTuple

import numpy as np

from jaxfdr.estimators.pooling.bins import FAMILY_WIDTHS, two_sided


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
