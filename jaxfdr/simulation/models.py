"""Two-group models whose truth is known. They are pytrees of their parameters."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr.simulation import noncentral
from jaxfdr.simulation.parameters import NOT_NEGATIVE, SHARE, Checked, is_known, model, within
from jaxfdr.simulation.sampling import (
    Draw,
    by_quantiles,
    lfdr_of,
    normal,
    two_groups,
    uniform,
)
from jaxfdr.solvers.compiler import normal_cdf
from jaxfdr.solvers.fixed_point import bisect


@model
class Model1(Checked):
    """f(p) = rho (1 - p)^(rho - 1)."""

    pi0: float
    rho: float = within(NOT_NEGATIVE, default=4.0)

    def draw(self, key: Array, n: int) -> Array:
        return self._quantile(uniform(key, n))

    def density(self, p: ArrayLike) -> Array:
        return self.rho * (1 - jnp.asarray(p)) ** (self.rho - 1)

    def cdf(self, p: ArrayLike) -> Array:
        return 1 - (1 - jnp.asarray(p)) ** self.rho

    def _quantile(self, u: Array) -> Array:
        return -jnp.expm1(jnp.log1p(-u) / self.rho)


@model
class Model2(Checked):
    """A N(mu, 1) statistic tested one-sidedly against N(0, 1). f is unbounded at 0."""

    pi0: float
    mu: float = 2.0

    def draw(self, key: Array, n: int) -> Array:
        return normal_cdf(jax.random.normal(key, (n,)) - self.mu)

    def density(self, p: ArrayLike) -> Array:
        return jnp.exp(-self.mu * ndtri(p) - self.mu**2 / 2)

    def cdf(self, p: ArrayLike) -> Array:
        return normal_cdf(ndtri(p) + self.mu)

    def _shift(self) -> float:
        return self.mu


@model
class Model3(Checked):
    """A Laplace(mu, 1) statistic against Laplace(0, 1). f(1) > 0, so pi0 is not identified."""

    pi0: float
    mu: float = within(NOT_NEGATIVE, default=1.0)

    def draw(self, key: Array, n: int) -> Array:
        return _laplace_tail(self.mu + jax.random.laplace(key, (n,)))

    def density(self, p: ArrayLike) -> Array:
        return jnp.exp(2 * jnp.clip(_laplace_statistic(p), 0, self.mu) - self.mu)

    def cdf(self, p: ArrayLike) -> Array:
        return _laplace_tail(_laplace_statistic(p) - self.mu)

    def _quantile(self, u: Array) -> Array:
        return _laplace_tail(_laplace_statistic(u) + self.mu)


@model
class CovariateModel(Checked):
    """Model 2 with a uniform covariate x, and a share of signals proportional to x^power.

    Any model with a `sample_with_covariates` method is sampled through it.
    """

    pi0: float
    mu: float = 2.5
    power: float = within(NOT_NEGATIVE, default=2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_known(self.pi0, self.power) and np.any((1 - self.pi0) * (1 + self.power) > 1):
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

    def _shift(self) -> float:
        return self.mu

    def _prior_null(self, x: Array) -> Array:
        return 1 - (1 - self.pi0) * (1 + self.power) * x**self.power


def _laplace_tail(t: Array) -> Array:
    half = jnp.exp(-jnp.abs(t)) / 2
    return jnp.where(t > 0, half, 1 - half)


def _laplace_statistic(p: ArrayLike) -> Array:
    p = jnp.asarray(p)
    return jnp.where(p < 0.5, -1, 1) * jnp.log(2 * jnp.minimum(p, 1 - p))


@model
class TTests(Checked):
    """t = (noise ± mu) / s, where df s² is chi-square. A share `positive` of the effects is +mu.

    p is two-sided, and a `Draw` also has the signed `z` of each p. Its true `lfdr` is given z. With
    a large `df`, such as 1,000, these are z-tests. f(1) > 0, so pi0 is not identified.
    """

    pi0: float
    mu: float = within(NOT_NEGATIVE, default=3.0)
    df: float = within((1.0, np.inf), default=4)
    positive: float = within(SHARE, default=0.5)

    def draw(self, key: Array, n: int) -> Array:
        key, noise_key = jax.random.split(key)
        return replace(self, pi0=0.0).from_noise(key, normal(noise_key, n)).p

    def density(self, p: ArrayLike) -> Array:
        return self._likelihood_ratio(self._t(p), 0.5)

    def cdf(self, p: ArrayLike) -> Array:
        return noncentral.tail(self._t(p), self.mu, self.df)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        label_key, sign_key, spread_key = jax.random.split(key, 3)
        is_null = jax.random.bernoulli(label_key, self.pi0, noise.shape)
        sign = jnp.where(jax.random.bernoulli(sign_key, self.positive, noise.shape), 1, -1)
        top = noise + jnp.where(is_null, 0, sign * self.mu)
        t = top / jnp.sqrt(jax.random.chisquare(spread_key, self.df, noise.shape) / self.df)
        p, lfdr = self._p(jnp.abs(t)), lfdr_of(self.pi0, self._likelihood_ratio(t, self.positive))
        return Draw(p, is_null, lfdr, z=-jnp.sign(t) * ndtri(p / 2))

    def _p(self, t: Array) -> Array:
        return noncentral.central_tail(t, jnp.asarray(self.df, t.dtype))

    def _t(self, p: ArrayLike) -> Array:
        return jnp.exp(bisect(lambda x: -self._p(jnp.exp(x)), -1.0 * jnp.asarray(p), -18.0, 40.0))

    def _likelihood_ratio(self, t: Array, positive: float) -> Array:
        r = t / jnp.sqrt(self.df + t**2)
        up, down = noncentral.likelihood_ratio(jnp.stack([r, -r]), self.mu, self.df)
        return positive * up + (1 - positive) * down
