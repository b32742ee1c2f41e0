"""What a model must offer, and drawing tests from any model."""

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdr._pytree import pytree
from jaxfdr.solvers.compiler import materialised, normal_cdf
from jaxfdr.solvers.fixed_point import bisect

FROM_THE_KEY = (
    "A model must take all its randomness from its key: use jax.random, or in run_study seed NumPy "
    "and SciPy with np.random.default_rng(np.asarray(jax.random.key_data(key)))"
)


class Model(Protocol):
    """g = pi0 + (1 - pi0) f. Any object with these members is a model; the methods describe f."""

    @property
    def pi0(self) -> float: ...

    def draw(self, key: Array, n: int) -> Array:
        """n p-values from f."""

    def density(self, p: ArrayLike) -> Array:
        """f(p)."""

    def cdf(self, p: ArrayLike) -> Array:
        """F(p)."""


@pytree
class Draw:
    """Simulated tests: their p-values, whether each is null, and its true lfdr.

    The other fields are None unless the model has them. They are its `covariates`; the signed `z`
    of each p; each `estimate` with its `se`, `df` and true `effect`; for several studies,
    whether the effect `is_real` in each; and the `data` that were tested, with their `group`.
    """

    p: Array
    is_null: Array
    lfdr: Array
    covariates: Array | None = None
    z: Array | None = None
    estimate: Array | None = None
    se: Array | None = None
    df: Array | None = None
    effect: Array | None = None
    is_real: Array | None = None
    data: Array | None = None
    group: Array | None = None
    # The axes of one sample's tests. Any more in front are those of a batch, as from `vmap`.
    _axes: int = field(default=1, repr=False, metadata={"static": True})


def batch_axes(draw: Draw) -> int:
    return jnp.ndim(draw.is_null) - draw._axes


def sample(model: Model, key: Array, n: int) -> Draw:
    """Draw n tests from the model, in JAX's default precision.

    A gradient in the model's parameters moves the signals' p, and holds fixed which tests are null.
    For the true gradient of a mean, use `expected`.

    >>> model = jaxfdr.simulation.Model2(pi0=0.85)
    >>> draw = jaxfdr.simulation.sample(model, jax.random.key(0), 100_000)
    >>> round(float(draw.is_null.mean()), 2)
    0.85
    """
    if draw_tests := own_sampler(model):
        return as_one_sample(draw_tests(key, n))
    if hasattr(model, "from_noise"):
        key, noise_key = jax.random.split(key)
        return as_one_sample(model.from_noise(key, normal(noise_key, n)))
    return two_groups(model, model.pi0, key, n)


def as_one_sample(draw: Draw) -> Draw:
    return replace(draw, _axes=jnp.ndim(draw.is_null))


def own_sampler(model: Model) -> Callable[[Array, int], Draw] | None:
    """A model may make the whole `Draw` itself."""
    return getattr(model, "draw_tests", getattr(model, "sample_with_covariates", None))


def two_groups(model: Model, pi0: ArrayLike, key: Array, n: int) -> Draw:
    label_key, null_key, signal_key = jax.random.split(key, 3)
    is_null, u = jax.random.bernoulli(label_key, pi0, (n,)), uniform(null_key, n)
    if _own(model, "_shift"):
        # Choosing first leaves one normal quantile. This uniform is that of `jax.random.normal`.
        lowest = float(jnp.finfo(u.dtype).epsneg) - 1
        signed = jax.random.uniform(signal_key, (n,), minval=lowest)
        tail = jnp.where(is_null, jnp.minimum(u, 1 - u), (1 - jnp.abs(signed)) / 2)
        noise = jnp.where(jnp.where(is_null, u < 0.5, signed < 0), -1, 1) * ndtri(tail)
        return _shifted(model, pi0, is_null, u, noise)
    return _with_truth(model, pi0, is_null, jnp.where(is_null, u, _signals(model, signal_key, n)))


def by_quantiles(model: Any, pi0: ArrayLike, key: Array, noise: Array) -> Draw:
    """Tests whose p lies at the quantile that a standard normal `noise` gives it."""
    is_null, u = jax.random.bernoulli(key, pi0, noise.shape), normal_cdf(-noise)
    if _own(model, "_shift"):
        return _shifted(model, pi0, is_null, u, noise)
    if quantile := _own(model, "_quantile"):
        signal = quantile(u)
    else:
        limits = jnp.finfo(u.dtype)
        lowest, highest = ndtri(jnp.array([1e3 * limits.tiny, 1 - limits.eps], u.dtype))
        signal = normal_cdf(bisect(lambda t: model.cdf(normal_cdf(t)), u, lowest, highest))
    return _with_truth(model, pi0, is_null, jnp.where(is_null, u, signal))


def _own(model: Model, shortcut: str) -> Any:
    """A method by which one of our models draws faster. A subclass may have another f."""
    return getattr(model, shortcut) if shortcut in vars(type(model)) else None


def _shifted(model: Any, pi0: ArrayLike, is_null: Array, u: Array, noise: Array) -> Draw:
    """One-sided z-tests, whose z gives both p and f(p)."""
    z = materialised(noise + jnp.where(is_null, 0, mu := _own(model, "_shift")()))
    p = jnp.where(is_null, u, normal_cdf(-z))
    return Draw(p, is_null, lfdr_of(pi0, jnp.exp(mu * z - mu**2 / 2)))


def _with_truth(model: Model, pi0: ArrayLike, is_null: Array, p: Array) -> Draw:
    return Draw(p, is_null, lfdr_of(pi0, model.density(p)))


def lfdr_of(pi0: ArrayLike, likelihood_ratio: Array) -> Array:
    """Where nothing is real it is 1, even if the ratio has overflowed."""
    ratio = jnp.minimum(likelihood_ratio, jnp.finfo(jnp.result_type(likelihood_ratio, 1.0)).max)
    return jnp.divide(pi0, pi0 + (1 - pi0) * ratio)


def normal(key: Array, n: int) -> Array:
    """With true tails in float32 too, where JAX's own stops at 5.4."""
    sign_key, key = jax.random.split(key)
    return jax.random.rademacher(sign_key, (n,), float) * ndtri(uniform(key, n) / 2)


def uniform(key: Array, n: int) -> Array:
    """float32 draws lie on a lattice that includes 0, so a second draw fills in between."""
    u = jax.random.uniform(key, (n,))
    if u.dtype == jnp.float64:
        return u
    step = float(jnp.finfo(u.dtype).eps)
    return u + step * jax.random.uniform(jax.random.fold_in(key, 1), (n,), minval=step)


def _signals(model: Model, key: Array, n: int) -> Array:
    p = model.draw(key, n)
    if isinstance(key, jax.core.Tracer) and isinstance(p, np.ndarray):
        raise TypeError(f"under jit or vmap, every sample would be the same. {FROM_THE_KEY}")
    return p


def true_lfdr(model: Model, p: ArrayLike) -> Array:
    """pi0 / (pi0 + (1 - pi0) f(p))."""
    return lfdr_of(model.pi0, model.density(p))


def true_pfdr(model: Model, p: ArrayLike) -> Array:
    """pi0 p / (pi0 p + (1 - pi0) F(p))."""
    null = model.pi0 * jnp.asarray(p)
    return null / (null + (1 - model.pi0) * model.cdf(p))
