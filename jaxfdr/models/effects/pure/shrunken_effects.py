"""`shrunken_effects`: from estimates to cells, to the prior, and back to each test."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdr._options import CONFIDENCE
from jaxfdr._pytree import jit, pytree
from jaxfdr.estimators.adaptive.adaptive_msl import adaptive_msl
from jaxfdr.estimators.base.sample import as_vector
from jaxfdr.estimators.decisions import qvalue, running_fdr
from jaxfdr.estimators.moderation import moderated
from jaxfdr.estimators.student import NORMAL_FROM, two_sided_p
from jaxfdr.models.effects.pure import posterior, signs
from jaxfdr.models.effects.pure.model import MOST_RUN, Observed
from jaxfdr.models.effects.pure.prior import EffectsPrior, fit_counts
from jaxfdr.models.effects.pure.standardised import CELLS, SE_QUANTILES, Standardised
from jaxfdr.solvers.arithmetic import tangent_only
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import in_blocks

_AT_ONCE = 512  # tests whose posteriors are held in memory


@pytree
class ShrunkenEffects:
    """What `shrunken_effects` returns. Its names mean what they do in `Effects`.

    Attributes:
        mean: Each effect's posterior mean.
        sd: Its posterior standard deviation.
        lfsr: At most the chance that the effect is 0, or has the other sign than its estimate.
        svalue: The share of wrong signs among each test and all surer ones. Make lists by it.
        converged: Whether the fits converged.
    """

    mean: Array
    sd: Array
    lfsr: Array
    svalue: Array
    converged: Array
    _prior: EffectsPrior
    _tests: Standardised

    def interval(self, level: ArrayLike = CONFIDENCE) -> tuple[Array, Array]:
        """The ends of each effect's credible interval. They pass on no gradient."""
        return _interval(lax.stop_gradient(self), level)


@jit
def shrunken_effects(
    estimate: ArrayLike, se: ArrayLike, df: ArrayLike | None = None, where: ArrayLike | None = None
) -> ShrunkenEffects:
    """The method of `fit_effects` as a pure function, for estimates that are not rounded.

    NaN is a missing value. So is an infinite estimate, and a standard error of 0 or infinity. A
    negative standard error, or a df under 1, makes the whole answer NaN. If no estimate lies near
    0, as in a filtered table, every rate is 1. The gradient is in the estimates and their errors.
    That of `lfsr` is as for `adaptive_msl`.

    Args:
        estimate: The estimated effects, a 1-D array. Its dtype is the dtype of the whole fit.
        se: Their standard errors, or one for all.
        df: The degrees of freedom, if estimate / se is a t-statistic: one number, or one per test.
        where: False for entries to leave out. Their answer is NaN.

    >>> draw = jaxfdr.simulation.sample(jaxfdr.simulation.EffectSizes(0.8), jax.random.key(0), 2000)
    >>> effects = jaxfdr.shrunken_effects(draw.estimate, draw.se)
    >>> bool(jnp.std(effects.mean - draw.effect) < 0.7)
    True
    """
    (estimate, se, freedom), kept, is_valid = _usable(estimate, se, df, where)
    given = _standardised(estimate, se, None if df is None else freedom, kept)
    readings = [given]
    if df is not None:
        has_enough = kept.sum() > 2
        se_and_df = moderated(se, freedom, kept | ~has_enough & (jnp.arange(len(se)) < 3))
        se, freedom = jax.tree.map(partial(jnp.where, has_enough), se_and_df, (se, freedom))
        readings.append(_standardised(estimate, se, freedom, kept))
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *readings)
    cells, counts = lax.map(partial(_cells, kept=kept), stacked)
    best, prior = fit_counts(cells, counts, stacked.unit)
    tests = jax.tree.map(lambda x: x[best], stacked)
    mean, sd = _at_each_test(lambda x: posterior.moments(prior, x, tests.gaps.n), tests)
    lfsr, svalue, has_signs = _signs(given, kept)
    least = jnp.where(given.gaps.show_a_filter, 1, signs.least_rate(mean, sd, given.z))
    lfsr, svalue = (jnp.maximum(x, lax.stop_gradient(least)) for x in (lfsr, svalue))
    mean, sd, lfsr, svalue = (
        jnp.where(kept & is_valid, x, jnp.nan) for x in (mean, sd, lfsr, svalue)
    )
    converged = prior.converged & has_signs & is_valid
    return ShrunkenEffects(mean, sd, lfsr, svalue, converged, prior, tests)


def _usable(estimate: Any, se: Any, df: Any, where: Any) -> tuple[list[Array], Array, Array]:
    """An entry that is left out repeats the first that is kept, which widens no range."""
    estimate = as_vector(estimate)
    se, df = (
        jnp.broadcast_to(jnp.asarray(x, estimate.dtype), estimate.shape)
        for x in (se, NORMAL_FROM if df is None else df)
    )
    chosen = jnp.broadcast_to(jnp.asarray(True if where is None else where, bool), se.shape)
    kept = chosen & jnp.isfinite(estimate) & jnp.isfinite(se) & (se > 0) & (df >= 1)
    is_valid = kept.any() & ~jnp.any(chosen & ((se < 0) | (df < 1)))
    columns = estimate, se, jnp.minimum(df, NORMAL_FROM)
    spare = (jnp.where(kept.any(), lax.stop_gradient(x)[kept.argmax()], 1) for x in columns)
    return [jnp.where(kept, *pair) for pair in zip(columns, spare, strict=True)], kept, is_valid


def _standardised(estimate: Array, se: Array, df: Array | None, kept: Array) -> Standardised:
    quantiles = jnp.nanquantile(jnp.where(kept, se, jnp.nan), jnp.array(SE_QUANTILES, se.dtype))
    least_share = jnp.asarray(1 / MOST_RUN, se.dtype)
    return Standardised.of(estimate, se, df, jnp.nan_to_num(quantiles, nan=1), least_share, kept)


def _cells(tests: Standardised, kept: Array) -> tuple[Observed, Array]:
    """The mean test of each cell that has any, and their number. Spare cells stand for none."""
    z, log_se, per_df = tests.coordinates()
    counted = (kept & tests.gaps.leave(z, tests.se)).astype(z.dtype)
    columns = counted[:, None] * jnp.stack([jnp.ones_like(z), z, log_se, per_df], axis=1)
    sums = histogram(tests.cell_of(z, log_se), columns, math.prod(CELLS))
    order = jnp.argsort(sums[:, 0] == 0)[: len(z)]
    counts = sums[order, 0]
    some = sums[jnp.where(counts > 0, order, order[0])]
    means = jnp.where(some[:, :1] > 0, some[:, 1:] / jnp.maximum(some[:, :1], 1), 1)
    return tests.observed(*means.T), counts


def _at_each_test(function: Any, tests: Standardised) -> Array:
    """The rows that `function` gives in standard errors, in the caller's units."""
    rows = in_blocks(lambda *x: function(tests.observed(*x)).T, tests.coordinates(), _AT_ONCE)
    return rows.T * (tests.se * tests.unit)[None]


def _signs(tests: Standardised, kept: Array) -> tuple[Array, Array, Array]:
    """The lfsr, the s-values, and whether their fit converged."""
    p = two_sided_p(tests.z, tests.df)
    # In a gradient, the tests near λ flow across it.
    is_weak = kept * ((p > signs.LAMBDA) + tangent_only(jnp.clip(2 * p / signs.LAMBDA, 1, 3) / 2))
    p, n = jnp.where(kept, p, jnp.nan), tests.gaps.n
    plain = adaptive_msl(p)
    pi0 = signs.null_level(tests.z, is_weak, n, 0, plain.pi0 * n) / n
    lfsr = jnp.minimum(jnp.where(kept, plain.lfdr, 1) * (pi0 / plain.pi0), 1)
    rates = running_fdr(lfsr, p=p, pi0=pi0)
    return lfsr, signs.held_to_own_p(rates, p, qvalue(p)), plain.converged


@jit
def _interval(effects: ShrunkenEffects, level: ArrayLike) -> tuple[Array, Array]:
    tests, tail = effects._tests, (1 - jnp.asarray(level, effects.mean.dtype)) / 2
    ends = _at_each_test(lambda x: posterior.interval(effects._prior, x, tests.gaps.n, tail), tests)
    lower, upper = ends + 0 * effects.mean[None]  # NaN where the mean is
    return signs.reaching_zero(lower, upper, effects.lfsr, tail)
