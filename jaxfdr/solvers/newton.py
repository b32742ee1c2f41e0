"""The weights of a mixture with fixed components, by an interior-point Newton method."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.fixed_point import iterate
from jaxfdr.solvers.linear import invert_positive_definite, solve_positive_definite
from jaxfdr.solvers.loops import repeat

_EM_STEPS = 10  # together they cost as much as one Newton step, and save two to ten
_GAIN_LEFT = 1e-6  # in log-likelihood, before the last step, which about squares it


def mixture_weights(
    shapes: Array | np.ndarray, counts: Array, prior: Array, cost: Array
) -> tuple[Array, Array]:
    """Maximise Σ counts log(w @ shapes) + Σ prior log w - cost @ w, by primal-dual Newton steps."""
    # A bin's scale does not move the maximum, and a tiny one could not be squared.
    largest = shapes.max(axis=0, keepdims=True)
    shapes = jnp.asarray((shapes + (largest == 0)) / (largest + (largest == 0)), counts.dtype)
    weights, converged = _maximise(*lax.stop_gradient((shapes, counts, prior, cost)))
    return _at_maximum(weights, shapes, counts, prior, cost), converged


def _maximise(shapes: Array, counts: Array, prior: Array, cost: Array) -> tuple[Array, Array]:
    def em_step(weights: Array) -> Array:
        return (_expected_counts(weights, shapes, counts) + prior) / cost

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        weights, duals = state
        gradient = _expected_counts(weights, shapes, counts) - cost * weights + prior
        hessian = _hessian(weights, shapes, counts, weights * duals, _gram_in_a_loop)
        growth = solve_positive_definite(hessian, gradient)
        dual_growth = prior / (weights * duals) - 1 - growth
        # The duals have settled when each times its weight is its prior.
        error = jnp.sum(gradient * growth + (weights * duals - prior) ** 2 / prior)
        return (_grow(weights, growth), _grow(duals, dual_growth)), error

    weights = jnp.full_like(prior, 0.3 / len(prior)).at[0].set(0.7)
    weights = repeat(em_step, weights, _EM_STEPS)
    tol = jnp.maximum(_GAIN_LEFT, 1e-2 * float(jnp.finfo(counts.dtype).eps) * cost[0])
    start = weights, jnp.maximum(0.02 * cost, prior / weights)
    (weights, _), _, converged = iterate(step, start, tol, max_steps=100)
    return weights, converged


@jax.custom_jvp
def _at_maximum(weights: Array, *problem: Array) -> Array:
    return weights


@_at_maximum.defjvp
def _implicit_derivative(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """The weights move so that the gradient in their logs stays 0."""
    weights, (_, shapes, counts, prior, _) = _at_maximum(*primals), primals

    def gradient(shapes: Array, counts: Array, prior: Array, cost: Array) -> Array:
        return _expected_counts(weights, shapes, counts) - cost * weights + prior

    inverse = invert_positive_definite(_hessian(weights, shapes, counts, prior))
    return weights, weights * dot(inverse, jax.jvp(gradient, primals[1:], tangents[1:])[1])


def _expected_counts(weights: Array, shapes: Array, counts: Array) -> Array:
    return weights * dot(shapes, counts / dot(weights, shapes))


def _gram(shapes: Array, per_bin: Array) -> Array:
    return dot(shapes * per_bin[None], shapes.T)


_gram_in_a_loop = jax.custom_batching.custom_vmap(_gram)


@_gram_in_a_loop.def_vmap
def _grams(_: int, is_batched: list[bool], shapes: Array, per_bin: Array) -> tuple[Array, bool]:
    """Rows that share their shapes also share the products of each pair."""
    if is_batched[0]:
        return jax.vmap(_gram, (0, 0 if is_batched[1] else None))(shapes, per_bin), True
    first, second = np.triu_indices(len(shapes))
    pair = np.zeros((len(shapes),) * 2, np.int32)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    return dot(per_bin, (shapes[first] * shapes[second]).T)[:, pair], True


def _hessian(
    weights: Array, shapes: Array, counts: Array, barrier: Array, gram: Callable[..., Array] = _gram
) -> Array:
    """In the logs of the weights."""
    hessian = jnp.outer(weights, weights) * gram(shapes, counts / dot(weights, shapes) ** 2)
    ridge = 10 * float(jnp.finfo(counts.dtype).eps) * hessian
    return jnp.where(np.eye(len(weights), dtype=bool), hessian + ridge + barrier[None], hessian)


def _grow(x: Array, growth: Array) -> Array:
    """x (1 + growth), with the step shortened so that x stays positive."""
    return x * (1 + growth * 0.95 / jnp.maximum(0.95, -growth.min()))
