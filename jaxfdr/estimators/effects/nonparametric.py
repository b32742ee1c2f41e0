"""Priors of any shape: fixed normals on a grid, whose weights are fitted."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.effects.candidate import IF_DEPENDENT, IF_SKEWED, MADE_UP_NULLS, Candidate
from jaxfdr.estimators.effects.model import (
    KNOTS,
    Noise,
    Prior,
    Tests,
    log_likelihoods,
)
from jaxfdr.estimators.effects.scales import Scales, scales_of
from jaxfdr.solvers.arithmetic import dot, invert_positive_definite
from jaxfdr.solvers.newton import mixture_weights

_STRATA, _PER_STRATUM = 5, 10  # of the standard error, for a prior that depends on it
_SIZE = _STRATA * _PER_STRATUM  # of every grid, so that one program fits them all
_NARROWEST = 0.7  # SD of a normal, in standard errors
_MADE_UP_EFFECTS = 2.0  # over all the normals


def fit_nonparametric(tests: Tests, counts: Array, noise: Noise) -> Candidate:
    """Each grid's fit, along a first axis."""
    grids = []
    for power in jnp.zeros_like(counts[0]), jnp.ones_like(counts[0]):
        scales = scales_of(tests, counts, power)
        grids += [_grid(power, *layout(scales)) for layout in (_centred, _anywhere, _by_stratum)]
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *grids)
    return jax.lax.map(lambda grid: _fit(grid, tests, counts, noise), stacked)


def _fit(grid: Prior, tests: Tests, counts: Array, noise: Noise) -> Candidate:
    """The grid's weights say how far each normal counts at each knot."""
    logs, reach = log_likelihoods(grid, tests, noise), grid.weights_of(tests)
    top = logs.max(axis=1, keepdims=True)
    relative = jnp.exp(jnp.maximum(logs - top, np.log(jnp.finfo(logs.dtype).tiny) / 3))
    is_null = (grid.sds == 0).astype(counts.dtype)
    reached = jnp.maximum(dot(counts, reach) / counts.sum(), 1e-3)
    made_up = reached * (MADE_UP_NULLS * is_null + _MADE_UP_EFFECTS * (1 - is_null) / reached.sum())
    # A unit of weight costs the tests that it reaches, so each stratum's weights add up to about 1.
    cost = reached * (counts.sum() + MADE_UP_NULLS + _MADE_UP_EFFECTS)
    weights, _ = mixture_weights((reach * relative).T, counts, made_up, cost)

    per_knot = weights[:, None] * grid.weights
    prior = grid._replace(weights=per_knot / per_knot.sum(axis=0, keepdims=True))
    parts = prior.weights_of(tests) * relative
    density = parts.sum(axis=1, keepdims=True)
    nulls = dot(reached * is_null, prior.weights.sum(axis=1) / grid.weights.sum(axis=1))
    log_likelihood = dot(counts, (jnp.log(density) + top)[:, 0]) + MADE_UP_NULLS * jnp.log(nulls)

    information = dot((parts / density).T * counts[None], parts / density)
    held = jnp.diag(invert_positive_definite(information + jnp.diag(made_up))) * made_up
    charges = IF_SKEWED * (grid.means.max() > 0) + IF_DEPENDENT * (grid.weights.min() == 0)
    sums_to_1 = jnp.sum(is_null * (dot(counts, reach) > 0))
    # One parameter more is for the layout of the grid.
    return Candidate(prior, log_likelihood, _SIZE + 1 - held.sum() - sums_to_1 + charges)


def _grid(power: Array, means: Array, sds: Array, knots: np.ndarray) -> Prior:
    weights = jnp.asarray(np.broadcast_to(knots, (_SIZE, len(KNOTS))), power.dtype)
    return Prior(means, sds, jnp.full(_SIZE, power), weights)


def _centred(scales: Scales) -> tuple[Array, Array, np.ndarray]:
    sds = _widths(scales, _SIZE)
    return 0 * sds, sds, np.ones(1)


def _anywhere(scales: Scales) -> tuple[Array, Array, np.ndarray]:
    """Some about 0, and the rest side by side: evenly near 0, and wider apart far out."""
    centred = _widths(scales, 12)
    unit = jnp.minimum(scales.typical, 4 * scales.least_se)
    places = jnp.arcsinh(scales.largest / unit) * jnp.linspace(-1, 1, _SIZE - len(centred))
    spacing = unit * jnp.cosh(places) * (places[1] - places[0])
    sds = jnp.maximum(spacing, _NARROWEST * scales.least_se)
    means = unit * jnp.sinh(places)
    return jnp.append(0 * centred, means), jnp.append(centred, sds), np.ones(1)


def _by_stratum(scales: Scales) -> tuple[Array, Array, np.ndarray]:
    """Each stratum fades into the next."""
    sds = jnp.tile(_widths(scales, _PER_STRATUM), _STRATA)
    strata = [np.interp(KNOTS, np.linspace(0, 1, _STRATA), peak) for peak in np.eye(_STRATA)]
    return 0 * sds, sds, np.repeat(strata, _PER_STRATUM, axis=0)


def _widths(scales: Scales, size: int) -> Array:
    """0, and then in geometric steps."""
    return jnp.append(
        0, jnp.geomspace(_NARROWEST * scales.least_se, 1.5 * scales.largest, size - 1)
    )
