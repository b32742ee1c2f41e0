"""What every estimator returns."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import pytree, static
from jaxfdr.estimators.sample import Sample
from jaxfdr.smoothing.cells import EDGES
from jaxfdr.smoothing.scales import Function, Scale
from jaxfdr.smoothing.smoother import Curve
from jaxfdr.solvers.arithmetic import divide


@pytree
class Estimate:
    """A fitted two-group model, g = pi0 + (1 - pi0) f. It is a pytree.

    The methods belong to one fit: on a batch from `vmap`, call them under `vmap` too.

    Attributes:
        lfdr: The local false discovery rate of each observation; NaN where it is masked.
        weights: Each observation's weight in the kernel sum, or 1 - lfdr if f is not such a sum.
        pi0: The share of true nulls. NaN if the input was invalid.
        bandwidth: h, on the axis of the fit's scale; 0 for `grenander`.
        steps: Steps of the iteration; 0 for a direct estimator.
        converged: False if the steps ran out (the answer is finite) or the input was bad (NaN).
        history: l_n before each step, then NaN, if `msl_optax` was asked for it.
        prior_null: From `covariate_msl`, each test's pi0 given its covariates.
    """

    lfdr: Array
    weights: Array
    pi0: Array
    bandwidth: Array
    steps: Array
    converged: Array
    history: Array | None
    _curve: Curve
    _scale: Scale = static()
    prior_null: Array | None = None

    def density(self, x: ArrayLike) -> Array:
        """The alternative density f at the p-values x."""
        return self._at(x, lambda t: self._curve(t) / self._scale.slope(t))

    def lfdr_at(self, x: ArrayLike) -> Array:
        """pi0 / (pi0 + (1 - pi0) f(x)). A negative f counts as 0."""
        return self._at(x, self._lfdr)

    def pfdr(self, x: ArrayLike) -> Array:
        """pi0 x / (pi0 x + (1 - pi0) F(x)): the FDR of calling everything up to x."""
        scale, dtype = self._scale, self.pi0.dtype
        edges = jnp.asarray(EDGES, dtype)
        if not scale.takes_p_values:
            edges = jnp.linspace(scale.lower, scale.upper, len(edges), dtype=dtype)
        widths = jnp.diff(edges)
        centres = edges[:-1] + widths / 2

        def cdf(density: Array) -> Array:
            through = jnp.cumsum(jnp.pad(widths * density, (1, 0)))
            return jnp.interp(jnp.maximum(jnp.asarray(x, dtype), edges[1]), edges, through)

        null = self.pi0 * cdf(scale.null(centres).astype(dtype))
        signal = (1 - self.pi0) * cdf(jnp.maximum(self.density(centres), 0))
        return self._at(x, lambda _: divide(null, null + signal))

    def _lfdr(self, t: Array) -> Array:
        null = self.pi0 * self._scale.null_on_axis(t)
        return divide(null, null + (1 - self.pi0) * jnp.maximum(self._curve(t), 0))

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


def assemble(sample: Sample, pi0: Array, bandwidth: Array | None, solution: Solution) -> Estimate:
    valid = sample.admits(pi0, bandwidth)
    estimate = Estimate(
        sample.values,
        sample.values,
        jnp.where(valid, pi0, jnp.nan),
        sample.scalar(0) if bandwidth is None else bandwidth,
        jnp.asarray(solution.steps, jnp.int32),
        valid & solution.converged,
        solution.history,
        solution.curve,
        sample.scale,
    )
    lfdr = estimate._lfdr(sample.positions)
    weights = 1 - lfdr if solution.weights is None else solution.weights
    if sample.known is not None:
        unknown = jnp.isnan(sample.known)
        lfdr = jnp.where(unknown, lfdr, 1 - sample.known)
        weights = jnp.where(unknown, weights, sample.known)
    shown = sample.kept & valid
    return replace(
        estimate, lfdr=jnp.where(shown, lfdr, jnp.nan), weights=jnp.where(shown, weights, jnp.nan)
    )
