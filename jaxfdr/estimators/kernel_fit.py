"""From a sample and the options that all kernel estimators take, to an `Estimate`."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._options import check_choice
from jaxfdr.estimators.base.estimate import Estimate, Solution, assemble
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.cross_validation import cross_validated_bandwidth
from jaxfdr.estimators.pi0 import resolve_pi0
from jaxfdr.smoothing.kernels import Function, Kernel
from jaxfdr.solvers.compiler import after

# A number, the name of a rule, or None for the paper's rule.
Setting = ArrayLike | str | None
Solver = Callable[[Problem], Solution]


def pose(
    sample: Sample,
    pi0: Setting,
    bandwidth: ArrayLike | None,
    kernel: str | Function,
    exact: bool,
    *,
    signed_kernel_ok: bool = False,
) -> Problem:
    shape = Kernel.of(kernel, sample.values.dtype)
    width = None if bandwidth is None else sample.scalar(bandwidth)
    pi0 = jnp.where(shape.is_usable(signed_kernel_ok), resolve_pi0(sample, pi0), jnp.nan)
    return Problem.of(sample, pi0, width, shape, exact)


def nan_if_invalid(value: Array, sample: Sample, problem: Problem) -> Array:
    return jnp.where(sample.admits(problem.pi0, problem.smoother.bandwidth), value, jnp.nan)


def kernel_fit(
    solve: Solver,
    sample: Sample,
    pi0: Setting,
    bandwidth: Setting,
    kernel: str | Function,
    exact: bool,
    *,
    signed_kernel_ok: bool = False,
) -> Estimate:
    pi0 = resolve_pi0(sample, pi0)
    sample = replace(sample, values=after(sample.values, pi0))

    def fit(counts: Array, width: ArrayLike | None) -> Estimate:
        part = sample if counts is sample.counts else replace(sample, counts=counts, size=None)
        problem = pose(part, pi0, width, kernel, exact, signed_kernel_ok=signed_kernel_ok)
        part = replace(part, valid=part.valid & ~jnp.isnan(problem.pi0).any())
        return assemble(part, pi0, problem.smoother.bandwidth, solve(problem))

    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("silverman", "cv"))
        bandwidth = cross_validated_bandwidth(fit, sample) if bandwidth == "cv" else None
    return fit(sample.counts, bandwidth)
