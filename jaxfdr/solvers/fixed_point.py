"""The loop that every iteration runs, bisection, and the derivatives of their solutions."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.solvers.arithmetic import divide, dot, tangent_only
from jaxfdr.solvers.loops import repeat, settled

State = TypeVar("State")


def tolerance(tol: ArrayLike | None, like: Array, default: float = 1e-8) -> Array:
    """The caller's tolerance, or the default if the dtype can reach it."""
    reachable = max(default, 100 * float(jnp.finfo(like.dtype).eps))
    return jnp.asarray(reachable if tol is None else tol, like.dtype)


def iterate(
    step: Callable[[State], tuple[State, Array]], start: State, tol: Array, max_steps: int | Array
) -> tuple[State, Array, Array]:
    """Repeat `step` until the error it reports is within `tol`, or NaN, or the steps run out."""

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        _, error, steps = carry
        return (error > tol) & (steps < max_steps)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        return *step(carry[0]), carry[2] + 1

    first = settled(advance, (start, jnp.full_like(tol, jnp.inf), jnp.int32(0)))
    state, error, steps = lax.while_loop(unfinished, advance, first)
    return state, steps, error <= tol


def differentiable(update: Callable[[Array], Array], solution: Array) -> Array:
    """Give a fixed point of `update` its implicit derivatives in all that `update` closes over."""

    def solve(matvec: Callable[[Array], Array], b: Array) -> Array:
        # The linearised iteration contracts as the iteration itself does. It is slow but sure, so
        # it checks the Krylov solver's answer, and takes over if that broke down.
        def step(state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            x, patience = state
            move = matvec(x) - b
            # Slow problems also amplify rounding error, so the demand eases as the steps go by.
            error = divide(jnp.abs(move).max(), jnp.abs(x + move).max()) / patience**2
            return (x + move, patience + 0.01), error

        tol = tolerance(None, b, 1e-11)
        start = _bicgstab(matvec, b, tol / 10), jnp.ones_like(tol)
        (x, _), _, converged = iterate(step, start, tol, max_steps=20_000)
        return jnp.where(converged, x, jnp.nan)

    return lax.custom_root(
        lambda x: update(x) - x,
        solution,
        solve=lambda _, x: x,
        tangent_solve=lambda matvec, b: lax.custom_linear_solve(matvec, b, solve, solve),
    )


def _bicgstab(matvec: Callable[[Array], Array], b: Array, tol: Array) -> Array:
    """Van der Vorst's method. JAX's own cannot run inside `shard_map`, and hides a breakdown."""
    size = jnp.abs(b).max()
    shadow = divide(b, size)

    def step(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        x, residual, direction, rho = state
        moved = matvec(direction)
        alpha = divide(rho, dot(shadow, moved))
        half = residual - alpha * moved
        again = matvec(half)
        omega = divide(dot(again, half), dot(again, again))
        x, residual = x + alpha * direction + omega * half, half - omega * again
        new_rho = dot(shadow, residual)
        direction = residual + divide(new_rho * alpha, rho * omega) * (direction - omega * moved)
        return (x, residual, direction, new_rho), divide(abs(residual).max(), abs(x).max())

    start: tuple[Array, ...] = 0 * b, shadow, shadow, dot(shadow, shadow)
    (x, residual, *_), _, _ = iterate(step, start, tol, max_steps=300)
    return jnp.where(jnp.abs(residual).max() < 1, size * x, -b)


def halved(is_low: Callable[[Any], Any], low: Any, high: Any, times: int) -> tuple[Any, Any]:
    """A bracket around each point where `is_low` turns false, halved so many times."""
    xp = low.__array_namespace__()

    def halve(ends: tuple[Any, Any], _: object = None) -> tuple[Any, Any]:
        below = is_low(middle := (ends[0] + ends[1]) / 2)
        return xp.where(below, middle, ends[0]), xp.where(below, ends[1], middle)

    return (
        functools.reduce(halve, range(times), (low, high))
        if xp is np
        else repeat(halve, (low, high), times)
    )


def bisect(
    function: Callable[[Array], Array], y: Array, lowest: ArrayLike, highest: ArrayLike
) -> Array:
    """Each x at which the elementwise `function` is y, with its implicit derivative."""
    low, high = jnp.zeros_like(y) + lowest, jnp.zeros_like(y) + highest
    x = lax.stop_gradient(
        halved(lambda x: function(x) < y, low, high, jnp.finfo(y.dtype).nmant + 4)[1]
    )
    value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
    return x + tangent_only(divide(y - value, lax.stop_gradient(slope)))
