"""Rough sizes of the effects, from which the fits lay out their normals."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfdr.estimators.effects.model import Tests


class Scales(NamedTuple):
    least_se: Array  # effects well under it cannot be told from 0
    mean: Array  # of the effects that stand out
    typical: Array  # their root mean square
    largest: Array


def scales_of(tests: Tests, counts: Array, power: Array) -> Scales:
    """Of the effects over the standard error to this power."""
    se = tests.se ** (1 - power)
    estimates = tests.z * se
    # The weight is small for a null, and near 1 for a clear effect.
    clear = counts * (tests.z**2 / (9 + tests.z**2)) ** 3 + 1e-30 * counts
    least_se = jnp.average(se**-2, weights=counts) ** -0.5
    typical = jnp.maximum(jnp.average(jnp.abs(estimates), weights=clear), least_se)
    largest = jnp.max(jnp.where(counts > 0, jnp.abs(estimates), 0))
    mean = jnp.average(estimates, weights=clear)
    return Scales(least_se, mean, typical, jnp.maximum(largest, 3 * least_se))
