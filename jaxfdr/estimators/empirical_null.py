"""Efron's empirical null: a normal fitted to the central z-scores."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.fixed_point import differentiable, iterate, tolerance

_WINDOW_ENDS = 0.5 ** np.arange(1, 14)  # of p; each window reaches down to a quarter of its end


@pytree
class EmpiricalNull:
    """The null N(mean, sd²). `converged` is False if no normal fits the central values."""

    mean: Array
    sd: Array
    converged: Array


class NullAssessment(NamedTuple):
    sd_error: Array  # the standard error of log SD
    misfit: Array  # standard normal if the centre is normal; large if the nulls have many widths
    # The nulls' density over that of SD 1, at most, where it is least. If no null is wider than
    # that, the ratio falls with |z|, so it bounds the tail beyond.
    tail_share: Array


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
    half_width = _half_width(n)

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


def assess_null(z: Array, counts: Array) -> tuple[EmpiricalNull, NullAssessment]:
    """The empirical null of counts at evenly spaced z, and how far it can be trusted."""
    null, n = empirical_null(z, counts=counts), counts.sum()
    u = (z - null.mean) / null.sd

    def moments(half_width: Array | float) -> tuple[Array, Array, Array]:
        """Within a window: its tests, and the normal's mean and covariance of u² and u⁴."""
        inside = jnp.abs(u) <= half_width
        weights, powers = norm.pdf(u) * inside, jnp.stack([u**2, u**4])
        weights /= weights.sum()
        centred = powers - dot(powers, weights)[:, None]
        mass = counts * inside
        return mass.sum(), dot(centred, mass), dot(centred * weights[None], centred.T)

    # The inverse of Fisher's information about log SD, in the window of the fit.
    tests, _, covariance = moments(_half_width(n))
    error = lax.rsqrt(tests * covariance[0, 0])
    # The score test of a term in u⁴, allowing for the fitted SD. Real effects are rare within 2 SD,
    # and within 1.5 of the mean, where the theoretical p is over 0.13.
    tests, scores, covariance = moments(jnp.maximum(2, 1.5 / null.sd))
    slope = covariance[0, 1] / covariance[0, 0]
    variance = tests * (covariance[1, 1] - slope * covariance[0, 1])
    # As for Storey's pi0, no window holds fewer tests than nulls.
    p = 2 * ndtr(-jnp.abs(z - null.mean))
    ends = jnp.asarray(_WINDOW_ENDS, z.dtype)
    within = dot((p[None] <= ends[:, None]) & (p[None] > ends[:, None] / 4), counts)
    share = jnp.min((jnp.sqrt(within) + 1) ** 2 / (0.75 * ends * n))  # two standard errors up
    misfit = (scores[1] - slope * scores[0]) * lax.rsqrt(variance)
    return null, NullAssessment(error, misfit, jnp.minimum(share, 1))


def _half_width(n: Array) -> Array:
    return jnp.maximum(4.3 * jnp.exp(-0.26 * jnp.log10(n)), 1)


def _match_moments(moments: Array, normal: Array) -> Array:
    """In an exponential family the likelihood peaks where the moments match."""
    (mean, variance, half_width), (centre, sd) = moments, normal
    low, high = (-half_width - centre) / sd, (half_width - centre) / sd
    covered = ndtr(high) - ndtr(low)
    shift = (norm.pdf(low) - norm.pdf(high)) / covered
    shrink = 1 + (low * norm.pdf(low) - high * norm.pdf(high)) / covered - shift**2
    return jnp.stack([mean - sd * shift, jnp.sqrt(variance / shrink)])
