"""What every estimator returns."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import pytree
from jaxfdr.estimators.base.lists import longest_list, within_the_count
from jaxfdr.estimators.base.own_density import given_covariates, total_mass
from jaxfdr.estimators.base.sample import Sample
from jaxfdr.smoothing.kernels import Function, evaluated
from jaxfdr.smoothing.scales import Scale, Tabulated
from jaxfdr.smoothing.smoother import Curve
from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.compiler import after

Method = TypeVar("Method", bound=Callable[..., Array])


def _row_by_row(method: Method) -> Method:
    @functools.wraps(method)
    def answer(self: "Estimate", *given: Any, **named: Any) -> Array:
        if not jnp.ndim(self.converged):
            return method(self, *given, **named)
        given = tuple(map(jnp.asarray, (*given, *named.values())))
        axes = (0 if x.ndim > 1 else None for x in given)
        return jax.vmap(answer, (0, *axes))(self, *given)

    return cast(Method, answer)


@pytree
class Estimate:
    """A fitted two-group model, g = pi0 + (1 - pi0) f. It is a pytree.

    On a batch from `vmap`, the methods answer row by row. An x that is one number or one vector
    serves every row. A larger x must begin with the batch's axes, and gives each row its own.

    Attributes:
        lfdr: The local false discovery rate of each observation; NaN where it is masked.
        weights: Each observation's weight in the kernel sum, or 1 - lfdr if f is not such a sum.
        pi0: The share of true nulls. NaN if the input was invalid.
        bandwidth: h, on the axis of the fit's scale; 0 for `grenander`.
        steps: Steps of the iteration; 0 for a direct estimator.
        converged: False if the steps ran out (the answer is finite) or the input was bad (NaN).
        history: l_n before each step, then NaN, if `msl_optax` was asked for it.
        prior_null: Each test's own pi0, if they differ. Then `lfdr` and `weights` use it, while
            `pi0` and the methods describe all tests together.
    """

    lfdr: Array
    weights: Array
    pi0: Array
    bandwidth: Array
    steps: Array
    converged: Array
    history: Array | None
    _curve: Curve
    _scale: Scale
    prior_null: Array | None = None
    _lfdr_curve: Curve | None = None  # if the lfdr is known more finely than f
    _span: Array | None = None  # the least and the greatest value to which the fit reaches
    _p: Array | None = None  # if the tests are ranked by it
    _counts: Array | None = None  # unless each value is one test

    @classmethod
    def from_density(
        cls,
        p: ArrayLike,
        density: Callable[..., Array],
        pi0: ArrayLike,
        *,
        where: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> "Estimate":
        """The two-group model with your own f. It works under `jit`, `vmap` and `grad`.

        `lfdr` comes from the function itself. The methods use a table of it at 8,193 points.

        Args:
            p: The p-values, a 1-D array.
            density: f, from an array of p-values to an array of that shape. It is divided by its
                integral.
            pi0: The share of true nulls, or one value per test.
            where: False for entries to leave out. Their lfdr is NaN.
            covariates: A row for each test. Then `density(p, x)` is f(p | x), for one test's row.

        >>> est = jaxfdr.Estimate.from_density(jnp.array([0.1, 0.5]), lambda x: 2 - 2 * x, 0.5)
        >>> round(float(est.lfdr[1]), 3), round(float(est.pfdr(0.5)), 3)
        (0.5, 0.4)
        """
        sample = Sample.of(p, where)
        pi0, dtype = sample.as_pi0(pi0), sample.values.dtype
        if covariates is None:
            mass = total_mass(density, sample.scale, dtype)
            curve = Tabulated.of(density, dtype)
            curve = Tabulated(curve.table / mass, curve.at_zero / lax.stop_gradient(mass))
            f = evaluated(density, sample.values) / mass
        else:
            pi0 = jnp.broadcast_to(pi0, sample.values.shape)
            curve, f = given_covariates(density, sample, covariates, sample.counts * (1 - pi0))
        estimate = assemble(sample, pi0, None, Solution(curve, at_tests=f))
        is_finite = (
            jnp.isfinite(estimate.lfdr).all(where=sample.kept) & ~jnp.isnan(curve.table).any()
        )
        return replace(estimate, converged=estimate.converged & is_finite)

    @_row_by_row
    def discoveries(self, fdr: ArrayLike = 0.05) -> Array:
        """A mask of the longest list whose mean lfdr is at most `fdr`. It needs no sort.

        Tests are ranked by p, as in the paper. They are ranked by their lfdr if that rests on more:
        on a z-score's sign, a null or known labels of your own, or each test's own pi0. For
        `adaptive_msl` it is the list of `fit`, which also ends where a count of the nulls says so.
        """
        level, lfdr = jnp.asarray(fdr, self.lfdr.dtype), self.lfdr
        counts = jnp.where(jnp.isnan(lfdr), 0, 1 if self._counts is None else self._counts)
        found = longest_list(lfdr if self._p is None else self._p, counts * (lfdr - level))
        if self._p is not None and self._lfdr_curve is not None:
            found &= within_the_count(self._p, counts.astype(lfdr.dtype), self.pi0, level)
        return found & (level <= 1)

    @_row_by_row
    def density(self, x: ArrayLike) -> Array:
        """The alternative density f at the p-values x."""
        return self._at(x, lambda t: divide(self._curve(t), self._scale.slope(t)))

    @_row_by_row
    def lfdr_at(self, x: ArrayLike) -> Array:
        """pi0 / (pi0 + (1 - pi0) f(x)). A negative f counts as 0.

        On the probit and z scales, a value beyond those that were fitted counts as the outermost.
        """
        return self._at(self._within_span(x), self._lfdr)

    @_row_by_row
    def pfdr(self, x: ArrayLike) -> Array:
        """pi0 x / (pi0 x + (1 - pi0) F(x)): the FDR of calling everything up to x."""
        scale, dtype = self._scale, self.pi0.dtype
        x = jnp.maximum(jnp.asarray(x, dtype), self._within_span(x))
        centres, edges = scale.quadrature(dtype)
        widths = jnp.diff(edges)

        def cdf(density: Array) -> Array:
            through = jnp.cumsum(jnp.pad(widths * density, (1, 0)))
            return jnp.interp(jnp.maximum(jnp.asarray(x, dtype), edges[1]), edges, through)

        # With pi0 outside the sum, XLA would work it out while compiling, slowly and loudly.
        null = cdf(self.pi0 * scale.null(centres).astype(dtype))
        signal = (1 - self.pi0) * cdf(jnp.maximum(self.density(centres), 0))
        return self._at(x, lambda _: divide(null, null + signal))

    def _within_span(self, x: ArrayLike) -> Array:
        """Out there a kernel falls faster than a normal null, whatever the data say."""
        x = jnp.asarray(x, self.pi0.dtype)
        if self._span is None:
            return x
        return jnp.where(self._scale.accepts(x), jnp.clip(x, self._span[0], self._span[1]), x)

    def _lfdr(self, t: Array, own_pi0: Array | None = None, f: Array | None = None) -> Array:
        if self._lfdr_curve is not None:
            return self._lfdr_curve(t)
        pi0 = self.pi0 if own_pi0 is None else own_pi0
        null, f = (
            pi0 * self._scale.null_on_axis(t),
            jnp.maximum(self._curve(t) if f is None else f, 0),
        )
        return divide(null, null + (1 - pi0) * jnp.minimum(f, jnp.finfo(f.dtype).max))

    def _at(self, x: ArrayLike, function: Function) -> Array:
        x = jnp.asarray(x, self.pi0.dtype)
        usable = self._scale.accepts(x)
        value = function(self._scale.to_axis(jnp.where(usable, x, 0.5)))
        return jnp.where(usable & ~jnp.isnan(self.pi0), value, jnp.nan)


@pytree
class Solution:
    """An estimator's findings before they are read off at the observations."""

    curve: Curve
    weights: Array | None = None
    steps: Array | int = 0
    converged: Array | bool = True
    history: Array | None = None
    lfdr: Curve | None = None
    at_tests: Array | None = None  # f, if it is known there more exactly than the curve


def ranked_by(estimate: Estimate, p: Array | None) -> Estimate:
    """With its tests ranked by this p, or else by their lfdr. The default keeps its own list."""
    return replace(estimate, _p=p, _counts=None) if estimate._lfdr_curve is None else estimate


def _span(sample: Sample) -> Array:
    """It takes in the null's centre, and every large p: no signal is lent to those."""
    centre, is_fitted = 1.0 if sample.scale.takes_p_values else 0.0, sample.counts > 0
    ends = (end(sample.values, where=is_fitted, initial=centre) for end in (jnp.min, jnp.max))
    return jnp.stack(list(ends))


def assemble(sample: Sample, pi0: Array, bandwidth: Array | None, solution: Solution) -> Estimate:
    valid = sample.admits(pi0, bandwidth)
    rests_on_more = sample.custom_null or sample.known is not None or pi0.ndim
    estimate = Estimate(
        sample.values,
        sample.values,
        jnp.where(valid, sample.overall(pi0), jnp.nan),
        sample.scalar(0) if bandwidth is None else bandwidth,
        jnp.asarray(solution.steps, jnp.int32),
        valid & solution.converged,
        solution.history,
        solution.curve,
        sample.scale,
        jnp.where(sample.kept & valid, pi0, jnp.nan) if pi0.ndim else None,
        solution.lfdr,
        _span(sample) if sample.scale.has_tails else None,
        sample.values if sample.scale.takes_p_values and not rests_on_more else None,
        None if sample.size else sample.counts,
    )
    lfdr = estimate._lfdr(after(sample.positions, solution.steps), pi0, solution.at_tests)
    weights = 1 - lfdr if solution.weights is None else solution.weights
    if sample.known is not None:
        unknown = jnp.isnan(sample.known)
        lfdr = jnp.where(unknown, lfdr, 1 - sample.known)
        weights = jnp.where(unknown, weights, sample.known)
    shown = sample.kept & valid
    lfdr, weights = (jnp.where(shown, x, jnp.nan) for x in (lfdr, weights))
    return replace(estimate, lfdr=lfdr, weights=weights, _scale=sample.scale.tabulated(lfdr.dtype))
