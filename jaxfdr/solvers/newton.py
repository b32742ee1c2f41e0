"""The weights of a mixture with fixed components, by an interior-point Newton method."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.arithmetic import divide, dot, invert_positive_definite, solve_positive_definite
from jaxfdr.solvers.fixed_point import iterate, tolerance


def mixture_weights(shapes: Array, counts: Array, prior: Array, cost: Array) -> tuple[Array, Array]:
    """Maximise Σ counts log(w @ shapes) + Σ prior log w - cost @ w, by primal-dual Newton steps."""
    weights, converged = _maximise(*lax.stop_gradient((shapes, counts, prior, cost)))
    return _at_maximum(weights, shapes, counts, prior, cost), converged


def _maximise(shapes: Array, counts: Array, prior: Array, cost: Array) -> tuple[Array, Array]:
    eps = float(jnp.finfo(counts.dtype).eps)

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        weights, duals = state
        posterior = _posterior(weights, shapes)
        barrier = prior + 0.02 * jnp.mean(jnp.maximum(weights * duals - prior, 0))
        gradient = dot(posterior, counts) - cost * weights + barrier
        growth = solve_positive_definite(_hessian(posterior, counts, weights * duals), gradient)
        dual_growth = barrier / (weights * duals) - 1 - growth
        # What is left to gain, in log-likelihood per test; it stays large while the barrier does.
        error = (jnp.sum(gradient * growth) + jnp.sum(barrier - prior)) / cost[0]
        return (_grow(weights, growth), _grow(duals, dual_growth)), error

    weights = jnp.full_like(prior, 0.3 / len(prior)).at[0].set(0.7)
    tol = tolerance(1e-12 if eps < 1e-12 else 1e-9, counts)
    (weights, _), _, converged = iterate(step, (weights, 0.1 * cost), tol, max_steps=100)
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
        return dot(_posterior(weights, shapes), counts) - cost * weights + prior

    inverse = invert_positive_definite(_hessian(_posterior(weights, shapes), counts, prior))
    return weights, weights * dot(inverse, jax.jvp(gradient, primals[1:], tangents[1:])[1])


def _posterior(weights: Array, shapes: Array) -> Array:
    parts = weights[:, None] * shapes
    total = parts.sum(axis=0, keepdims=True)
    return divide(parts, total)


def _hessian(posterior: Array, counts: Array, barrier: Array) -> Array:
    hessian = dot(posterior * counts[None], posterior.T)
    return hessian + jnp.diag(barrier + 10 * float(jnp.finfo(counts.dtype).eps) * jnp.diag(hessian))


def _grow(x: Array, growth: Array) -> Array:
    """x (1 + growth), with the step shortened so that x stays positive."""
    return x * (1 + growth * 0.95 / jnp.maximum(0.95, -growth.min()))
