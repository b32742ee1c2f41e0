"""How far one fit is from the truth. Studies average these over replicates.

All but `rmise` take an `Estimate` or a plain array of lfdr.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdr.estimators.estimate import Estimate
from jaxfdr.simulation.models import Draw, Model

# A midpoint rule in p^(1/8) reaches the spike that model 2's f² has near p = 3e-5.
_ROOTS = (np.arange(2048) + 0.5) / 2048
_NODES, _WIDTHS = _ROOTS**8, 8 * _ROOTS**7 / 2048


def rmse(estimate: Estimate | ArrayLike, draw: Draw) -> Array:
    """The root mean squared error of the lfdr at the data."""
    return jnp.sqrt(jnp.mean((_lfdr_of(estimate) - draw.lfdr) ** 2))


def rmise(estimate: Estimate, model: Model) -> Array:
    """The root of ∫ (estimated f - f)² over [0, 1]."""
    return density_error(density_at_nodes(estimate), density_at_nodes(model))


def realised_fdr(estimate: Estimate | ArrayLike, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of nulls among the discoveries at this FDR; 0 if there are none."""
    return _error_rates_of(estimate, draw, fdr)[0]


def power(estimate: Estimate | ArrayLike, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of the real signals that are discovered at this FDR."""
    return _error_rates_of(estimate, draw, fdr)[1]


def density_at_nodes(model: Model | Estimate) -> Array:
    return model.density(jnp.asarray(_NODES))


def density_error(estimated: Array, truth: Array) -> Array:
    errors = estimated - truth
    return jnp.linalg.norm(jnp.asarray(np.sqrt(_WIDTHS), errors.dtype) * errors)


def _lfdr_of(estimate: Estimate | ArrayLike) -> Array:
    return jnp.asarray(getattr(estimate, "lfdr", estimate))


def _error_rates_of(estimate: Estimate | ArrayLike, draw: Draw, fdr: float) -> tuple[Array, Array]:
    by_p = getattr(estimate, "prior_null", None) is None
    return error_rates(_lfdr_of(estimate), draw, fdr, jnp.argsort(draw.p) if by_p else None)


def error_rates(lfdr: Array, draw: Draw, fdr: float, order: Array | None) -> tuple[Array, Array]:
    """Call everything up to the last test at which the running mean of the lfdr is within `fdr`.

    `order` sorts p. Without it the tests are ranked by their lfdr, as they must be with covariates.
    """
    score, order = (lfdr, jnp.argsort(lfdr)) if order is None else (draw.p, order)
    ranked = score[order]
    passes = jnp.cumsum(lfdr[order]) <= fdr * jnp.arange(1, len(order) + 1)
    ends_a_tie = jnp.append(ranked[1:] > ranked[:-1], True)
    found = score <= jnp.max(ranked, where=passes & ends_a_tie, initial=-1)
    true, false, real = (
        jnp.sum(x, dtype=ranked.dtype)
        for x in (found & ~draw.is_null, found & draw.is_null, ~draw.is_null)
    )
    return false / jnp.maximum(true + false, 1), true / jnp.maximum(real, 1)
