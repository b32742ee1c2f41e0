"""A Newton step for the smooth part of the weights, which the paper's iteration hardly moves.

Write a change in the masses m = counts * w as a factor 1 + e. Where e is smooth, a kernel of
variance σ² spreads it as diffusion does, and the step to the fixed point solves

    m odds e - σ² (m e')' + λ m (1 + odds) = the plain step's change in m,

with λ such that Σ m e = 0. That is solved on a coarse grid, as in multigrid, or node by node if the
kernel reaches no other node. kerfdr smooths once where msl smooths twice, which turns the second
term into σ² (m² e')' / 2m.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.base.problem import Problem
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.tridiagonal import solve_diffusion

_SPACING = 8  # cells; 16 takes half as many steps again at n = 50,000, and 4 saves none
_LEAST_VARIANCE = 1.5  # the coarse grid cannot see the slow modes of a narrower kernel
_FACTORS = 0.1, 3.0  # the most that one step multiplies √odds by


def suits(variance: Array, also_narrow: bool) -> Array:
    return (variance > _LEAST_VARIANCE) | ((variance == 0) & also_narrow)


def corrected(
    problem: Problem, variance: Array, old: Array, new: Array, *, twice: bool, also_narrow: bool
) -> Array:
    """`new` is the plain step from the weights `old`. The kernel's `variance` is in cells."""
    before, mass = (problem.counts * weights + problem.signal for weights in (old, new))
    odds = new / jnp.maximum(1 - new, float(jnp.finfo(new.dtype).eps) ** 0.5)
    factor = 1 if twice else new  # it makes kerfdr's equations symmetric
    change = mass - before * (mass.sum() / before.sum())
    terms = factor * change, factor * mass, factor * mass * odds, mass

    def on_coarse_grid(weight: Array, absorption: Array, sources: Array) -> Array:
        diffusion = variance.astype(weight.dtype) / (1 if twice else 2) / _SPACING**2
        return solve_diffusion(diffusion * (weight[1:] + weight[:-1]) / 2, absorption, sources)

    # It only steers the steps, so float32 will do.
    nodes = np.arange(len(new)) / _SPACING
    hats = jnp.asarray(np.maximum(1 - np.abs(nodes[:, None] - nodes[::_SPACING]), 0), jnp.float32)
    coarse = _newton(on_coarse_grid, *(dot(term.astype(hats.dtype), hats) for term in terms))
    e = dot(coarse, hats.T).astype(new.dtype)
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
