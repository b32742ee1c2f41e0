"""Proposition 1, step by step."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators import kerfdr
from jaxfdr.estimators import smoothed_likelihood as likelihood
from jaxfdr.estimators.base.iteration import Update, accelerated_step
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, nan_if_invalid, pose
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.operators import kl_divergence
from jaxfdr.solvers.anderson import Anderson
from jaxfdr.solvers.loops import varying_like

State = Anderson  # the plain iterations use its `weights` alone


def _plain(update: Update) -> Callable[[Problem, State], State]:
    return lambda problem, state: replace(state, weights=update(problem, state.weights))


_ITERATIONS: dict[str, Callable[[Problem, State], State]] = {
    "msl": _plain(likelihood.update),
    "accelerated": lambda problem, state: accelerated_step(likelihood.evaluate, problem, state)[0],
    "kerfdr": _plain(kerfdr.update),
}


@pytree
class Trace:
    """An iteration's path.

    Attributes:
        loss: l_n(f_t) for t = 0, ..., steps.
        divergence: D(f_t+1 | f_t) for each step.
        slack: l_n(f_t) - l_n(f_t+1) - mean(w_t) D(f_t+1 | f_t), with w_t computed from f_t.
            Proposition 1 says that it is never negative for plain msl.
    """

    loss: Array
    divergence: Array
    slack: Array


@jit
def descent_trace(
    p: ArrayLike,
    *,
    method: str = "msl",
    steps: int = 50,
    init: ArrayLike | None = None,
    pi0: Setting = None,
    bandwidth: ArrayLike | None = None,
    kernel: str | Function = "triangular",
    scale: str = "p",
    exact: bool = False,
    where: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    null: Function | None = None,
) -> Trace:
    """Take `steps` steps of "msl", "accelerated" or "kerfdr" from `init`, and record each.

    Whatever the method, f_t is the density that `smoothed_loss` forms from the weights.

    >>> p = jax.random.uniform(jax.random.key(0), (500,)) ** 2
    >>> bool(jaxfdr.descent_trace(p, steps=10).slack.min() > -1e-6)
    True
    """
    advance = choose("method", method, _ITERATIONS)
    sample = Sample.of(p, where, counts, scale, null)
    problem = pose(sample, pi0, bandwidth, kernel, exact)

    def step(state: State, _: None) -> tuple[State, tuple[Array, Array, Array]]:
        following = advance(problem, state)
        weights, new = state.weights, following.weights
        f, new_f = likelihood.density(problem, weights), likelihood.density(problem, new)
        divergence = kl_divergence(new_f, f, problem.smoother.widths)
        mean_weight = jnp.sum(problem.counts * likelihood.update(problem, weights)) / problem.n
        bound = jnp.where(problem.all_null, 0, mean_weight) * divergence
        return following, (likelihood.loss(problem, weights), divergence, bound)

    start = State.start(problem.weights_at_points(sample, init))
    start = varying_like(start, problem)
    last, (losses, divergence, bound) = lax.scan(step, start, length=steps)
    losses = nan_if_invalid(
        jnp.append(losses, likelihood.loss(problem, last.weights)), sample, problem
    )
    return Trace(losses, nan_if_invalid(divergence, sample, problem), -jnp.diff(losses) - bound)
