"""Estimators that are told the truth."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import choose
from jaxfdr._pytree import jit
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.simulation.sampling import Draw, Model
from jaxfdr.smoothing.operators import Operators
from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.loops import varying_like


@jit
def oracle(
    draw: Draw,
    weights: str = "f2",
    *,
    pi0: Setting = None,
    bandwidth: Setting = None,
    kernel: str = "triangular",
    scale: str = "p",
    exact: bool = False,
) -> Estimate:
    """The kernel sum weighted by the true labels ("f1") or the true posterior ("f2")."""
    sample = Sample.of(draw.p, scale=scale)
    truth = sample.scalar(choose("weights", weights, {"f1": ~draw.is_null, "f2": 1 - draw.lfdr}))

    def solve(problem: Problem) -> Solution:
        mass = problem.counts * problem.weights_at_points(sample, truth)
        return Solution(problem.smoother.curve(divide(mass, mass.sum())), truth)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact, signed_kernel_ok=True)


def population_iteration(
    model: Model, operators: Operators, start: ArrayLike, steps: int = 100
) -> tuple[Array, Array]:
    """msl with the true g in place of a sample (Proposition 2).

    `start` is a density at the nodes of `operators`, on the p scale. Returns f_t, a row for each
    t = 0, ..., steps, and the criterion l(f_t) = ∫ g log(g / (pi0 + (1 - pi0) Nf_t)).
    """
    pi0, nodes, widths = model.pi0, operators.nodes, operators.widths
    # Averages over each node's cell stay finite where f is unbounded.
    edges = jnp.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    g = pi0 + (1 - pi0) * jnp.diff(model.cdf(edges)) / widths

    def step(f: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        signal = (1 - pi0) * operators.N(f)
        weighted = g * signal / (pi0 + signal)
        criterion = jnp.sum(widths * g * jnp.log(g / (pi0 + signal)))
        return operators.S(weighted) / jnp.sum(widths * weighted), (f, criterion)

    first = varying_like(jnp.asarray(start, g.dtype), (g, operators))
    return lax.scan(step, first, length=steps + 1)[1]
