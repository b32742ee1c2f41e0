"""The equations of msl: its density, the operator N, the loss l_n and the descent step."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.estimate import Solution
from jaxfdr.estimators.fixed_point import differentiable, find_fixed_point
from jaxfdr.estimators.problem import Problem
from jaxfdr.estimators.sample import divide
from jaxfdr.smoothing.operators import floored


def density(problem: Problem, weights: Array) -> Array:
    """f = Σ w_i K̃_i / Σ w_i at the nodes, K̃_i being K_i divided by its mass on the domain."""
    return problem.smoother.to_nodes(problem.shares(weights) / problem.kernel_mass)


def nonlinear_smooth(problem: Problem, f: Array) -> Array:
    """Nf = exp(S* log f) at the points."""
    return jnp.exp(problem.smoother.from_nodes(jnp.log(floored(f))) / problem.kernel_mass)


def loss(problem: Problem, weights: Array) -> Array:
    """l_n = -mean log(pi0 + (1 - pi0) Nf), with Nf measured against the null density."""
    smoothed = nonlinear_smooth(problem, density(problem, weights))
    log_null = jnp.log(jnp.where(problem.null > 0, problem.null, 1))
    unknown = jnp.log(problem.pi0 * problem.null + (1 - problem.pi0) * smoothed) - log_null
    known = jnp.log(smoothed) - log_null
    return -jnp.sum(problem.counts * unknown + problem.signal * known) / problem.n


def update(problem: Problem, weights: Array) -> Array:
    """One step of the paper's Algorithm 1 for msl."""
    return problem.posterior(nonlinear_smooth(problem, density(problem, weights)))


def accelerated_update(problem: Problem, weights: Array) -> Array:
    """A SQUAREM cycle: two plain steps, a jump along them, and a third step from there.

    A jump that raises l_n is discarded, so the cycle keeps the descent property. The losses cost
    no extra smoothing: the compiler shares it with the updates.
    """
    first = update(problem, weights)
    second = update(problem, first)
    move, bend = first - weights, second - 2 * first + weights
    ratio = divide(jnp.sum(problem.counts * move**2), jnp.sum(problem.counts * bend**2))
    length = jnp.sqrt(jnp.clip(ratio, 1, 1e6))
    # A weight thrown to 0 would take hundreds of steps to recover.
    jump = jnp.clip(weights + 2 * length * move + length**2 * bend, second / 10, 1)
    before = loss(problem, first)
    rounding = 4 * float(jnp.finfo(before.dtype).eps) * (1 + jnp.abs(before))
    return jnp.where(loss(problem, jump) <= before + rounding, update(problem, jump), second)


def solution(problem: Problem, weights: Array, steps: Array, converged: Array) -> Solution:
    """The fit at a fixed point of `update`, however it was found."""
    weights = differentiable(update, problem, lax.stop_gradient(weights))
    curve = problem.smoother.curve(problem.shares(weights) / problem.kernel_mass)
    return Solution(curve, problem.at_observations(weights), steps, converged)


def solve(
    problem: Problem, start: Array, tol: ArrayLike | None, max_steps: int, accelerate: bool
) -> Solution:
    step = accelerated_update if accelerate else update
    return solution(problem, *find_fixed_point(step, problem, start, tol, max_steps))
