"""The kerfdr iteration of Robin, Bar-Hen, Daudin and Pierre."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.iteration import find_fixed_point
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.operators import floored
from jaxfdr.solvers.fixed_point import differentiable


def update(problem: Problem, weights: Array) -> Array:
    """One step of the paper's Algorithm 1 for kerfdr."""
    return problem.posterior(floored(problem.smoother.to_points(problem.shares(weights))))


def evaluate(problem: Problem, weights: Array) -> tuple[Array, Array]:
    """kerfdr has no loss, so the acceleration is safeguarded by the log of the step's size."""
    new = update(problem, weights)
    return new, jnp.log(jnp.sum(problem.counts * (jnp.sqrt(new) - jnp.sqrt(weights)) ** 2))


@jit
def kerfdr(
    p: ArrayLike,
    *,
    pi0: Setting = None,
    bandwidth: Setting = None,
    kernel: str | Function = "triangular",
    scale: str = "p",
    exact: bool = False,
    where: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    null: Function | None = None,
    known: ArrayLike | None = None,
    floor: ArrayLike | None = None,
    init: ArrayLike | None = None,
    tol: ArrayLike | None = None,
    max_steps: int = 10_000,
    accelerate: bool = True,
) -> Estimate:
    """The fixed point of w_i = (1 - pi0) f(p_i) / (pi0 + (1 - pi0) f(p_i)), f = Σ w_i K_i / Σ w_i.

    It minimises no known criterion, and its mass leaks past 0 and 1. Arguments are those of `msl`.
    """
    sample = Sample.of(p, where, counts, scale, null, known, floor)

    def solve(problem: Problem) -> Solution:
        start = problem.weights_at_points(sample, init)
        weights, steps, converged = find_fixed_point(
            evaluate, problem, start, tol, max_steps, accelerate, smooths_twice=False
        )
        weights = differentiable(partial(update, problem), weights)
        curve = problem.smoother.curve(problem.shares(weights))
        return Solution(curve, problem.at_observations(weights), steps, converged)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact)
