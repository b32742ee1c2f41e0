"""Models of more than one column of p-values: families, effect sizes, and several studies."""

from dataclasses import replace
from numbers import Real

import jax
import jax.numpy as jnp
from jax import Array, nn
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr.estimators import student
from jaxfdr.simulation.parameters import SHARE, Checked, check_count, fixed, model, within
from jaxfdr.simulation.real_noise import RealNoise
from jaxfdr.simulation.sampling import (
    Draw,
    Model,
    as_one_sample,
    by_quantiles,
    lfdr_of,
    normal,
    two_groups,
)
from jaxfdr.simulation.wrapped import Autoregressive, Correlated, Discrete, OfModel
from jaxfdr.solvers.fixed_point import bisect

_NOT_BY_F_ALONE = Correlated, Autoregressive, Discrete, RealNoise


@model
class Families(OfModel):
    """Families of `size` tests. A share `active` of them follow `model`, and the rest are all null.

    A sample of n tests has n // size rows, one for each family. Its true `lfdr` is given the whole
    family. For correlation within families, use `Correlated(families, rho, block=size)`.

    >>> model = jaxfdr.simulation.Families(jaxfdr.simulation.Model2(0.5), active=0.2, size=20)
    >>> jaxfdr.simulation.sample(model, jax.random.key(0), 1000).p.shape
    (50, 20)
    """

    active: float = within(SHARE, default=0.2)
    size: int = fixed(default=20)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("size", self.size, 1)
        if isinstance(self.model, _NOT_BY_F_ALONE):
            raise ValueError(
                "give Families a plain model, and put them inside Correlated or the like"
            )

    @property
    def pi0(self) -> float:
        return 1 - self.active * (1 - self.model.pi0)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        if not (families := len(noise) // self.size):
            raise ValueError(f"{len(noise):,} tests do not fill one family of {self.size:,}")
        (family_key, key), pi0 = jax.random.split(key), self.model.pi0
        is_active = jax.random.bernoulli(family_key, self.active, (families, 1))
        noise = noise[: families * self.size].reshape(families, -1)
        draw = by_quantiles(self.model, jnp.where(is_active, pi0, 1.0), key, noise)
        log_g = jnp.logaddexp(jnp.log(pi0), jnp.log1p(-pi0) + _log_density(self.model, draw.p))
        evidence = log_g.sum(axis=1, keepdims=True)
        idle = nn.sigmoid(jnp.log1p(-self.active) - jnp.log(self.active) - evidence)
        return as_one_sample(replace(draw, lfdr=idle + (1 - idle) * jnp.exp(jnp.log(pi0) - log_g)))


@model
class Studies(OfModel):
    """`count` independent studies of the same tests, whose effects come from `model`.

    A share `shared` of the effects are in all the studies, and each of the rest is in one. A
    sample's `p` and `is_real` have a column per study. A test `is_null` unless it is real in all.

    >>> model = jaxfdr.simulation.Studies(jaxfdr.simulation.Model2(0.8), count=3, shared=0.7)
    >>> jaxfdr.simulation.sample(model, jax.random.key(0), 1000).p.shape
    (1000, 3)
    """

    count: int = fixed(default=2)
    shared: float = within(SHARE, default=0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("count", self.count, 2)
        if isinstance(self.model, _NOT_BY_F_ALONE):
            raise ValueError(
                "the tests of Studies are independent and continuous: give a model that is too"
            )

    @property
    def pi0(self) -> float:
        return 1 - self.shared * (1 - self.model.pi0)

    def draw_tests(self, key: Array, n: int) -> Draw:
        # The patterns: no effect, one in a single study, and one in all.
        patterns = jnp.vstack([jnp.zeros(self.count), jnp.eye(self.count), jnp.ones(self.count)])
        alone = (self.pi0 - self.model.pi0) / self.count
        logs = jnp.log(jnp.array([self.model.pi0, *[alone] * self.count, 1 - self.pi0]).clip(0))
        pattern_key, key = jax.random.split(key)
        is_real = patterns[jax.random.categorical(pattern_key, logs, shape=(n,))]
        p = two_groups(self.model, 1 - is_real.ravel(), key, is_real.size).p.reshape(n, -1)
        evidence = jnp.sum(_log_density(self.model, p)[:, None] * patterns[None], axis=2)
        lfdr = nn.softmax(logs[None] + evidence)[:, :-1].sum(axis=1)
        return Draw(p, ~is_real.all(axis=1), lfdr, is_real=is_real > 0)


@model
class EffectSizes(Checked):
    """Effects that are 0, or else N(0, sd²). Each is estimated with a standard normal error.

    With `df`, the standard error is estimated too, on so many degrees of freedom. A sample has
    `estimate`, `se`, `df`, the true `effect`, and the two-sided `p` with its signed `z`.

    >>> draw = jaxfdr.simulation.sample(jaxfdr.simulation.EffectSizes(0.8), jax.random.key(0), 1000)
    >>> bool(((draw.effect == 0) == draw.is_null).all())
    True
    """

    pi0: float
    sd: float = 3.0
    df: float | None = fixed(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.sd, Real) and not 0 < self.sd < float("inf"):
            raise ValueError(f"sd must be positive and finite, not {self.sd!r}")
        if self.df is not None and not 1 <= self.df < float("inf"):
            raise ValueError(f"df must be None, or finite and at least 1, not {self.df!r}")

    def draw(self, key: Array, n: int) -> Array:
        key, noise_key = jax.random.split(key)
        return replace(self, pi0=0.0).from_noise(key, normal(noise_key, n)).p

    def density(self, p: ArrayLike) -> Array:
        return self._likelihood_ratio(self._t(p))

    def cdf(self, p: ArrayLike) -> Array:
        return student.two_sided_p(self._t(p) / self._width, self._df)

    def from_noise(self, key: Array, noise: Array) -> Draw:
        label_key, effect_key, error_key = jax.random.split(key, 3)
        is_null = jax.random.bernoulli(label_key, self.pi0, noise.shape)
        effect = jnp.where(is_null, 0, self.sd * normal(effect_key, len(noise)))
        estimate, se = effect + noise, jnp.ones_like(noise)
        if self.df is not None:
            se = jnp.sqrt(jax.random.chisquare(error_key, self.df, noise.shape) / self.df)
        p = student.two_sided_p(t := estimate / se, self._df)
        lfdr = lfdr_of(self.pi0, self._likelihood_ratio(t))
        z = t if self.df is None else -jnp.sign(t) * ndtri(p / 2)
        return Draw(p, is_null, lfdr, z=z, estimate=estimate, se=se, df=self._df, effect=effect)

    @property
    def _df(self) -> Array | None:
        return None if self.df is None else jnp.asarray(float(self.df))

    @property
    def _width(self) -> Array:
        """Of a real effect's t, over a null's."""
        return jnp.sqrt(1 + self.sd**2)

    def _likelihood_ratio(self, t: Array) -> Array:
        width, squares = self._width, t**2
        if self.df is None:
            return jnp.exp(squares * (1 - width**-2) / 2) / width
        return ((self.df + squares) / (self.df + squares / width**2)) ** (self.df / 2 + 0.5) / width

    def _t(self, p: ArrayLike) -> Array:
        def rising(log_t: Array) -> Array:
            return -student.two_sided_p(jnp.exp(log_t), self._df)

        return jnp.exp(bisect(rising, -1.0 * jnp.asarray(p), -40.0, 40.0))


def _log_density(model: Model, p: Array) -> Array:
    limits = jnp.finfo(p.dtype)
    return jnp.log(jnp.clip(model.density(p), limits.tiny, limits.max))
