"""The paper's naive estimator."""

from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.smoothing.kernels import Function
from jaxfdr.smoothing.scales import Scale
from jaxfdr.smoothing.smoother import Curve
from jaxfdr.solvers.arithmetic import divide


@pytree
class ExcessCurve:
    """(g - pi0) / (1 - pi0), or 0 when pi0 is 1."""

    g: Curve
    pi0: Array
    scale: Scale

    def __call__(self, t: Array) -> Array:
        return divide(self.g(t) - self.pi0 * self.scale.null_on_axis(t), 1 - self.pi0)


@jit
def naive(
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
) -> Estimate:
    """f = (ĝ - pi0) / (1 - pi0), with ĝ the plain kernel estimate. Arguments are those of `msl`.

    f can be negative, and its mass leaks past 0 and 1.
    """
    sample = Sample.of(p, where, counts, scale, null)

    def solve(problem: Problem) -> Solution:
        g = problem.smoother.curve(problem.counts / problem.n)
        scale = sample.scale.tabulated(problem.n.dtype)
        return Solution(ExcessCurve(g, problem.overall_pi0, scale))

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact, signed_kernel_ok=True)
