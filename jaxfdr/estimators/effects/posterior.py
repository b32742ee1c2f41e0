"""Each test's posterior under a prior, in units of its standard error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jaxfdr.estimators.effects.model import Noise, Prior, Tests, log_densities
from jaxfdr.solvers.loops import repeat

_HALVINGS = 14


class Posterior(NamedTuple):
    """A point at 0, and a row of normals per test."""

    null: Array
    weights: Array
    means: Array
    sds: Array

    def above(self, effect: Array, sign: float = 1) -> Array:
        """The chance of a real effect that, times the `sign`, exceeds this one."""
        distance = (effect[:, None] - sign * self.means) / self.sds
        return jnp.sum(self.weights * erfc(distance * 0.5**0.5), axis=1) / 2

    def moments(self) -> tuple[Array, Array]:
        mean = jnp.sum(self.weights * self.means, axis=1)
        squares = self.weights * (self.sds**2 + (self.means - mean[:, None]) ** 2)
        return mean, jnp.sqrt(squares.sum(axis=1) + self.null * mean**2)


def posterior(prior: Prior, tests: Tests, noise: Noise) -> Posterior:
    """The prior's first normal is the null."""
    logs = log_densities(prior, tests, noise) + jnp.log(prior.weights_of(tests))[..., None]
    weights = jax.nn.softmax(logs, axis=(1, 2))
    mean, variance = (x[:, 1:] for x in prior.in_units_of(tests))
    kept = variance / (variance + noise.variances[None, None])
    means = mean + kept * (tests.z[:, None, None] - mean)
    normals = weights[:, 1:], means, jnp.sqrt(kept * noise.variances[None, None])
    return Posterior(weights[:, 0].sum(axis=1), *(x.reshape(len(x), -1) for x in normals))


def summarise(prior: Prior, tests: Tests, noise: Noise) -> Array:
    """Rows of the mean, the SD, and the chances of an effect up to 0 and of one from 0 up."""
    found = posterior(prior, tests, noise)
    zero = jnp.zeros_like(tests.z)
    return jnp.stack([*found.moments(), *(found.null + found.above(zero, x) for x in (-1, 1))])


def chance_beyond(prior: Prior, tests: Tests, noise: Noise, size: Array) -> Array:
    """That the effect is further from 0 than `size`, which is in the prior's units."""
    found = posterior(prior, tests, noise)
    return jnp.minimum(sum(found.above(size / tests.se, sign) for sign in (-1, 1)), 1)[None]


def interval(prior: Prior, tests: Tests, noise: Noise, tail: Array) -> Array:
    """Rows of the two ends, beyond each of which lies at most the chance `tail`."""
    found = posterior(prior, tests, noise)
    mean, sd = found.moments()

    def upper_end(sign: float) -> Array:
        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_low = found.above(middle, sign) + found.null * (middle < 0) > tail
            return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

        # Cantelli's inequality brackets any quantile.
        low, high = repeat(halve, (sign * mean - sd, sign * mean + sd / jnp.sqrt(tail)), _HALVINGS)
        real = found.above(0 * mean, sign)
        return jnp.where((real <= tail) & (real + found.null >= tail), 0, (low + high) / 2)

    return jnp.stack([-upper_end(-1), upper_end(1)])
