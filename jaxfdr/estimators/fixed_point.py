"""The loop that every iterative estimator runs, and the derivatives of its solution."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.arithmetic import divide
from jaxfdr.estimators.problem import Problem

State = TypeVar("State")
Update = Callable[[Problem, Array], Array]
# The plain step from some weights, and how bad those weights are.
Evaluate = Callable[[Problem, Array], tuple[Array, Array]]


def tolerance(tol: ArrayLike | None, like: Array, default: float = 1e-8) -> Array:
    """The caller's tolerance, or the default if the dtype can reach it."""
    reachable = max(default, 100 * float(jnp.finfo(like.dtype).eps))
    return jnp.asarray(reachable if tol is None else tol, like.dtype)


def change(problem: Problem, old: Array, new: Array) -> Array:
    """The largest move of a weight, relative to itself plus the mean weight.

    The paper's purely relative change is 0 / 0 where a weight dies out.
    """
    mean = jnp.sum(problem.counts * new + problem.signal) / problem.n
    # A point with a sliver of a test matters that much less, and its weight may be all noise.
    presence = jnp.minimum(divide(problem.counts, jnp.minimum(problem.counts.max(), 1)), 1)
    moves = presence * jnp.abs(new - old) / (new + mean)
    return moves.max() + 0 * mean  # a NaN must get through, whatever the backend's max does


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, tol: Array, max_steps: int
) -> tuple[State, Array, Array]:
    """Repeat `step` until the error it reports is within `tol`, or NaN, or the steps run out."""

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        _, error, steps = carry
        return (error > tol) & (steps < max_steps)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        return *step(carry[0]), carry[2] + 1

    state, error, steps = lax.while_loop(
        unfinished, advance, (start, jnp.full_like(tol, jnp.inf), jnp.int32(0))
    )
    return state, steps, error <= tol


def differentiable(update: Update, problem: Problem, solution: Array) -> Array:
    """Give a fixed point of `update` its implicit derivatives in all that `problem` holds."""

    def solve(matvec: Callable[[Array], Array], b: Array) -> Array:
        # The linearised iteration contracts as the iteration itself does, and compiles far
        # faster than a Krylov solver.
        def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            x, patience = state
            move = matvec(x) - b
            # Slow problems also amplify rounding error, so the demand eases as the steps go by.
            error = divide(jnp.abs(move).max(), jnp.abs(x + move).max()) / patience**2
            return (x + move, patience + 0.01), error

        tol = tolerance(None, b, 1e-11)
        (x, _), _, converged = iterate(step, (-b, jnp.ones_like(tol)), tol, max_steps=20_000)
        return jnp.where(converged, x, jnp.nan)

    return lax.custom_root(
        lambda weights: update(problem, weights) - weights,
        solution,
        solve=lambda _, weights: weights,
        tangent_solve=lambda matvec, b: lax.custom_linear_solve(matvec, b, solve, solve),
    )
