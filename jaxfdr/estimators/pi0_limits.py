"""What any valid p-values say about pi0, whatever the shape of their null.

A p-value is valid if P(p ≤ t) ≤ t under the null. A null one then exceeds λ with probability at
least 1 - λ. So Storey's pi0(λ) = #{p > λ} / (n (1 - λ)) is on average at least pi0, for every λ.

Each function takes counts along the last axis, between fixed `edges` that run from 0 to 1.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.solvers.arithmetic import divide

LARGEST_LAMBDA = 0.8  # beyond it, only a large family has enough tests for a steady count
Z_95 = 1.645


class Pi0Limits(NamedTuple):
    floor: Array  # no estimate of pi0 may be lower
    ceiling: Array  # a higher one would leave f too little of the small p-values
    upper: Array  # a one-sided 95% confidence bound


def storey_curve(
    counts: Array, edges: np.ndarray, largest: float = LARGEST_LAMBDA
) -> tuple[Array, Array]:
    """λ and pi0(λ), at each edge from 0 to the one nearest `largest`."""
    size = _nearest(edges, largest) + 1
    above = jnp.flip(jnp.cumsum(jnp.flip(counts, -1), -1), -1)[..., :size]
    lambdas = jnp.broadcast_to(jnp.asarray(edges[:size], counts.dtype), above.shape)
    return lambdas, divide(above, above[..., :1] * (1 - lambdas))


def pi0_floor(counts: Array, edges: np.ndarray, censored_from: ArrayLike = 1.0) -> Array:
    """The least pi0(λ), each less its standard error under the null. λ = 0 keeps it within 1.

    For independent uniform nulls, their part of pi0(λ) is a martingale in λ. Its SD at the largest
    λ is at most s = √(λ / (n (1 - λ))). Other valid nulls are larger, and real effects only add to
    the counts. So by Doob's inequality the least pi0(λ) falls short of pi0 by at most s on average,
    and the floor by 2 s. Tests known only to lie above `censored_from` add no error beyond it.
    """
    return jnp.maximum(_least_pi0(counts, edges, censored_from, -1), 0)


def pi0_limits(counts: Array, edges: np.ndarray, censored_from: ArrayLike = 1.0) -> Pi0Limits:
    half, n = _nearest(edges, 0.5), jnp.maximum(counts.sum(axis=-1), 1)
    return Pi0Limits(
        pi0_floor(counts, edges, censored_from),
        _least_pi0(counts, edges, censored_from, 3),
        pi0_upper(counts[..., half:].sum(axis=-1), n, float(edges[half])),
    )


def pi0_upper(above: Any, n: Any, lambda_: float) -> Any:
    """Wilson's bound, from the number of tests `above` λ. It takes JAX's arrays or NumPy's."""
    xp = above.__array_namespace__()
    spread = Z_95 * xp.sqrt(xp.maximum(above * (1 - above / n), 0) + Z_95**2 / 4)
    return xp.minimum((above + Z_95**2 / 2 + spread) / (n + Z_95**2) / (1 - lambda_), 1)


def level_off(counts: Array, edges: np.ndarray) -> Array:
    """Spread the tests evenly above the λ at which pi0(λ) is least.

    That is the last straight piece of the ECDF's least concave majorant. An estimator of f would
    otherwise take a surplus of large p-values for real effects.
    """
    pi0 = storey_curve(counts, edges)[1]
    index, widths = (
        jnp.broadcast_to(x, counts.shape)
        for x in (jnp.arange(len(edges) - 1), jnp.asarray(np.diff(edges), counts.dtype))
    )
    level = pi0.min(axis=-1, keepdims=True) * counts.sum(axis=-1, keepdims=True)
    return jnp.where(index >= pi0.argmin(axis=-1, keepdims=True), level * widths, counts)


def _least_pi0(counts: Array, edges: np.ndarray, censored_from: ArrayLike, errors: float) -> Array:
    """The least pi0(λ) plus so many standard errors.

    From 1,000 tests on, λ runs past 0.8, to 1 - 2 / ∛n. At that rate the error of the count and
    the effects left in it shrink together, if f falls to 0 in a straight line.
    """
    lambdas, pi0 = storey_curve(counts, edges, 1)
    n = lax.stop_gradient(jnp.maximum(counts.sum(axis=-1, keepdims=True), 1))
    largest = jnp.maximum(lambdas[..., _nearest(edges, LARGEST_LAMBDA), None], 1 - 2 / jnp.cbrt(n))
    seen = jnp.minimum(lambdas, jnp.asarray(censored_from, counts.dtype))
    error = jnp.sqrt(lax.stop_gradient(jnp.minimum(pi0, 1) * seen / (1 - seen) / n))
    return jnp.where(lambdas <= largest, pi0 + errors * error, jnp.inf).min(axis=-1)


def _nearest(edges: np.ndarray, p: float) -> int:
    return int(np.abs(edges[:-1] - p).argmin())
