"""msl by direct minimisation of l_n with an optax optimiser."""

from dataclasses import replace
from functools import partial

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
from jaxfdr.smoothing.scales import Function
from jaxfdr.solvers.fixed_point import iterate, tolerance
from jaxfdr.solvers.loops import unchecked

State = tuple[Array, optax.OptState, Array, Array]  # logits, optimiser, losses, steps taken


@jit
def msl_optax(
    p: ArrayLike,
    *,
    pi0: Setting = None,
    bandwidth: Setting = None,
    kernel: str = "triangular",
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
    """Minimise l_n over w = softmax(a) with `optimizer`, by default `optax.lbfgs()`.

    The optimum is that of `msl`, and so are the arguments. Many w give the same f, so the
    weights returned are the posterior ones. A small gradient can be a plateau of the softmax;
    `converged` therefore means that an msl step from those weights moves them by at most
    `tol` (None is 1e-5 in float64 and 1e-3 in float32). `history` records l_n at each step.

    Create the optimiser once: each new one compiles anew.

    >>> p = jax.random.uniform(jax.random.key(0), (500,)) ** 2
    >>> est = jaxfdr.msl_optax(p, pi0=0.5, optimizer=optax.adam(0.1), history=True)
    >>> bool(est.history[est.steps - 1] < est.history[0])
    True
    """
    sample = Sample.of(p, where, counts, scale, null, known, floor)
    chosen = optax.with_extra_args_support(optimizer or optax.lbfgs())
    limit = tolerance(tol, sample.values, 1e-5 if sample.values.dtype == jnp.float64 else 1e-3)

    def solve(problem: Problem) -> Solution:
        start = problem.weights_at_points(sample, init)
        minimise = partial(_minimise, optimizer=chosen, max_steps=max_steps)
        weights, losses, steps, converged = unchecked(minimise, problem, start, limit)
        solution = likelihood.solution(problem, weights, steps, converged)
        return replace(solution, history=losses if history else None)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact)


def _minimise(
    problem: Problem,
    start: Array,
    tol: Array,
    optimizer: optax.GradientTransformationExtraArgs,
    max_steps: int,
) -> tuple[Array, Array, Array, Array]:
    def weights_of(logits: Array) -> Array:
        # Known alternatives have weight 1, which fixes the scale that softmax leaves free.
        return jnp.where(problem.signal.any(), jax.nn.sigmoid(logits), jax.nn.softmax(logits))

    def loss(logits: Array) -> Array:
        return likelihood.loss(problem, weights_of(logits))

    def step(state: State) -> tuple[State, Array]:
        logits, memory, losses, taken = state
        value, grad = jax.value_and_grad(loss)(logits)
        move, memory = optimizer.update(grad, memory, logits, value=value, grad=grad, value_fn=loss)
        logits = logits + move
        posterior = likelihood.update(problem, weights_of(logits))
        error = change(problem, posterior, likelihood.update(problem, posterior))
        return (logits, memory, losses.at[taken].set(value), taken + 1), error

    logits = jnp.log(jnp.maximum(start, 1e-12))
    state = logits, optimizer.init(logits), jnp.full(max_steps, jnp.nan, start.dtype), jnp.int32(0)
    # optax starts some of its state in the default dtype, and a loop's carry cannot change type.
    shapes = jax.eval_shape(step, state)[0]
    state = jax.tree.map(lambda leaf, shape: jnp.asarray(leaf, shape.dtype), state, shapes)
    (logits, _, losses, _), steps, converged = iterate(step, state, tol, max_steps)
    return likelihood.update(problem, weights_of(logits)), losses, steps, converged
