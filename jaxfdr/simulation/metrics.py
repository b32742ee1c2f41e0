"""How far one fit is from the truth. Studies average these over replicates."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.estimate import Estimate
from jaxfdr.simulation.models import Draw, Model

# A midpoint rule in p^(1/8) reaches the spike that model 2's f² has near p = 3e-5.
_ROOTS = (np.arange(2048) + 0.5) / 2048
_NODES, _WIDTHS = _ROOTS**8, 8 * _ROOTS**7 / 2048


def rmse(estimate: Estimate, draw: Draw) -> Array:
    """The root mean squared error of the lfdr at the data."""
    return jnp.sqrt(jnp.mean((estimate.lfdr - draw.lfdr) ** 2))


def rmise(estimate: Estimate, model: Model) -> Array:
    """The root of ∫ (estimated f - f)² over [0, 1]."""
    return density_error(estimate, density_at_nodes(model))


def realised_fdr(estimate: Estimate, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of nulls among the discoveries at this FDR; 0 if there are none."""
    return error_rates(estimate, draw, fdr, jnp.argsort(draw.p))[0]


def power(estimate: Estimate, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of the real signals that are discovered at this FDR."""
    return error_rates(estimate, draw, fdr, jnp.argsort(draw.p))[1]


def density_at_nodes(model: Model) -> Array:
    return model.density(jnp.asarray(_NODES))


def density_error(estimate: Estimate, truth: Array) -> Array:
    return jnp.linalg.norm(np.sqrt(_WIDTHS) * (estimate.density(_NODES) - truth))


def error_rates(estimate: Estimate, draw: Draw, fdr: float, order: Array) -> tuple[Array, Array]:
    """Call everything up to the largest p at which the running mean of the lfdr is within `fdr`."""
    score = draw.p
    if estimate.prior_null is not None:  # with covariates, p alone no longer ranks the tests
        score, order = estimate.lfdr, jnp.argsort(estimate.lfdr)
    ranked = score[order]
    passes = jnp.cumsum(estimate.lfdr[order]) <= fdr * jnp.arange(1, len(order) + 1)
    ends_a_tie = jnp.append(ranked[1:] > ranked[:-1], True)
    found = score <= jnp.max(ranked, where=passes & ends_a_tie, initial=-1)
    true, false, real = (
        jnp.sum(x, dtype=ranked.dtype)
        for x in (found & ~draw.is_null, found & draw.is_null, ~draw.is_null)
    )
    return false / jnp.maximum(true + false, 1), true / jnp.maximum(real, 1)
