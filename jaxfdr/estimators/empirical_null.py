"""Efron's empirical null: a normal fitted to the central z-scores."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.sample import Sample
from jaxfdr.solvers.fixed_point import differentiable, iterate, tolerance


@pytree
class EmpiricalNull:
    """The null N(mean, sd²). `converged` is False if no normal fits the central values."""

    mean: Array
    sd: Array
    converged: Array


@jit
def empirical_null(
    z: ArrayLike, *, where: ArrayLike | None = None, counts: ArrayLike | None = None
) -> EmpiricalNull:
    """Fit a truncated normal by maximum likelihood to the central z-scores, taken to be null.

    The window is centred on the median. Its half-width is 4.3 exp(-0.26 log10 n) robust standard
    deviations, and never less than one: more data afford a narrower window with less signal in it.
    A gradient holds fixed which values lie in the window.

    >>> z = 0.5 + 2 * jax.random.normal(jax.random.key(0), (20_000,))
    >>> null = jaxfdr.empirical_null(z)
    >>> round(float(null.mean), 1), round(float(null.sd), 1)
    (0.5, 2.0)
    """
    sample = Sample.of(z, where, counts, "z")
    order = jnp.argsort(sample.values)
    through = jnp.cumsum(sample.counts[order])
    n = through[-1]
    ranks = n * jnp.array([0.25, 0.5, 0.75], n.dtype)
    first, median, third = sample.values[order[jnp.searchsorted(through, ranks)]]
    spread = (third - first) / 1.349
    half_width = jnp.maximum(4.3 * jnp.exp(-0.26 * jnp.log10(n)), 1)

    u = (sample.values - median) / spread
    inside = jnp.abs(u) <= half_width
    mass = jnp.where(inside, sample.counts, 0)
    u = jnp.where(inside, u, 0)
    mean = jnp.sum(mass * u) / mass.sum()
    variance = jnp.sum(mass * (u - mean) ** 2) / mass.sum()

    moments = jnp.stack([mean, variance, half_width])
    fixed, start = lax.stop_gradient((moments, jnp.stack([mean, jnp.ones_like(mean)])))

    def step(normal: Array) -> tuple[Array, Array]:
        new = _match_moments(fixed, normal)
        return new, jnp.abs(new - normal).sum()

    normal, _, converged = iterate(step, start, tolerance(None, mean), 2_000)
    centre, sd = differentiable(partial(_match_moments, moments), normal)
    mean, sd = jnp.where(sample.valid, jnp.stack([median + spread * centre, spread * sd]), jnp.nan)
    return EmpiricalNull(mean, sd, converged & (sd > 0))


def _match_moments(moments: Array, normal: Array) -> Array:
    """In an exponential family the likelihood peaks where the moments match."""
    (mean, variance, half_width), (centre, sd) = moments, normal
    low, high = (-half_width - centre) / sd, (half_width - centre) / sd
    covered = ndtr(high) - ndtr(low)
    shift = (norm.pdf(low) - norm.pdf(high)) / covered
    shrink = 1 + (low * norm.pdf(low) - high * norm.pdf(high)) / covered - shift**2
    return jnp.stack([mean - sd * shift, jnp.sqrt(variance / shrink)])
