"""Two-sided t-tests of effects with signs."""

import math
from dataclasses import dataclass, field, replace
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.scipy.special import betainc, gammaln, ndtri, xlogy
from jax.typing import ArrayLike

from jaxfdr.simulation.sampling import Draw, normal
from jaxfdr.solvers.bisection import bisect

_LARGEST_MU, _TERMS = 10, 400  # the series peak at term mu², or for a large df at mu t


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
        lfdr = self.pi0 / (self.pi0 + (1 - self.pi0) * ratio)
        return Draw(p, is_null, lfdr, z=-jnp.sign(top) * ndtri(p / 2))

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
