"""The equations of msl: its density, the operator N, the loss l_n and the descent step."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.base.estimate import Solution
from jaxfdr.estimators.base.iteration import find_fixed_point
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.smoothing.operators import floored
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.fixed_point import differentiable


def density(problem: Problem, weights: Array) -> Array:
    """f = Σ w_i K̃_i / Σ w_i at the nodes, K̃_i being K_i divided by its mass on the domain."""
    return density_of_shares(problem, problem.shares(weights))


def density_of_shares(problem: Problem, shares: Array) -> Array:
    return problem.smoother.to_nodes(shares / problem.kernel_mass)


def evaluate(problem: Problem, weights: Array) -> tuple[Array, Array]:
    return evaluate_density(problem, density(problem, weights))


def evaluate_density(problem: Problem, f: Array) -> tuple[Array, Array]:
    """The next weights, and l_n(f) up to a constant. Both come from Nf = exp(S* log f)."""
    log_smoothed = problem.smoother.from_nodes(jnp.log(floored(f))) / problem.kernel_mass
    return evaluate_smoothed(problem, log_smoothed)


def evaluate_smoothed(problem: Problem, log_smoothed: Array) -> tuple[Array, Array]:
    """The same, from log Nf at the points."""
    smoothed = jnp.exp(log_smoothed)
    log_g = jnp.log(problem.pi0 * problem.null + (1 - problem.pi0) * smoothed)
    total = dot(problem.counts, log_g) + dot(problem.signal, log_smoothed)
    return problem.posterior(smoothed), -total / problem.n


def update(problem: Problem, weights: Array) -> Array:
    """One step of the paper's Algorithm 1 for msl."""
    return evaluate(problem, weights)[0]


def loss(problem: Problem, weights: Array) -> Array:
    return loss_of_density(problem, density(problem, weights))


def loss_of_density(problem: Problem, f: Array) -> Array:
    """l_n = -mean log(pi0 + (1 - pi0) Nf)."""
    return evaluate_density(problem, f)[1] + constant(problem)


def constant(problem: Problem) -> Array:
    """The part of l_n that measures Nf against the null density."""
    log_null = jnp.log(jnp.where(problem.null > 0, problem.null, 1))
    return jnp.sum((problem.counts + problem.signal) * log_null) / problem.n


def solution(problem: Problem, weights: Array, steps: Array, converged: Array) -> Solution:
    """The fit at a fixed point of `update`, however it was found."""
    weights = differentiable(partial(update, problem), lax.stop_gradient(weights))
    curve = problem.smoother.curve(problem.shares(weights) / problem.kernel_mass)
    return Solution(curve, problem.at_observations(weights), steps, converged)


def solve(
    problem: Problem, start: Array, tol: ArrayLike | None, max_steps: int, accelerate: bool
) -> Solution:
    found = find_fixed_point(
        evaluate, problem, start, tol, max_steps, accelerate, smooths_twice=True
    )
    return solution(problem, *found)
