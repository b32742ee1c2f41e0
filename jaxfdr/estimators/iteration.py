"""The paper's Algorithm 1, plain or with Anderson's acceleration, for kerfdr and msl alike."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.problem import Problem
from jaxfdr.solvers.anderson import Anderson
from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.fixed_point import iterate, tolerance

Update = Callable[[Problem, Array], Array]
# The plain step from some weights, and how bad those weights are.
Evaluate = Callable[[Problem, Array], tuple[Array, Array]]


def change(problem: Problem, old: Array, new: Array) -> Array:
    """The largest move of a weight, relative to itself plus the mean weight.

    The paper's purely relative change is 0 / 0 where a weight dies out.
    """
    mean = jnp.sum(problem.counts * new + problem.signal) / problem.n
    # A point with a sliver of a test matters that much less, and its weight may be all noise.
    presence = jnp.minimum(divide(problem.counts, jnp.minimum(problem.counts.max(), 1)), 1)
    moves = presence * jnp.abs(new - old) / (new + mean)
    return moves.max() + 0 * mean  # a NaN must get through, whatever the backend's max does


def accelerated_step(
    evaluate: Evaluate, problem: Problem, state: Anderson
) -> tuple[Anderson, Array]:
    return state.step(partial(evaluate, problem), partial(change, problem), problem.counts)


def find_fixed_point(
    evaluate: Evaluate,
    problem: Problem,
    start: Array,
    tol: ArrayLike | None,
    max_steps: int,
    accelerate: bool,
) -> tuple[Array, Array, Array]:
    """Iterate outside differentiation. Returns the weights, the steps and whether it converged."""
    problem, start, tol = lax.stop_gradient((problem, start, tolerance(tol, start)))
    if accelerate:
        state, steps, converged = iterate(
            partial(accelerated_step, evaluate, problem), Anderson.start(start), tol, max_steps
        )
        return state.updated, steps, converged

    def step(weights: Array) -> tuple[Array, Array]:
        new, _ = evaluate(problem, weights)
        return new, change(problem, weights, new)

    return iterate(step, start, tol, max_steps)
