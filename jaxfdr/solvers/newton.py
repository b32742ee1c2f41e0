"""The weights of a mixture with fixed components, by an interior-point Newton method."""

import jax.numpy as jnp
from jax import Array

from jaxfdr.solvers.arithmetic import dot, solve_positive_definite
from jaxfdr.solvers.fixed_point import iterate, tolerance


def mixture_weights(shapes: Array, counts: Array, prior: Array, cost: Array) -> tuple[Array, Array]:
    """Maximise Σ counts log(w @ shapes) + Σ prior log w - cost @ w, by primal-dual Newton steps."""
    eps = float(jnp.finfo(counts.dtype).eps)

    def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        weights, duals = state
        parts = weights[:, None] * shapes
        total = parts.sum(axis=0, keepdims=True)
        posterior = parts / jnp.where(total > 0, total, 1)
        barrier = prior + 0.1 * jnp.mean(jnp.maximum(weights * duals - prior, 0))
        gradient = dot(posterior, counts) - cost * weights + barrier
        hessian = dot(posterior * counts[None], posterior.T)
        hessian += jnp.diag(weights * duals + 10 * eps * jnp.diag(hessian))
        growth = solve_positive_definite(hessian, gradient)
        dual_growth = barrier / (weights * duals) - 1 - growth
        # What is left to gain, in log-likelihood per test; it stays large while the barrier does.
        error = (jnp.sum(gradient * growth) + jnp.sum(barrier - prior)) / cost[0]
        return (_grow(weights, growth), _grow(duals, dual_growth)), error

    weights = jnp.full_like(prior, 0.3 / len(prior)).at[0].set(0.7)
    tol = tolerance(1e-12 if eps < 1e-12 else 1e-9, counts)
    (weights, _), _, converged = iterate(step, (weights, 0.1 * cost), tol, max_steps=100)
    return weights, converged


def _grow(x: Array, growth: Array) -> Array:
    """x (1 + growth), with the step shortened so that x stays positive."""
    return x * (1 + growth * 0.95 / jnp.maximum(0.95, -growth.min()))
