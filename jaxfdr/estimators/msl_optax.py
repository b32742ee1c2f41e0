"""msl by direct minimisation of l_n with an optax optimiser."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators import smoothed_likelihood as likelihood
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.iteration import change
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.operators import floored
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.compiler import materialised
from jaxfdr.solvers.fixed_point import iterate, tolerance
from jaxfdr.solvers.loops import unchecked

_MEMORY = 6  # steps; optax's 10 saves fewer steps than it costs


class _Point(NamedTuple):
    roots: Array
    loss: Array
    slope: Array
    posterior: Array
    next_density: Array  # that the posterior gives


class _Descent(NamedTuple):
    point: _Point
    memory: optax.OptState
    losses: Array | None
    steps: Array


@jit
def msl_optax(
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
    max_steps: int = 5_000,
    optimizer: optax.GradientTransformation | None = None,
    history: bool = False,
) -> Estimate:
    """Minimise l_n with `optimizer`, by default L-BFGS with backtracking.

    The optimum is that of `msl`, and so are the arguments. The parameters are the square roots of
    the kernels' shares in f, which start as a vector of length 1. In them l_n is about as steep in
    every direction. Many w give the same f, so the weights returned are the posterior ones.
    `converged` means that an msl step from those weights moves them by at most `tol` (None is 1e-5
    in float64 and 1e-4 in float32). `history` records l_n at each step.

    Create the optimiser once: each new one compiles anew.

    >>> p = jax.random.uniform(jax.random.key(0), (500,)) ** 2
    >>> est = jaxfdr.msl_optax(p, pi0=0.5, optimizer=optax.adam(0.1), history=True)
    >>> bool(est.history[est.steps - 1] < est.history[0])
    True
    """
    sample = Sample.of(p, where, counts, scale, null, known, floor)
    usual = _backtracking(optax.lbfgs(memory_size=_MEMORY, linesearch=None))
    chosen = optax.with_extra_args_support(optimizer or usual)
    limit = tolerance(tol, sample.values, 1e-5 if sample.values.dtype == jnp.float64 else 1e-4)

    def solve(problem: Problem) -> Solution:
        start = problem.weights_at_points(sample, init)
        minimise = partial(_minimise, optimizer=chosen, max_steps=max_steps, history=history)
        weights, losses, steps, converged = unchecked(minimise, problem, start, limit)
        solution = likelihood.solution(problem, weights, steps, converged)
        return replace(solution, history=losses)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact)


def _backtracking(inner: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """Take the whole step. If the loss then proves higher, go three quarters of the way back.

    Nearly every step is accepted, so a line search would only evaluate each loss twice.
    """

    def init(x: Any) -> Any:
        return inner.init(x), jnp.asarray(jnp.inf, x.dtype), jnp.zeros_like(x)

    def update(updates: Any, state: Any, params: Any = None, **given: Any) -> Any:
        (memory, best, last), loss = state, given["value"]
        move, new = inner.update(updates, memory, params)
        # In the roots l_n is not convex, so a quasi-Newton step can point uphill.
        move = jnp.where(jnp.sum(move * updates) > 0, -move, move)
        is_better = loss <= best + 10 * jnp.finfo(loss.dtype).eps  # beyond rounding error
        onward, back = (move, (new, loss, move)), (-0.75 * last, (memory, best, last / 4))
        return jax.tree.map(partial(jnp.where, is_better), onward, back)

    return optax.GradientTransformationExtraArgs(init, update)


def _minimise(
    problem: Problem,
    start: Array,
    tol: Array,
    optimizer: optax.GradientTransformationExtraArgs,
    max_steps: int,
    history: bool,
) -> tuple[Array, Array | None, Array, Array]:
    def point_at(roots: Array) -> _Point:
        """The slope of l_n in f is -mean(w) f_next / f. So it comes from msl's own step."""
        shares = roots**2 / (length := dot(roots, roots))
        f = floored(likelihood.density_of_shares(problem, shares))
        posterior, loss = likelihood.evaluate_density(problem, f)
        following = likelihood.density(problem, posterior)
        pull = problem.smoother.from_nodes(following / f) / problem.kernel_mass
        mean_weight = jnp.sum(problem.counts * posterior + problem.signal) / problem.n
        slope = 2 * mean_weight / length * roots * (jnp.sum(materialised(shares * pull)) - pull)
        return _Point(roots, loss, jnp.where(problem.all_null, 0, slope), posterior, following)

    def step(last: _Descent) -> tuple[_Descent, Array]:
        roots, loss, slope, *_ = last.point
        move, memory = optimizer.update(
            slope, last.memory, roots, value=loss, grad=slope, value_fn=lambda x: point_at(x).loss
        )
        point = point_at(roots + move)
        updated, _ = likelihood.evaluate_density(problem, point.next_density)
        error = change(problem, point.posterior, updated)
        losses = None if last.losses is None else last.losses.at[last.steps].set(loss)
        return _Descent(point, memory, losses, last.steps + 1), error

    roots = jnp.sqrt(problem.shares(jnp.maximum(start, 1e-12)))
    losses = jnp.full(max_steps, jnp.nan, start.dtype) if history else None
    first = _Descent(point_at(roots), optimizer.init(roots), losses, jnp.int32(0))
    # optax starts some of its state in the default dtype, and a loop's carry cannot change type.
    shapes = jax.eval_shape(step, first)[0]
    first = jax.tree.map(lambda leaf, shape: jnp.asarray(leaf, shape.dtype), first, shapes)
    last, steps, converged = iterate(step, first, tol, max_steps)
    losses = None if last.losses is None else last.losses + likelihood.constant(problem)
    return last.point.posterior, losses, steps, converged
