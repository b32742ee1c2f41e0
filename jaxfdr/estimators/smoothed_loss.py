"""The paper's criterion l_n, for any density."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators import smoothed_likelihood as likelihood
from jaxfdr.estimators.base.own_density import (
    MERGED_FOR_EACH,
    TESTS_AT_ONCE,
    at_the_nodes,
    compiled_if_learned,
    rows_of_covariates,
)
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, nan_if_invalid, pose
from jaxfdr.estimators.pi0 import resolve_pi0
from jaxfdr.smoothing.exact import QUADRATURE_CELLS
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import Function, Kernel
from jaxfdr.smoothing.operators import floored
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.loops import in_blocks


def smoothed_loss(
    weights: ArrayLike | Callable[..., Array],
    p: ArrayLike,
    *,
    pi0: Setting = None,
    bandwidth: ArrayLike | None = None,
    kernel: str | Function = "triangular",
    scale: str = "p",
    exact: bool = False,
    where: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    null: Function | None = None,
    covariates: ArrayLike | None = None,
) -> Array:
    """l_n = -mean log(pi0 + (1 - pi0) Nf(p_i)).

    `weights` gives f. It is one weight per test, for f = Σ w_i K̃_i / Σ w_i; or it is f itself, a
    function from an array of p-values to an array of that shape, which is divided by its integral.
    No f gets below the minimum that `msl` finds. l_n is differentiable in the weights or all that
    the function closes over, and in p, pi0 and the bandwidth. The other arguments are as in `msl`.

    With `covariates`, a row for each test, the function is f(p | x): it takes p-values and one
    test's row, and is divided by its integral for each test. That takes about 2,000 of its values
    for each test, so train on minibatches. Their gradient is unbiased if you give `pi0` and
    `bandwidth`, which would otherwise be estimated from each batch.

    To fit a parametric f, use `scale="probit"`. On the p scale the kernel blurs the spike at 0,
    and the parameters that minimise l_n can lie far from the true ones.

    >>> p = jax.random.uniform(jax.random.key(0), (500,)) ** 2
    >>> best = jaxfdr.smoothed_loss(jaxfdr.msl(p).weights, p)
    >>> bool(best < jaxfdr.smoothed_loss(lambda x: 3 * (1 - x) ** 2, p))
    True
    """
    options = p, pi0, bandwidth, kernel, scale, exact, where, counts, null
    sample, problem, shape = _posed(*options, covariates is not None)
    grid = replace(sample.scale.grid, cells=QUADRATURE_CELLS) if exact else sample.scale.grid
    if covariates is not None:
        if not callable(weights):
            raise ValueError("covariates need a density function, f(p, x), in place of the weights")
        x = rows_of_covariates(covariates, sample.kept)
        return compiled_if_learned(_given_covariates, weights, grid=grid)(x, sample, problem, shape)
    # The function is called out here, so that a new closure does not compile the rest anew.
    if callable(weights):
        return _of_density(
            at_the_nodes(weights, sample.scale, grid, sample.values.dtype), sample, problem
        )
    return _of_weights(weights, sample, problem)


@jit
def _posed(
    p: ArrayLike,
    pi0: Setting,
    bandwidth: ArrayLike | None,
    kernel: str | Function,
    scale: str,
    exact: bool,
    where: ArrayLike | None,
    counts: ArrayLike | None,
    null: Function | None,
    for_each_test: bool,
) -> tuple[Sample, Problem, Kernel]:
    sample = Sample.of(p, where, counts, scale, null)
    if for_each_test:
        pi0 = jnp.broadcast_to(resolve_pi0(sample, pi0), sample.values.shape)
    problem = pose(sample, pi0, bandwidth, kernel, exact)
    return sample, problem, Kernel.of(kernel, sample.values.dtype)


@jit
def _of_weights(weights: ArrayLike, sample: Sample, problem: Problem) -> Array:
    loss = likelihood.loss(problem, problem.weights_at_points(sample, weights))
    return nan_if_invalid(loss, sample, problem)


@jit
def _of_density(f: Array, sample: Sample, problem: Problem) -> Array:
    return nan_if_invalid(likelihood.loss_of_density(problem, f), sample, problem)


def _given_covariates(
    density: Callable[..., Array],
    x: Array,
    sample: Sample,
    problem: Problem,
    kernel: Kernel,
    grid: Grid,
) -> Array:
    """Each test has points of its own, and there N smooths its own f."""
    dtype, bandwidth = sample.values.dtype, problem.smoother.bandwidth

    def log_smoothed(points: Array, x: Array) -> Array:
        f = at_the_nodes(lambda p: density(p, x), sample.scale, grid, dtype, MERGED_FOR_EACH)
        near = kernel.on_grid(grid.nodes(dtype)[None] - points[:, None], bandwidth, grid.step)
        return dot(near, grid.widths(dtype) * jnp.log(floored(f))) / dot(near, grid.widths(dtype))

    points = problem.smoother.points.reshape(-1, len(x)).T
    logs = in_blocks(jax.checkpoint(jax.vmap(log_smoothed)), [points, x], TESTS_AT_ONCE)
    loss = likelihood.evaluate_smoothed(problem, logs.T.ravel())[1] + likelihood.constant(problem)
    return nan_if_invalid(loss, sample, problem)
