"""The randomly weighted kernel estimator."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.operators import rounding_error
from jaxfdr.solvers.arithmetic import divide


@jit
def rwk(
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
    clip_weights: bool = True,
) -> Estimate:
    """f = Σ w_i K_i / Σ w_i with w_i = 1 - pi0 / g̃(p_i), g̃ the leave-one-out kernel estimate.

    The paper's weights are often negative, are -inf at an isolated point, and can sum to less
    than zero, so they are clipped to [0, 1] unless `clip_weights` is False. Mass leaks past 0
    and 1. The other arguments are those of `msl`.
    """

    def solve(problem: Problem) -> Solution:
        smoother, null = problem.smoother, problem.overall_pi0 * problem.null
        total = smoother.to_points(problem.counts)
        others = total - smoother.peak
        g = others / jnp.maximum(problem.n - 1, 1)
        isolated = others <= rounding_error(total)
        lowest = jnp.where(null > 0, -jnp.inf, jnp.ones_like(g))
        weights = jnp.where(isolated, lowest, 1 - null / jnp.where(isolated, 1, g))
        if clip_weights:
            weights = jnp.clip(weights, 0, 1)
        if problem.pi0.ndim:
            weights = _with_own_prior(weights, problem.overall_pi0, problem.pi0)
        weights = jnp.where(problem.counts > 0, weights, 0)
        mass = problem.counts * weights
        curve = smoother.curve(divide(mass, mass.sum()))
        return Solution(curve, smoother.restore(weights), converged=jnp.isfinite(mass.sum()))

    sample = Sample.of(p, where, counts, scale, null)
    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact, signed_kernel_ok=True)


def _with_own_prior(weights: Array, overall: Array, own: Array) -> Array:
    """Bayes' rule: g̃ is of all tests, so the odds that it gives rest on their overall pi0."""
    real, null, chance = (1 - own) * overall, own * (1 - overall), jnp.maximum(weights, 0)
    total = real * chance + null * (1 - chance)
    return jnp.where(total > 0, weights * divide(real, total), weights)
