"""How far one fit is from the truth. Studies average these over replicates.

`rmse` takes an `Estimate` or a plain array of lfdr. `realised_fdr` and `power` also take a mask, or
the result of `fit`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdr.estimators.base.estimate import Estimate
from jaxfdr.estimators.decisions import running_fdr
from jaxfdr.simulation.sampling import Draw, Model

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
    return error_rates(discoveries(estimate, draw.p, fdr), draw)[0]


def power(estimate: Estimate | ArrayLike, draw: Draw, fdr: float = 0.1) -> Array:
    """The share of the real signals that are discovered at this FDR."""
    return error_rates(discoveries(estimate, draw.p, fdr), draw)[1]


def density_at_nodes(model: Model | Estimate) -> Array:
    return model.density(jnp.asarray(_NODES))


def density_error(estimated: Array, truth: Array) -> Array:
    errors = estimated - truth
    return jnp.linalg.norm(jnp.asarray(np.sqrt(_WIDTHS), errors.dtype) * errors)


def _lfdr_of(estimate: Estimate | ArrayLike) -> Array:
    lfdr = jnp.asarray(getattr(estimate, "lfdr", estimate))
    if lfdr.dtype == bool:
        raise ValueError("a mask of discoveries has no lfdr")
    return lfdr


def discoveries(answer: Any, p: Array, fdr: ArrayLike, *, by_p: bool = True) -> Array:
    """The longest list whose mean lfdr is within `fdr`, unless the answer has a list of its own.

    An `Estimate` without a prior for each test is ranked by p, as in the paper. Any other lfdr is
    ranked by itself.
    """
    if hasattr(answer, "discoveries"):
        return jnp.asarray(answer.discoveries(fdr=fdr))
    given = jnp.asarray(getattr(answer, "lfdr", answer))
    if given.dtype == bool:
        return given
    lfdr = jnp.clip(given, 0, 1)
    score = p if by_p and isinstance(answer, Estimate) and answer.prior_null is None else lfdr
    # Unless the lfdr rises with the score, its mean can dip back under the level.
    return score <= jnp.max(score, where=running_fdr(lfdr, p=score) <= fdr, initial=-1)


def error_rates(found: Array, draw: Draw) -> tuple[Array, Array]:
    """The share of these discoveries that are false, and of the real effects that they hold."""
    true, false, real = (
        jnp.sum(x, dtype=draw.p.dtype)
        for x in (found & ~draw.is_null, found & draw.is_null, ~draw.is_null)
    )
    return false / jnp.maximum(true + false, 1), true / jnp.maximum(real, 1)
