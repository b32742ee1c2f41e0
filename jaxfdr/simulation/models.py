"""Two-group models whose truth is known. They are pytrees of their parameters."""

import math
from dataclasses import dataclass, field, replace
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.scipy.special import betainc, gammaln, ndtri, xlogy
from jax.typing import ArrayLike

from jaxfdr.simulation.sampling import (
    Draw,
    Model,
    by_quantiles,
    lfdr_of,
    normal,
    own_sampler,
    two_groups,
    uniform,
)
from jaxfdr.solvers.compiler import normal_cdf
from jaxfdr.solvers.fixed_point import bisect

_LARGEST_MU, _TERMS = 10, 400  # the series peak at term mu², or for a large df at mu t


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model1:
    """f(p) = rho (1 - p)^(rho - 1)."""

    pi0: float
    rho: float = 4.0

    def draw(self, key: Array, n: int) -> Array:
        return self._quantile(uniform(key, n))

    def density(self, p: ArrayLike) -> Array:
        return self.rho * (1 - jnp.asarray(p)) ** (self.rho - 1)

    def cdf(self, p: ArrayLike) -> Array:
        return 1 - (1 - jnp.asarray(p)) ** self.rho

    def _quantile(self, u: Array) -> Array:
        return -jnp.expm1(jnp.log1p(-u) / self.rho)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model2:
    """A N(mu, 1) statistic tested one-sidedly against N(0, 1). f is unbounded at 0."""

    pi0: float
    mu: float = 2.0

    def draw(self, key: Array, n: int) -> Array:
        return normal_cdf(jax.random.normal(key, (n,)) - self.mu)

    def density(self, p: ArrayLike) -> Array:
        return jnp.exp(-self.mu * ndtri(p) - self.mu**2 / 2)

    def cdf(self, p: ArrayLike) -> Array:
        return normal_cdf(ndtri(p) + self.mu)

    @property
    def _shift(self) -> float:
        return self.mu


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

    def _quantile(self, u: Array) -> Array:
        return _laplace_tail(_laplace_statistic(u) + self.mu)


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

    @property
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TTests:
    """t = (noise ± mu) / s, where df s² is chi-square. A share `positive` of the effects is +mu.

    p is two-sided, and a `Draw` also has the signed `z` of each p. Its true `lfdr` is given z. With
    a large `df`, such as 1,000, these are z-tests. f(1) > 0, so pi0 is not identified.
    """

    pi0: float
    mu: float = 3.0
    df: float = field(default=4, metadata={"static": True})
    positive: float = 0.5

    def __post_init__(self) -> None:
        for name, most in ("mu", _LARGEST_MU), ("positive", 1):
            if isinstance(value := getattr(self, name), Real) and not 0 <= float(value) <= most:
                raise ValueError(f"{name} must lie between 0 and {most}, not {value!r}")
        if not 1 <= self.df < np.inf:
            raise ValueError(f"df must be finite and at least 1, not {self.df!r}")

    def draw(self, key: Array, n: int) -> Array:
        key, noise_key = jax.random.split(key)
        return replace(self, pi0=0.0).from_noise(key, normal(noise_key, n)).p

    def density(self, p: ArrayLike) -> Array:
        return self._likelihood_ratio(jnp.sqrt(nn.sigmoid(-self._log_odds(p))))[0]

    def cdf(self, p: ArrayLike) -> Array:
        """df / (df + t²) is a mixture of Beta(df / 2, 1 / 2 + j), with j Poisson."""
        x = nn.sigmoid(self._log_odds(p))
        j, rate = jnp.arange(_TERMS // 2, dtype=x.dtype), self.mu**2 / 2
        weights = jnp.exp(xlogy(j, rate) - rate - gammaln(j + 1))
        mixture = jnp.vectorize(lambda x: jnp.sum(weights * betainc(self.df / 2, j + 0.5, x)))
        return mixture(x)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        label_key, sign_key, spread_key = jax.random.split(key, 3)
        is_null = jax.random.bernoulli(label_key, self.pi0, noise.shape)
        sign = jnp.where(jax.random.bernoulli(sign_key, self.positive, noise.shape), 1, -1)
        top = noise + jnp.where(is_null, 0, sign * self.mu)
        squares = jax.random.chisquare(spread_key, self.df, noise.shape)
        p = self._p(jnp.log(squares / top**2))
        even, odd = self._likelihood_ratio(jnp.abs(top) / jnp.sqrt(squares + top**2))
        ratio = jnp.maximum(even + (2 * self.positive - 1) * jnp.sign(top) * odd, 0)
        return Draw(p, is_null, lfdr_of(self.pi0, ratio), z=-jnp.sign(top) * ndtri(p / 2))

    def _p(self, log_odds: Array) -> Array:
        """From log(df / t²)."""
        return betainc(self.df / 2, 0.5, nn.sigmoid(log_odds))

    def _log_odds(self, p: ArrayLike) -> Array:
        return bisect(self._p, jnp.asarray(p) * 1.0, -80.0, 36.0)

    def _likelihood_ratio(self, r: Array) -> tuple[Array, Array]:
        """Its even and odd parts in t, from the series in r = |t| / √(df + t²)."""
        half, log_x = (self.df + 1) / 2, jnp.log(jnp.maximum(2**0.5 * self.mu * r, 1e-30))
        logs = [
            math.lgamma(half + k / 2) - math.lgamma(half) - math.lgamma(k + 1)
            for k in range(_TERMS)
        ]
        terms = jnp.asarray(np.stack([np.arange(_TERMS), logs], axis=1).reshape(-1, 2, 2), r.dtype)

        def add(sums: list[Array], pair: Array) -> tuple[list[Array], None]:
            new = (jnp.exp(k * log_x + log - self.mu**2 / 2) for k, log in pair)
            return [total + term for total, term in zip(sums, new, strict=True)], None

        even, odd = lax.scan(add, [0 * log_x] * 2, terms)[0]
        return even, odd


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlated:
    """Each test keeps the distribution that it has in `model`, through a Gaussian copula.

    The tests' noise has correlation `rho` within each run of `block` tests, and none between runs.
    Without a `block`, all tests are correlated. Which tests are null stays independent.

    >>> model = jaxfdr.simulation.Correlated(jaxfdr.simulation.Model2(0.9), 0.5, block=20)
    >>> jaxfdr.simulation.sample(model, jax.random.key(0), 100).p.shape
    (100,)
    """

    model: Model
    rho: float
    block: int | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        if isinstance(self.rho, Real) and not 0 <= self.rho <= 1:
            raise ValueError(f"rho must lie between 0 and 1, not {self.rho!r}")
        if self.block is not None and not (self.block >= 1 and self.block % 1 == 0):
            raise ValueError(f"block must be a whole number of tests, not {self.block!r}")
        if own_sampler(self.model) and not hasattr(self.model, "from_noise"):
            raise ValueError(
                "to be correlated, a model that makes its own Draw needs from_noise(key, noise)"
            )

    @property
    def pi0(self) -> float:
        return self.model.pi0

    def draw(self, key: Array, n: int) -> Array:
        return self.model.draw(key, n)

    def density(self, p: ArrayLike) -> Array:
        return self.model.density(p)

    def cdf(self, p: ArrayLike) -> Array:
        return self.model.cdf(p)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        # Only here, since the constructor also rebuilds a stack of models for `vmap`.
        if np.ndim(self.rho):
            raise ValueError(
                f"rho must be one number, not of shape {np.shape(self.rho)}. For several values, "
                "use vmap or several models"
            )
        (key, shared_key), n = jax.random.split(key), len(noise)
        block = int(self.block or n)
        shared = normal(shared_key, -(-n // block))[jnp.arange(n) // block]
        noise = jnp.sqrt(self.rho) * shared + jnp.sqrt(1 - self.rho) * noise
        if hasattr(self.model, "from_noise"):
            return self.model.from_noise(key, noise)
        return by_quantiles(self.model, self.pi0, key, noise)
