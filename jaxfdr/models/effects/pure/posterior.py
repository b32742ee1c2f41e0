"""Each test's posterior under a prior, in units of its standard error."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jaxfdr.models.effects.pure.model import Observed, densities, noise_of
from jaxfdr.models.effects.pure.prior import EffectsPrior
from jaxfdr.solvers.fixed_point import halved

_HALVINGS = 14


class Posterior(NamedTuple):
    """A row of normals per test."""

    weights: Array
    means: Array
    sds: Array

    def above(self, effect: Array, sign: float = 1) -> Array:
        """The chance that the effect, times the `sign`, exceeds this one."""
        distance = (effect[:, None] - sign * self.means) / self.sds
        return jnp.sum(self.weights * erfc(distance * 0.5**0.5), axis=1) / 2

    def moments(self) -> tuple[Array, Array]:
        mean = jnp.sum(self.weights * self.means, axis=1)
        squares = self.weights * (self.sds**2 + (self.means - mean[:, None]) ** 2)
        return mean, jnp.sqrt(squares.sum(axis=1))


def posterior(prior: EffectsPrior, tests: Observed, null_sd: Array) -> Posterior:
    """The null stands for the effects that are too small to be seen, whose SD is `null_sd`."""
    weights = densities(prior.normals, tests)[0] * prior.weights[None, None]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    (mean, variance), (noise, _) = prior.normals.in_units_of(tests), noise_of(tests)
    kept = variance / (variance + noise)
    means = mean + kept * (tests.z[:, None, None] - mean)
    sds = jnp.sqrt(jnp.where(variance > 0, kept * noise, null_sd**2))
    return Posterior(*(x.reshape(len(x), -1) for x in (weights, means, sds)))


def unseen_sd(n: Array) -> Array:
    """Effects with this SD add two standard errors to the variance of n null z-scores.

    Correlated tests say no more than a few thousand independent ones, however many there are.
    """
    return (8 / jnp.minimum(n, 2_000)) ** 0.25


def moments(prior: EffectsPrior, tests: Observed, n: Array) -> Array:
    """Rows of the mean and the SD."""
    return jnp.stack(posterior(prior, tests, unseen_sd(n)).moments())


def chance_beyond(prior: EffectsPrior, tests: Observed, size: Array) -> Array:
    """That the effect is not null, and further from 0 than `size`, in the prior's units."""
    found = posterior(prior, tests, jnp.zeros_like(size))
    found = Posterior(found.weights * (found.sds > 0), found.means, found.sds + (found.sds == 0))
    return jnp.minimum(sum(found.above(size / tests.se, sign) for sign in (-1, 1)), 1)[None]


def interval(prior: EffectsPrior, tests: Observed, n: Array, tail: Array) -> Array:
    """Rows of the two ends, beyond each of which lies the chance `tail`."""
    found = posterior(prior, tests, unseen_sd(n))
    mean, sd = found.moments()

    def upper_end(sign: float) -> Array:
        # Cantelli's inequality brackets any quantile.
        ends = sign * mean - sd, sign * mean + sd / jnp.sqrt(tail)
        low, high = halved(lambda x: found.above(x, sign) > tail, *ends, _HALVINGS)
        return (low + high) / 2

    return jnp.stack([-upper_end(-1), upper_end(1)])
