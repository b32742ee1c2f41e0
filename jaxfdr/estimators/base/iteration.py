"""The paper's Algorithm 1, plain or accelerated, for kerfdr and msl alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.base.coarse_correction import corrected, suits
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.smoothing.binned import BinnedSmoother
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.scales import SCALES
from jaxfdr.solvers.anderson import Anderson
from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.fixed_point import iterate, tolerance

_CORRECTED_STEPS = 40  # three times what an ordinary sample takes
# The other scales have lone tests far out, on which the correction often fails.
_GRID_OF_P = Grid(0.0, 1.0, SCALES["p"].cells)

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
    moves = jnp.where(presence > 0, presence * jnp.abs(new - old) / (new + mean), 0)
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
    *,
    smooths_twice: bool,
) -> tuple[Array, Array, Array]:
    """Iterate outside differentiation. Returns the weights, the steps and whether it converged."""
    problem, start, tol = lax.stop_gradient((problem, start, tolerance(tol, start)))

    if not accelerate:
        return iterate(partial(_plain_step, evaluate, problem), start, tol, max_steps)
    steps, converged = jnp.int32(0), jnp.bool_(False)
    if isinstance(problem.smoother, BinnedSmoother) and problem.smoother.grid == _GRID_OF_P:
        found, steps, converged = _with_correction(
            evaluate, smooths_twice, problem, start, tol, min(max_steps, _CORRECTED_STEPS)
        )
        # Where it fails, as on clumps of tied values, it may have wiped out live weights.
        start = jnp.where(converged | (steps == max_steps), found, start)
    step = partial(accelerated_step, evaluate, problem)
    most = jnp.where(converged, 0, max_steps - steps)
    state, more, settled = iterate(step, Anderson.start(start), tol, most)
    return state.updated, steps + more, converged | settled


def _plain_step(evaluate: Evaluate, problem: Problem, weights: Array) -> tuple[Array, Array]:
    new, _ = evaluate(problem, weights)
    return new, change(problem, weights, new)


def _with_correction(
    evaluate: Evaluate, smooths_twice: bool, problem: Any, start: Array, tol: Array, most: int
) -> tuple[Array, Array, Array]:
    def run(problem: Any, start: Array, tol: Array, most: ArrayLike, also_narrow: bool) -> Any:
        variance = problem.smoother.convolve.variance
        correct = partial(
            corrected, problem, variance, twice=smooths_twice, also_narrow=also_narrow
        )

        def step(weights: Array) -> tuple[Array, Array]:
            new, error = _plain_step(evaluate, problem, weights)
            return correct(weights, new), error

        return iterate(step, start, tol, jnp.where(suits(variance, also_narrow), most, 0))

    steps = jnp.int32(0)
    # float32 goes most of the way in half the time. That repays compiling it in a large sample.
    if start.dtype == jnp.float64 and problem.smoother.convolve.is_direct:
        single, first, rough = jax.tree.map(lambda x: x.astype(jnp.float32), (problem, start, tol))
        rough = jnp.maximum(rough, tolerance(None, first) / 5)
        first, steps, _ = run(single, first, rough, most // 3, also_narrow=False)
        start = jnp.where(steps > 0, first, start)
    found, more, converged = run(problem, start, tol, most - steps, also_narrow=True)
    return found, steps + more, converged
