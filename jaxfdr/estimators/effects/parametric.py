"""Priors with few parameters: the null and one or two normals, by penalised maximum likelihood."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from jaxfdr.estimators.effects.candidate import IF_DEPENDENT, IF_SKEWED, MADE_UP_NULLS, Candidate
from jaxfdr.estimators.effects.model import KNOTS, Noise, Prior, Tests, log_likelihoods
from jaxfdr.estimators.effects.scales import Scales, scales_of
from jaxfdr.solvers.arithmetic import dot, invert_positive_definite, solve_positive_definite
from jaxfdr.solvers.fixed_point import iterate

_NARROWEST = 0.4  # SD of a normal, in standard errors
_GAIN_LEFT, _MOST_STEPS = 2e-3, 40


class Parameters(NamedTuple):
    """Means and SDs are relative to the effects' typical size."""

    real: Any = 0  # the log odds that an effect is not 0
    log_sd: Any = 0
    centre: Any = 0
    apart: Any = 0  # half the distance between the two means
    unlike: Any = 0  # half the log of the ratio of the two SDs
    first: Any = 0  # the log odds of the first normal against the second
    power: Any = 0
    trend: Any = 0  # of `real`, from the least standard error to the largest
    middle: Any = 0  # of that trend, as a rank less 1/2
    log_steepness: Any = 0  # from nearly a line to a step


def _families() -> tuple[np.ndarray, np.ndarray]:
    """For each, the means and the SDs of its parameters' normal prior. An SD of 0 fixes one."""
    shapes = [
        (Parameters(log_sd=-0.3), Parameters()),  # one normal about 0
        (Parameters(log_sd=-0.7), Parameters(centre=1)),  # one normal anywhere
        (Parameters(log_sd=-1, apart=0.7), Parameters(apart=0.7)),  # a mirrored pair
        (Parameters(log_sd=-0.3, unlike=0.6, first=-1), Parameters(unlike=0.5, first=1.5)),
        (Parameters(log_sd=-0.8, apart=0.5), Parameters(centre=1, apart=0.7, unlike=0.5, first=2)),
    ]
    dependent = Parameters(power=0.5, trend=4, middle=0.2, log_steepness=1.2)
    dependence = [
        (Parameters(power=power), free * np.array(dependent)) for power in (0, 1) for free in (0, 1)
    ]
    always = Parameters(real=-0.5), Parameters(real=3, log_sd=0.7)
    sums = [np.sum([always, shape, way], axis=0) for shape in shapes for way in dependence]
    sums.append(np.array([Parameters(real=-12), Parameters()]))  # as good as no effects
    return np.array([means for means, _ in sums]), np.array([sds for _, sds in sums])


def fit_parametric(tests: Tests, counts: Array, noise: Noise) -> Candidate:
    """Each family's fit, along a first axis."""
    means, sds = (jnp.asarray(x, counts.dtype) for x in _families())
    # One by one, since most need far fewer steps than the slowest.
    return jax.lax.map(lambda x: _fit(x[0], x[1], tests, counts, noise), (means, sds))


def _fit(mean: Array, sd: Array, tests: Tests, counts: Array, noise: Noise) -> Candidate:
    """By Levenberg and Marquardt's steps, on parameters in units of their prior SD."""
    scales = scales_of(tests, counts, Parameters(*mean).power)
    identity = jnp.eye(len(mean), dtype=mean.dtype)

    def prior_at(x: Array) -> Prior:
        return _as_prior(mean + sd * x, scales)

    def log_density(x: Array, test: Tests) -> Array:
        prior, one = prior_at(x), Tests(*(part[None] for part in test))
        return logsumexp(log_likelihoods(prior, one, noise) + jnp.log(prior.weights_of(one)))

    def log_prior(x: Array) -> Array:
        return MADE_UP_NULLS * jnp.log(prior_at(x).weights[0]).mean() - dot(x, x) / 2

    def assess(x: Array) -> tuple[Array, Array, Array, Array]:
        logs, scores = jax.vmap(jax.value_and_grad(log_density), (None, 0))(x, tests)
        penalty, slope = jax.value_and_grad(log_prior)(x)
        information = dot(scores.T * counts[None], scores)
        return x, dot(counts, logs) + penalty, dot(counts, scores) + slope, information

    def step(state: tuple[tuple[Array, ...], Array, Array]) -> tuple[tuple, Array]:
        best, damping, move = state
        tried = assess(best[0] + move)
        is_better = tried[1] > best[1]
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), tried, best)
        damping = jnp.where(is_better, damping / 4, 4 * damping + 0.5)
        move = solve_positive_definite((best[3] + identity) * (1 + damping * identity), best[2])
        gain = dot(move, best[2])
        return (best, damping, move / jnp.maximum(jnp.abs(move).max(), 1)), gain

    zeros = jnp.zeros_like(mean)
    start = jnp.where(sd > 0, jnp.array(Parameters(centre=scales.mean / scales.typical)), 0)
    nothing = zeros, jnp.full_like(zeros[0], -jnp.inf), zeros, 0 * identity
    tolerance = jnp.asarray(_GAIN_LEFT, mean.dtype)
    (best, _, _), _, _ = iterate(step, (nothing, zeros[0], start), tolerance, _MOST_STEPS)
    x, objective, _, information = best
    parameters = len(x) - jnp.trace(invert_positive_definite(information + identity))
    is_free = Parameters(*(sd > 0))
    charges = IF_SKEWED * is_free.centre + IF_DEPENDENT * is_free.trend
    return Candidate(prior_at(x), objective, parameters + charges)


def _as_prior(values: Array, scales: Scales) -> Prior:
    real, log_sd, centre, apart, unlike, first, power, trend, middle, log_steepness = values
    sides = jnp.array([1, -1], values.dtype)
    ranks = jnp.asarray(KNOTS - 0.5, values.dtype) - middle
    real = real + trend * jnp.tanh(5 * jnp.exp(log_steepness) * ranks) / 2
    sds = jnp.hypot(scales.typical * jnp.exp(log_sd + sides * unlike), _NARROWEST * scales.least_se)
    shares = jnp.outer(jax.nn.sigmoid(sides * first), jax.nn.sigmoid(real))
    return Prior(
        jnp.append(0, scales.typical * (centre + sides * apart)),
        jnp.append(0, sds),
        jnp.full(3, power),
        jnp.vstack([jax.nn.sigmoid(-real), shares]),
    )
