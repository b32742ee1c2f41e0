"""One linear model for every feature, with its variance moderated (Smyth, 2004)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.moderation import trended_prior
from jaxfdr.estimators.student import two_sided_p
from jaxfdr.models.samples.pure.counts import Reads
from jaxfdr.models.samples.pure.least_squares import LeastSquares
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.loops import repeat, varying_like

_CELLS, _MOST_ROWS = 2**19, 256  # of a block of features, which then stays in the cache
_MODE_STEPS = 30  # each halves the error


@pytree
class ModeratedTests:
    """The outcome of `moderated_tests`, with NaN for a feature that cannot be tested.

    Attributes:
        estimate: The tested term's coefficient.
        se: Its moderated standard error.
        df: The residual degrees of freedom, plus the prior's.
        pvalue: That of the two-sided t-test.
        mean_level: The feature's mean.
        variance: The moderated variance of its residuals.
        shift: What was subtracted from its estimate.
    """

    estimate: Array
    se: Array
    df: Array
    pvalue: Array
    mean_level: Array
    variance: Array
    shift: Array

    def centred(self, nodes: int = 1) -> Self:
        """Relative to the typical feature: the mode of the estimates, weighted by precision.

        The null features bunch there, even if a fifth of all go one way and move the median. With
        more `nodes`, the mode is a broken line in the mean level, through so many of its quantiles.
        """
        estimate, se, level = lax.stop_gradient((self.estimate, self.se, self.mean_level))
        places = jnp.arange(nodes, dtype=level.dtype)
        at = (
            jnp.interp(level, jnp.nanquantile(level, places / (nodes - 1)), places)
            if nodes > 1
            else 0 * level
        )
        near = jnp.nan_to_num(jnp.maximum(1 - jnp.abs(at[:, None] - places[None]), 0))

        def toward_the_mode(mode: Array) -> Array:
            weights = jnp.exp(-(((estimate - mode) / se) ** 2) / 2) / se**2
            pull, total = dot(
                jnp.nan_to_num(jnp.stack([weights * (estimate - mode), weights])), near
            )
            return mode + dot(near, divide(pull, total))

        mode = repeat(toward_the_mode, jnp.nanmedian(estimate) + 0 * estimate, _MODE_STEPS)
        p = two_sided_p((self.estimate - mode) / self.se, self.df)
        return replace(self, estimate=self.estimate - mode, pvalue=p, shift=self.shift + mode)


@jit
def moderated_tests(
    data: ArrayLike,
    tested: ArrayLike,
    adjust: ArrayLike | None = None,
    *,
    labels: ArrayLike | None = None,
    depths: ArrayLike | None = None,
) -> ModeratedTests:
    """A moderated t-test of every feature. On logs it is limma's, with `trend=TRUE`.

    Args:
        data: Normalised logs, features by samples. NaN is a missing value.
        tested: A number for each sample, such as 1 if it was treated and 0 if not.
        adjust: Other numbers to fit, with a row for each sample.
        labels: Each sample's pair or batch, numbered from 0. Each label gets a mean of its own.
        depths: If the data are read counts, each sample's depth. The estimates are then in log2.

    >>> treated = jnp.arange(8) < 4
    >>> data = jax.random.normal(jax.random.key(0), (500, 8)).at[0].add(9 * treated)
    >>> int(jaxfdr.moderated_tests(data, treated).pvalue.argmin())
    0
    """
    model = LinearModel.of(data, tested, adjust, labels, depths)

    def sums(block: Block, _: Any) -> tuple[Array, ...]:
        fit, logs = block.fit, block.logs
        estimate, residuals = fit.solve(logs)
        squares, unscaled = jnp.sum(residuals**2, axis=1), fit.inverse[:, -1, -1]
        rounding = (100 * jnp.finfo(logs.dtype).eps) ** 2 * jnp.sum(logs**2, axis=1)
        df = jnp.where(squares + divide(estimate**2, unscaled) > rounding, fit.df, 0)
        level = divide(jnp.sum(fit.weights * logs, axis=1), fit.weights.sum(axis=1))
        estimate, unscaled = divide(estimate, block.slope), divide(unscaled, block.slope**2)
        return estimate, unscaled, jnp.where(squares > rounding, squares, 0), df, level

    estimate, unscaled, squares, df, level = model.in_blocks(sums)
    is_tested, (total_df, variance) = df > 0, moderated_variance(squares, df, level)
    estimate, se = (
        estimate * model.unit,
        jnp.sqrt(jnp.where(is_tested, unscaled * variance, 1)) * model.unit,
    )
    found = estimate, se, total_df, two_sided_p(estimate / se, total_df), level, variance
    estimate, se, df, p, level, variance = (jnp.where(is_tested, x, jnp.nan) for x in found)
    return ModeratedTests(estimate, se, df, p, level, variance, shift=0 * estimate)


def moderated_variance(squares: Array, df: Array, level: Array) -> tuple[Array, Array]:
    """Its degrees of freedom, and itself."""
    prior_df, prior = (x.astype(df.dtype) for x in trended_prior(divide(squares, df), df, level))
    return prior_df + df, (prior_df * prior + squares) / (prior_df + df)


class Block(NamedTuple):
    """Some features."""

    logs: Array  # 0 where missing
    slope: Array  # of each one's logs, in the true log
    fit: LeastSquares


class LinearModel(NamedTuple):
    data: Array
    terms: Array  # a row of unit length for each, and the tested one last
    unit: Array  # the tested term's coefficient, per unit of that row's
    shared: LeastSquares  # for the features whose samples all weigh the same
    reads: Reads | None

    @classmethod
    def of(cls, data: Any, tested: Any, adjust: Any, labels: Any, depths: Any) -> Self:
        data = jnp.asarray(data, jnp.result_type(float, data))
        if data.ndim != 2 or jnp.shape(tested) != data.shape[1:]:
            raise ValueError(
                "data must be features by samples, and tested have a number for each sample; "
                f"their shapes are {data.shape} and {jnp.shape(tested)}"
            )
        given = jnp.column_stack([tested] if adjust is None else [adjust, tested]).T.astype(
            data.dtype
        )
        terms = given - given.mean(axis=1, keepdims=True)
        terms *= (
            jnp.ptp(given, axis=1, keepdims=True) > 0
        )  # or its rounding error would be scaled up
        scales = divide(jnp.ones((), data.dtype), jnp.linalg.norm(terms, axis=1))
        terms *= scales[:, None]
        shared = LeastSquares.of(jnp.ones_like(data[:1]), terms, labels)
        reads = None if depths is None else Reads.of(data, jnp.asarray(depths, data.dtype), shared)
        return cls(data, terms, scales[-1], shared, reads)

    def as_logs(self, values: Array) -> tuple[Array, Array, Array]:
        """The logs, their weights and their slope."""
        if self.reads:
            return self.reads.as_logs(values)
        observed = jnp.isfinite(values)
        return (
            jnp.where(observed, values, 0),
            observed.astype(values.dtype),
            jnp.ones_like(values[:, 0]),
        )

    def in_blocks(
        self, function: Callable[[Block, Any], Any], columns: Any = (), width: int = 1
    ) -> Any:
        """`function` gets each block and its part of the `columns`, and answers on a last axis.

        `width` is how many numbers it makes for each feature and term.
        """
        n, per_row = len(self.data), len(self.terms) * max(self.data.shape[1], width)
        rows = max(min(n, _MOST_ROWS, _CELLS // per_row), min(n, 8))

        def answer(start: Array) -> Any:
            values, own = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(x, start, rows), (self.data, columns)
            )
            logs, weights, slope = self.as_logs(values)

            def weighted() -> Any:
                fit = LeastSquares.of(weights, self.terms, self.shared.labels)
                return function(Block(logs, slope, fit), own)

            if self.reads:
                return weighted()
            return lax.cond(
                weights.all(), lambda: function(Block(logs, slope, self.shared), own), weighted
            )

        def fill(block: Array, whole: Any) -> Any:
            start = jnp.minimum(block * rows, n - rows)
            return jax.tree.map(
                lambda x, y: lax.dynamic_update_slice_in_dim(x, y, start, -1), whole, answer(start)
            )

        empty = jax.tree.map(
            lambda x: jnp.zeros((*x.shape[:-1], n), x.dtype), jax.eval_shape(answer, 0)
        )
        return lax.fori_loop(0, -(-n // rows), fill, varying_like(empty, self))
