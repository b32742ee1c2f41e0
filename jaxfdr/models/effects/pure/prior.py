"""The prior of the effects: weights on a fixed set of normals, averaged over several fits.

The likelihood of every test under every normal is worked out once. Each fit then only weighs them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn

from jaxfdr.models.effects.pure.model import Normals, Observed, densities
from jaxfdr.solvers.arithmetic import dot, tangent_only
from jaxfdr.solvers.fixed_point import iterate
from jaxfdr.solvers.linear import invert_positive_definite, solve_positive_definite
from jaxfdr.solvers.newton import mixture_weights

_CENTRED, _SIDE_BY_SIDE = 15, 48  # normals, beside the null
_NARROWEST = 0.7  # SD of a normal: in standard errors if centred, and otherwise in their spacing
# A few tiny effects look like none. Made-up nulls tip the balance.
_MADE_UP_NULLS, _MADE_UP_EFFECTS = 6.0, 2.0
_PER_PARAMETER = 1.5  # in log-likelihood: a little more than Akaike's 1
_POWERS, _CENTRED_FOR_POWER = np.array([0, 0.5, 1]), 7
_CHANCES_OF_POWERS = np.array([0.6, 0.1, 0.3])
_GAIN_LEFT, _MOST_STEPS = 1e-6, 100


class EffectsPrior(NamedTuple):
    normals: Normals
    weights: Array
    converged: Array


class _Scaling(NamedTuple):
    """How the effects grow with the standard error."""

    power: Array
    evidence: Array  # the log-likelihood of the estimates
    converged: Array


class _Sizes(NamedTuple):
    """Rough ones, of the effects over the standard error to some power."""

    least_se: Array  # effects well under it cannot be told from 0
    mean: Array  # of the effects that stand out
    typical: Array  # their mean size
    largest: Array


class _Candidate(NamedTuple):
    weights: Array
    log_likelihood: Array
    parameters: Array  # their effective number, which is less for those that a prior holds
    converged: Array


class _Shape(NamedTuple):
    """The parameters of a simple prior. Means and SDs are relative to the effects' typical size."""

    real: Any = 0  # the log odds that an effect is not 0
    log_sd: Any = 0
    centre: Any = 0
    apart: Any = 0  # half the distance between two normals' means
    unlike: Any = 0  # half the log of the ratio of their SDs
    first: Any = 0  # the log odds of the first against the second


def _families() -> np.ndarray:
    """For each, the means and the SDs of its parameters' normal prior. An SD of 0 fixes one."""
    shapes = [
        (_Shape(log_sd=-0.3), _Shape()),  # one normal about 0
        (_Shape(log_sd=-0.3, unlike=0.6, first=-1), _Shape(unlike=0.5, first=1.5)),  # two about 0
        (_Shape(log_sd=-0.7), _Shape(centre=1)),  # one anywhere
        (_Shape(log_sd=-1, apart=0.7), _Shape(apart=0.7)),  # a mirrored pair
        (_Shape(log_sd=-0.8, apart=0.5), _Shape(centre=1, apart=0.7, unlike=0.5, first=2)),
    ]
    always = np.array([_Shape(real=-0.5), _Shape(real=3, log_sd=0.7)])
    no_effects = _Shape(real=-12), _Shape()
    return np.array([*(always + shape for shape in shapes), no_effects])


def fit_counts(cells: Observed, counts: Array, units: Array) -> tuple[Array, EffectsPrior]:
    """From cells of like tests, under each reading of the standard errors: the best, and its prior.

    Raw standard errors are best moderated. limma's are already, and only the fit can tell.
    """
    scalings = lax.map(lambda reading: _fit_scaling(*reading), (cells, counts, units))
    best = scalings.evidence.argmax()
    cells, counts, scaling = jax.tree.map(lambda x: x[best], (cells, counts, scalings))
    prior = _fit_prior(cells, counts, scaling.power)
    return best, prior._replace(converged=prior.converged & scaling.converged)


def _fit_scaling(tests: Observed, counts: Array, unit: Array) -> _Scaling:
    """The posterior mean of the power, under mixtures of a few centred normals."""

    def with_power(power: Array) -> _Candidate:
        sds = _widths(_sizes(tests, counts, power), _CENTRED_FOR_POWER)
        parts, log_factors = densities(Normals(0 * sds, sds, power), tests)
        fit = _fit_freely(parts.sum(axis=1), counts)
        return fit._replace(log_likelihood=fit.log_likelihood + dot(counts, log_factors))

    powers, chances = (jnp.asarray(x, counts.dtype) for x in (_POWERS, _CHANCES_OF_POWERS))
    fits = lax.map(with_power, powers)
    scores = fits.log_likelihood + jnp.log(chances) - dot(counts, jnp.log(unit * tests.se))
    return _Scaling(dot(nn.softmax(scores), powers), nn.logsumexp(scores), fits.converged.all())


def _fit_prior(tests: Observed, counts: Array, power: Array) -> EffectsPrior:
    sizes = _sizes(tests, counts, power)
    normals = _normals(sizes, power)
    likelihoods = densities(normals, tests)[0].sum(axis=1)
    free = _fit_freely(likelihoods, counts)
    # Against its density the log-likelihoods are small, and float32 can tell them apart.
    likelihoods /= lax.stop_gradient(dot(likelihoods, free.weights))[:, None]
    free = free._replace(
        log_likelihood=_log_likelihood(free.weights, likelihoods, counts),
        parameters=free.parameters + 1,  # most tables have symmetric effects
    )
    families = jnp.asarray(_families(), counts.dtype)
    simple = jax.vmap(lambda x: _fit_shape(x[0], x[1], normals, sizes, likelihoods, counts))
    centred = _fit_freely(likelihoods[:, : 1 + _CENTRED], counts)
    centred = centred._replace(weights=jnp.pad(centred.weights, (0, _SIDE_BY_SIDE)))
    fits = jax.tree.map(
        lambda many, *more: jnp.concatenate([many, jnp.stack(more)]),
        simple(families),
        centred,
        free,
    )
    shares = nn.softmax(fits.log_likelihood - _PER_PARAMETER * fits.parameters)
    # A fit that stopped short counts against the whole only as far as it has a say.
    return EffectsPrior(normals, dot(shares, fits.weights), dot(shares, fits.converged) > 0.99)


def _sizes(tests: Observed, counts: Array, power: Array) -> _Sizes:
    se = tests.se ** (1 - power)
    estimates = tests.z * se
    # The weight is small for a null, and near 1 for a clear effect.
    clear = counts * (tests.z**2 / (9 + tests.z**2)) ** 3 + 1e-30 * counts
    least_se = jnp.average(se**-2, weights=counts) ** -0.5
    typical = jnp.maximum(jnp.average(jnp.abs(estimates), weights=clear), least_se)
    largest = jnp.max(jnp.where(counts > 0, jnp.abs(estimates), 0))
    mean = jnp.average(estimates, weights=clear)
    return _Sizes(least_se, mean, typical, jnp.maximum(largest, 3 * least_se))


def _widths(sizes: _Sizes, count: int) -> Array:
    """0, and then so many in geometric steps."""
    return jnp.append(0, jnp.geomspace(_NARROWEST * sizes.least_se, 1.5 * sizes.largest, count))


def _normals(sizes: _Sizes, power: Array) -> Normals:
    """Some about 0, and the rest side by side: evenly near 0, and wider apart far out."""
    centred, unit = _widths(sizes, _CENTRED), jnp.minimum(sizes.typical, 4 * sizes.least_se)
    steps = jnp.linspace(-1, 1, _SIDE_BY_SIDE, dtype=power.dtype)
    places = jnp.arcsinh(sizes.largest / unit) * steps
    spacing = unit * jnp.cosh(places) * (places[1] - places[0])
    sds = jnp.hypot(_NARROWEST * spacing, 0.4 * sizes.least_se)
    return Normals(
        jnp.append(0 * centred, unit * jnp.sinh(places)), jnp.append(centred, sds), power
    )


def _fit_freely(likelihoods: Array, counts: Array) -> _Candidate:
    """Any weights, by maximum likelihood with the made-up tests."""
    size = likelihoods.shape[1]
    made_up = jnp.full(size, _MADE_UP_EFFECTS / (size - 1), counts.dtype).at[0].set(_MADE_UP_NULLS)
    cost = jnp.full_like(made_up, counts.sum() + made_up.sum())
    weights, converged = mixture_weights(likelihoods.T, counts, made_up, cost)
    density, log_likelihood = (
        dot(likelihoods, weights),
        _log_likelihood(weights, likelihoods, counts),
    )
    shares = likelihoods * weights[None] / density[:, None]
    information = dot(shares.T * counts[None], shares)
    held = jnp.diag(invert_positive_definite(information + jnp.diag(made_up))) * made_up
    return _Candidate(weights, log_likelihood, size - held.sum(), converged)


def _log_likelihood(weights: Array, likelihoods: Array, counts: Array) -> Array:
    return dot(counts, jnp.log(dot(likelihoods, weights))) + _MADE_UP_NULLS * jnp.log(weights[0])


class _Assessed(NamedTuple):
    x: Array  # the parameters, in units of their prior SD
    objective: Array
    slope: Array
    information: Array
    curvature: Array  # the rest of the second derivative, which is small if the shape fits


def _fit_shape(
    mean: Array, sd: Array, normals: Normals, sizes: _Sizes, likelihoods: Array, counts: Array
) -> _Candidate:
    """By Levenberg and Marquardt's steps."""
    identity, is_free = jnp.eye(len(mean), dtype=mean.dtype), _Shape(*(sd > 0))
    is_centred = ~(is_free.centre | is_free.apart)
    given = normals, sizes, likelihoods, counts
    _, sizes, _, counts = fixed = lax.stop_gradient(given)

    def weights_at(x: Array, data: tuple[Normals, _Sizes, Array, Array]) -> Array:
        return _weights(_Shape(*(mean + sd * x)), is_centred, *data[:2])

    def assess(x: Array, data: tuple[Normals, _Sizes, Array, Array]) -> _Assessed:
        weights, slopes = weights_at(x, data), jax.jacfwd(weights_at)(x, data)
        likelihoods, counts = data[2:]
        density = dot(likelihoods, weights)
        scores = dot(likelihoods, slopes) / density[:, None]
        pull = dot(counts / density, likelihoods).at[0].add(_MADE_UP_NULLS / weights[0])
        pull -= dot(pull, weights)  # the weights add up to 1, so this part would only cancel
        of_nulls = _MADE_UP_NULLS * jnp.outer(slopes[0], slopes[0]) / weights[0] ** 2
        return _Assessed(
            x,
            _log_likelihood(weights, likelihoods, counts) - dot(x, x) / 2,
            dot(pull, slopes) - x,
            dot(scores.T * counts[None], scores) + identity,
            of_nulls - jax.hessian(lambda x: dot(pull, weights_at(x, data)))(x),
        )

    def step(state: tuple[_Assessed, Array, Array]) -> tuple[tuple, Array]:
        best, damping, move = state
        tried = assess(best.x + move, fixed)
        rounding = 8 * float(jnp.finfo(mean.dtype).eps) * counts.sum()
        is_better = tried.objective > best.objective - rounding
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), tried, best)
        damping = jnp.where(is_better, damping / 4, 4 * damping + 0.5)
        damped = best.information * (1 + damping * identity)
        scoring, newton = jax.vmap(solve_positive_definite, (0, None))(
            jnp.stack([damped, damped + best.curvature]), best.slope
        )
        # Fisher's scoring is safe from afar, but crawls at the end.
        gain = dot(scoring, best.slope)
        move = jnp.where((gain < 1) & (dot(newton, best.slope) > 0), newton, scoring)
        return (best, damping, move / jnp.maximum(jnp.abs(move).max(), 1)), gain

    zeros = jnp.zeros_like(mean)
    start = jnp.where(sd > 0, jnp.array(_Shape(centre=sizes.mean / sizes.typical)), 0)
    nothing = _Assessed(zeros, zeros[0] - jnp.inf, zeros, identity, identity)
    tolerance = _GAIN_LEFT * jnp.maximum(counts.sum() / 5_000, 1)
    (best, _, _), _, converged = iterate(step, (nothing, zeros[0], start), tolerance, _MOST_STEPS)
    covariance, moved = invert_positive_definite(best.information), assess(best.x, given)
    # In a gradient the maximum follows the data, by one step of Fisher scoring.
    weights = weights_at(best.x + tangent_only(dot(covariance, moved.slope)), given)
    parameters = len(mean) - jnp.trace(covariance) + is_free.centre
    return _Candidate(
        weights, best.objective + tangent_only(moved.objective), parameters, converged
    )


def _weights(shape: _Shape, is_centred: Array, normals: Normals, sizes: _Sizes) -> Array:
    """The shape's two normals, each made up of the fixed ones that are next to it."""
    sides = jnp.array([[1], [-1]], normals.sds.dtype)
    means = sizes.typical * (shape.centre + sides * shape.apart)
    sds = sizes.typical * jnp.exp(shape.log_sd + sides * shape.unlike)

    log_widths = jnp.log(normals.sds[None, 1 : 1 + _CENTRED])
    steps = (log_widths - jnp.log(sds)) / (log_widths[0, 1] - log_widths[0, 0])
    centred = nn.softmax(-2 * steps**2)  # the SD is half a step

    places = normals.means[1 + _CENTRED :]
    spacing = jnp.asarray(jnp.gradient(places))[None]
    variances = sds**2 + (spacing / 2) ** 2
    placed = -((places[None] - means) ** 2) / variances / 2 + jnp.log(spacing**2 / variances) / 2

    both = jnp.hstack([is_centred * centred, ~is_centred * nn.softmax(placed)])
    real = nn.sigmoid(shape.real) * dot(nn.sigmoid(sides[:, 0] * shape.first), both)
    return jnp.append(nn.sigmoid(-shape.real), real)
