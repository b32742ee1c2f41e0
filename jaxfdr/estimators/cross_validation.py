"""A bandwidth chosen by descending the held-out loss, with gradients taken through the fit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxfdr.estimators.base.estimate import Estimate
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.solvers.loops import repeat

_FOLDS = 5
_STEPS = 12


def cross_validated_bandwidth(
    fit: Callable[[Array, Array | None], Estimate], sample: Sample
) -> Array:
    """`fit(counts, bandwidth)` fits a part of the sample. The choice itself has no gradient."""
    import optax  # slow to load, and most fits do without it

    scale = sample.scale

    def held_out_loss(log_width: Array, held_out: Array) -> Array:
        estimate = fit(sample.counts - held_out, jnp.exp(log_width))
        f = jnp.maximum(estimate.density(sample.values), 0)
        null = scale.null(sample.values).astype(f.dtype)
        pi0 = estimate.pi0 if estimate.prior_null is None else estimate.prior_null
        pi0 = jnp.where(sample.kept, pi0, 1)
        g = pi0 * null + (1 - pi0) * f
        return -jnp.sum(held_out * jnp.log(g + 1e-6 * null))  # finite also at pi0 = 0

    # Rprop follows the gradient's sign alone, so it needs no tuning to n or to the scale.
    optimizer = optax.rprop(0.4)
    span = scale.grid.upper - scale.grid.lower
    limits = jnp.log(jnp.array([2 * span / scale.grid.cells, span / 2], sample.values.dtype))
    folds = _held_out_counts(sample)

    def descend(state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        log_width, memory = state
        slopes = jax.vmap(jax.grad(held_out_loss), (None, 0))(log_width, folds)
        move, memory = optimizer.update(jnp.nan_to_num(slopes).sum(), memory)
        return jnp.clip(log_width + move, *limits), memory

    start = jnp.log(fit(sample.counts, None).bandwidth)
    log_width, _ = repeat(descend, (start, optimizer.init(start)), _STEPS)
    # The folds trained on fewer values than the final fit has.
    return lax.stop_gradient(jnp.exp(log_width) * (1 - 1 / _FOLDS) ** 0.2)


def _held_out_counts(sample: Sample) -> Array:
    """Each fold's share of each count, roughly binomial.

    The draws are keyed on the values, so the folds do not depend on the input's order.
    """
    counts, share = sample.counts, 1 / _FOLDS
    bits = lax.bitcast_convert_type(sample.values.astype(jnp.float32), jnp.uint32)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), bits)
    draw = jax.vmap(lambda key: jax.random.uniform(key, dtype=jnp.float32))(keys)

    def fold(shift: Array) -> Array:
        u = jnp.clip((draw.astype(counts.dtype) + shift) % 1, 1e-6, 1 - 1e-6)
        thinned = jnp.round(share * counts - jnp.sqrt(counts * share * (1 - share)) * ndtri(u))
        return jnp.where(counts <= 1, jnp.where(u < share, counts, 0), jnp.clip(thinned, 0, counts))

    return jax.vmap(fold)(share * jnp.arange(_FOLDS, dtype=counts.dtype))
