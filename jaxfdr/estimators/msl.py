"""The maximum smoothed likelihood estimator."""

from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.estimators import smoothed_likelihood
from jaxfdr.estimators.base.estimate import Estimate, Solution
from jaxfdr.estimators.base.problem import Problem
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.estimators.kernel_fit import Setting, kernel_fit
from jaxfdr.smoothing.kernels import Function


@jit
def msl(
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
    max_steps: int = 2_000,
    accelerate: bool = True,
) -> Estimate:
    """Minimise l_n(f) = -mean log(pi0 + (1 - pi0) Nf(p_i)), as in Nguyen and Matias (2014).

    The defaults are the paper's. The lfdr uses f and the weights use Nf, so lfdr is not 1 - w.
    NaN is a missing value. Bad values cannot raise under `jit`: they make the whole answer NaN,
    with `converged=False`.

    Args:
        p: The p-values, a 1-D array. Its dtype is the dtype of the whole fit.
        pi0: The share of true nulls, one value per test, or a method of `estimate_pi0`. None is
            "bootstrap". That and the other classical methods are step functions of p, so a
            gradient in p holds their pi0 fixed, and can miss most of the true change. With
            "adaptive" it includes pi0's.
        bandwidth: h, "silverman" (also None) or "cv". h is a compact kernel's half-width and
            the Gaussian's standard deviation. A gradient holds the h of "cv" fixed.
        kernel: "triangular", "rectangular", "epanechnikov", "biweight" or "gaussian".
            `naive` and `rwk` also take "fourth_order". Or a function on [-1, 1], which is averaged
            with its mirror image and divided by its integral. It must not be negative, except in
            those two.
        scale: "p" smooths p itself and "probit" smooths Φ⁻¹(p). With "z" the input holds
            z-scores, whose null is N(0, 1). Both stop at |z| = 10.
        exact: Sum over the observations instead of binning them: O(n²) time, O(n) memory.
        where: False for entries to leave out. Their lfdr is NaN. Give it if most values are NaN:
            without it, Silverman's h is at most the widest that a full array could have.
        counts: How many times each value occurs.
        null: The null density of the input, a JAX function. It needs a numerical `pi0`. It and the
            kernel may be any callable pytree, such as a `jax.tree_util.Partial` or an equinox
            module. Their numbers then have gradients, and new ones compile nothing anew.
        known: 1 for a known alternative, 0 for a known null, otherwise NaN. These keep
            their weights.
        floor: Values at or below it are only known to be that small, as in a Monte Carlo test.
        init: Starting weights, one per observation. None is equal weights.
        tol: Stop when no weight w moves by more than tol (w + mean w). None is 1e-8 in float64
            and 1.2e-5 in float32.
        max_steps: The most steps to take.
        accelerate: Reach the same fixed point in far fewer steps, by a Newton correction on a
            coarse grid or by Anderson's extrapolation. False is the paper's plain iteration.

    >>> p = jax.random.uniform(jax.random.key(0), (2000,)) ** 2
    >>> est = jaxfdr.msl(p, pi0=0.5)
    >>> bool(est.converged), bool(est.lfdr_at(0.01) < 0.2 < est.lfdr_at(0.5))
    (True, True)
    """
    sample = Sample.of(p, where, counts, scale, null, known, floor)

    def solve(problem: Problem) -> Solution:
        start = problem.weights_at_points(sample, init)
        return smoothed_likelihood.solve(problem, start, tol, max_steps, accelerate)

    return kernel_fit(solve, sample, pi0, bandwidth, kernel, exact)
