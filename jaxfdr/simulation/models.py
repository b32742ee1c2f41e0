"""Two-group models whose truth is known. They are pytrees of their parameters."""

from dataclasses import dataclass, replace
from numbers import Real

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from jaxfdr.simulation.sampling import Draw, by_quantiles, two_groups, uniform


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model1:
    """f(p) = rho (1 - p)^(rho - 1)."""

    pi0: float
    rho: float = 4.0

    def draw(self, key: Array, n: int) -> Array:
        return -jnp.expm1(jnp.log1p(-uniform(key, n)) / self.rho)

    def density(self, p: ArrayLike) -> Array:
        return self.rho * (1 - jnp.asarray(p)) ** (self.rho - 1)

    def cdf(self, p: ArrayLike) -> Array:
        return 1 - (1 - jnp.asarray(p)) ** self.rho


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model2:
    """A N(mu, 1) statistic tested one-sidedly against N(0, 1). f is unbounded at 0."""

    pi0: float
    mu: float = 2.0

    def draw(self, key: Array, n: int) -> Array:
        return ndtr(jax.random.normal(key, (n,)) - self.mu)

    def density(self, p: ArrayLike) -> Array:
        return jnp.exp(-self.mu * ndtri(p) - self.mu**2 / 2)

    def cdf(self, p: ArrayLike) -> Array:
        return ndtr(ndtri(p) + self.mu)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model3:
    """A Laplace(mu, 1) statistic against Laplace(0, 1). f(1) > 0, so pi0 is not identified."""

    pi0: float
    mu: float = 1.0

    def draw(self, key: Array, n: int) -> Array:
        return _laplace_tail(self.mu + jax.random.laplace(key, (n,)))

    def density(self, p: ArrayLike) -> Array:
        return jnp.exp(2 * jnp.clip(_laplace_statistic(p), 0, self.mu) - self.mu)

    def cdf(self, p: ArrayLike) -> Array:
        return _laplace_tail(_laplace_statistic(p) - self.mu)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CovariateModel:
    """Model 2 with a uniform covariate x, and a share of signals proportional to x^power.

    Any model with a `sample_with_covariates` method is sampled through it.
    """

    pi0: float
    mu: float = 2.5
    power: float = 2.0

    def __post_init__(self) -> None:
        is_known = isinstance(self.pi0, Real) and isinstance(self.power, Real)  # not traced
        if is_known and (1 - self.pi0) * (1 + self.power) > 1:
            raise ValueError("the share of signals at x = 1, (1 - pi0) (1 + power), is over 1")

    def draw(self, key: Array, n: int) -> Array:
        return Model2(self.pi0, self.mu).draw(key, n)

    def density(self, p: ArrayLike) -> Array:
        return Model2(self.pi0, self.mu).density(p)

    def cdf(self, p: ArrayLike) -> Array:
        return Model2(self.pi0, self.mu).cdf(p)

    def sample_with_covariates(self, key: Array, n: int) -> Draw:
        covariate_key, key = jax.random.split(key)
        x = jax.random.uniform(covariate_key, (n,))
        return replace(two_groups(self, self._prior_null(x), key, n), covariates=x)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        covariate_key, key = jax.random.split(key)
        x = jax.random.uniform(covariate_key, noise.shape)
        return replace(by_quantiles(self, self._prior_null(x), key, noise), covariates=x)

    def _prior_null(self, x: Array) -> Array:
        return 1 - (1 - self.pi0) * (1 + self.power) * x**self.power


def _laplace_tail(t: Array) -> Array:
    half = jnp.exp(-jnp.abs(t)) / 2
    return jnp.where(t > 0, half, 1 - half)


def _laplace_statistic(p: ArrayLike) -> Array:
    p = jnp.asarray(p)
    return jnp.where(p < 0.5, -jnp.log(2 * p), jnp.log(2 * (1 - p)))
