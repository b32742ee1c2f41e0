"""The paper's Algorithm 1, plain or accelerated, for kerfdr and msl alike.

The plain step hardly moves the smooth part of the weights, so that part gets a Newton step. Write a
change in the masses m = counts * w as a factor 1 + e. Where e is smooth, a kernel of variance σ²
spreads it as diffusion does, and the step to the fixed point solves

    m odds e - σ² (m e')' + λ m (1 + odds) = the plain step's change in m,

with λ such that Σ m e = 0. That is solved on a coarse grid, as in multigrid, or node by node if the
kernel reaches no other node. kerfdr smooths once where msl smooths twice, which turns the second
term into σ² (m² e')' / 2m.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr.estimators.base.problem import Problem
from jaxfdr.smoothing.binned import BinnedSmoother
from jaxfdr.smoothing.scales import SCALES
from jaxfdr.solvers.anderson import Anderson
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.fixed_point import iterate, tolerance
from jaxfdr.solvers.linear import solve_diffusion
from jaxfdr.solvers.loops import in_any_row, varying_like

_CORRECTED_STEPS = 40  # three times what an ordinary sample takes


class _CoarseGrid(NamedTuple):
    spacing: int  # in cells
    least_variance: float  # it cannot see the slow modes of a narrower kernel


# On the p scale, twice the spacing takes half as many steps again. On the others, half the spacing
# overshoots at lone tests far out.
_COARSE = {
    x.grid: _CoarseGrid(16, 20) if x.has_tails else _CoarseGrid(8, 1.5) for x in SCALES.values()
}

Update = Callable[[Problem, Array], Array]
# The plain step from some weights, and how bad those weights are.
Evaluate = Callable[[Problem, Array], tuple[Array, Array]]

_FACTORS = 0.1, 3.0  # the most that one step multiplies √odds by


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
    if isinstance(problem.smoother, BinnedSmoother) and problem.smoother.grid in _COARSE:
        found, steps, converged = _with_correction(
            evaluate, smooths_twice, problem, start, tol, min(max_steps, _CORRECTED_STEPS)
        )
        # Where it fails, as on clumps of tied values, it may have wiped out live weights.
        start = jnp.where(converged | (steps == max_steps), found, start)
    step = partial(accelerated_step, evaluate, problem)

    def extrapolated() -> tuple[Array, Array, Array]:
        most = jnp.where(converged, 0, max_steps - steps)
        last, more, is_settled = iterate(step, Anderson.start(start), tol, most)
        return varying_like((last.updated, steps + more, converged | is_settled), problem)

    # Unless some row needs it, Anderson's memory is never touched.
    so_far = varying_like((start, steps, converged), problem)
    return lax.cond(in_any_row(~converged), extrapolated, lambda: so_far)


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

        suits = variance > _COARSE[problem.smoother.grid].least_variance
        return iterate(step, start, tol, jnp.where(suits | (variance == 0) & also_narrow, most, 0))

    steps, also_narrow = jnp.int32(0), problem.smoother.grid == SCALES["p"].grid
    # float32 goes most of the way in half the time. That repays compiling it in a large sample.
    if start.dtype == jnp.float64 and problem.smoother.convolve.is_direct:
        single, first, rough = jax.tree.map(lambda x: x.astype(jnp.float32), (problem, start, tol))
        rough = jnp.maximum(rough, tolerance(None, first) / 5)
        first, steps, _ = run(single, first, rough, most // 3, also_narrow=False)
        start = jnp.where(steps > 0, first, start)
    found, more, converged = run(problem, start, tol, most - steps, also_narrow)
    return found, steps + more, converged


def corrected(
    problem: Problem, variance: Array, old: Array, new: Array, *, twice: bool, also_narrow: bool
) -> Array:
    """`new` is the plain step from the weights `old`. The kernel's `variance` is in cells."""
    before, mass = (problem.counts * weights + problem.signal for weights in (old, new))
    odds = new / jnp.maximum(1 - new, float(jnp.finfo(new.dtype).eps) ** 0.5)
    spacing = _COARSE[cast(BinnedSmoother, problem.smoother).grid].spacing
    factor = 1 if twice else new  # it makes kerfdr's equations symmetric
    change = mass - before * (mass.sum() / before.sum())
    terms = factor * change, factor * mass, factor * mass * odds, mass

    def on_coarse_grid(weight: Array, absorption: Array, sources: Array) -> Array:
        diffusion = variance.astype(weight.dtype) / (1 if twice else 2) / spacing**2
        return solve_diffusion(diffusion * (weight[1:] + weight[:-1]) / 2, absorption, sources)

    # It only steers the steps, so float32 will do.
    rise = np.arange(spacing, dtype=np.float32) / spacing
    hats = jnp.asarray(np.stack([1 - rise, rise]))

    def to_coarse(term: Array) -> Array:
        left, right = dot(term[:-1].astype(hats.dtype).reshape(-1, spacing), hats.T).T
        return jnp.append(left, term[-1].astype(hats.dtype)) + jnp.pad(right, (1, 0))

    coarse = _newton(on_coarse_grid, *map(to_coarse, terms))
    between = coarse[:-1, None] * hats[:1] + coarse[1:, None] * hats[1:]
    e = jnp.append(between, coarse[-1]).astype(new.dtype)
    if also_narrow:
        e = jnp.where(variance == 0, _newton(_node_by_node, *terms), e)
    growth = jnp.clip(1 + e / 2, *_FACTORS) ** 2
    return new * growth / (1 + new * (growth - 1))


def _newton(
    solve: Callable[..., Array], residual: Array, weight: Array, absorption: Array, total: Array
) -> Array:
    # A weight that is dying out has no absorption. This much sends its root straight to 0.
    dying = jnp.maximum(-residual, 0) / 2 + float(jnp.finfo(total.dtype).tiny) ** 0.5
    free, per_lambda = solve(weight, absorption + dying, jnp.stack([residual, weight + absorption]))
    return free - per_lambda * (jnp.sum(total * free) / jnp.sum(total * per_lambda))


def _node_by_node(_: Array, absorption: Array, sources: Array) -> Array:
    return sources / (absorption + jnp.abs(sources[0]) / 2)[None]  # undamped, it would cycle
