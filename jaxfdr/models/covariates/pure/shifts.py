"""What its covariates add to each test's log odds, judged without the test itself."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.scipy.special import logit
from jax.typing import ArrayLike, DTypeLike

from jaxfdr._pytree import pytree
from jaxfdr.estimators import gaussian
from jaxfdr.estimators.pi0_limits import pi0_floor
from jaxfdr.models.covariates.pure.features import MOST_LEVELS
from jaxfdr.models.covariates.pure.mixture import (
    BIN_SCORES,
    BINS,
    P_EDGES,
    CovariateTable,
    LadderMixture,
    density_and_slopes,
    maximise,
    prior_mean,
    shape_weights,
    standard_shapes,
)
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.grid import Grid
from jaxfdr.solvers.arithmetic import divide, dot, running_total
from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.newton import mixture_weights

_LEAST_PROBABILITY = 1e-30
_FOR_Z_TESTS = 3.0  # in log-likelihood: the t-tests must be about twenty times as likely
_EDGES_OF_A, _STEEPNESS = (-3, -2, -1, 0), 3  # the steps that the share of signals may take
_SMOOTH, _TRUST_IN_SMOOTH = 1, 3.0  # the smooth reading, and the made-up tests that speak for it
_CAUTION = 0.1  # standard errors taken off a: the tests that get called are those it flatters
# The gains in log-likelihood at which the covariates begin to count, and count in full.
_LEAST_GAIN, _FULL_GAIN = 1.0, 4.0

_BINS = Grid(0, BINS - 1, BINS - 1)
_SLACK = 0.2  # in odds; with four rows in five untestable, more wins back no more discoveries


@pytree
class CovariateFit:
    ladder: Array  # 0 for the z-tests, 1 for the t-tests
    plain: LadderMixture  # without covariates
    smooth: LadderMixture
    coefficients: Array  # (2, features), of a and of b
    stack: Array  # the weights of the readings of a in `_shares`
    shift: Array  # (rows, bins): what a test's covariates add to its log odds
    prior_shift: Array  # (rows,): and to its log odds before p is seen
    plain_log_odds: Array  # (bins,), falling
    to_floor: Array  # (covariates, strata): what raises a stratum's share of nulls to its floor
    weight: Array  # 0 unless the covariates predict each p better than the plain fit does
    converged: Array


def fit_counts(cells: CovariateTable, ladders: Array) -> CovariateFit:
    """`ladders` are for the bins that were counted. The results are for the standard bins."""
    counts, dtype = cells.counts, cells.counts.dtype
    ladders = jnp.maximum(ladders, _LEAST_PROBABILITY)
    nothing = jnp.zeros((1, 0), dtype)
    all_rows = CovariateTable(counts.sum(axis=0)[None], nothing, nothing, nothing)

    plains = jax.vmap(lambda shapes: maximise(all_rows, shapes, prior_mean(dtype))[0])(ladders)

    def fit_ladder(shapes: Array, plain: LadderMixture) -> tuple[Array, Any]:
        smooth, *rest = maximise(cells, shapes, plain)
        g, _ = density_and_slopes(smooth, dot(cells.features, rest[0].T), shapes)
        return jnp.sum(counts * jnp.log(g)), (shapes, plain, smooth, *rest)

    fits, both = lax.map(lambda x: fit_ladder(*x), (ladders, plains))
    ladder = (fits[1] > fits[0] + _FOR_Z_TESTS).astype(jnp.int32)
    chosen = jax.tree.map(lambda x: x[ladder], both)
    shapes, plain, smooth, coefficients, covariance, converged = chosen
    standard = _standard(ladder, dtype)
    ab = dot(cells.features, coefficients.T)

    def left_out(bins: Array) -> Array:
        """a and b, one Newton step from the full fit to the fit without one test in each bin."""
        g, slopes = density_and_slopes(smooth, ab, bins)
        scores = slopes[..., :2] / g[..., None]
        pull = jnp.einsum("rij,rbj->rbi", covariance, scores, precision="highest")
        leverage = jnp.sum(pull * scores, axis=-1, keepdims=True)
        return ab[:, None] - pull / (1 - jnp.minimum(leverage / 2, 0.5))

    nulls, signals = _readings(plain, smooth, left_out(shapes), shapes)
    likelihoods = nulls + signals
    relative = likelihoods / likelihoods[:1]
    prior = jnp.full(len(relative), 0.03, dtype).at[_SMOOTH].set(_TRUST_IN_SMOOTH)
    stack, is_stacked = mixture_weights(
        relative.reshape(len(prior), -1),
        counts.ravel(),
        prior,
        jnp.full_like(prior, counts.sum() + prior.sum()),
    )
    # Over the better of two fits without covariates. Where no mixture fits well, the plain one may
    # have stopped short, and the smooth one's mean over the rows has not.
    pooled = dot(counts.sum(axis=1), density_and_slopes(smooth, ab, shapes)[0]) / counts.sum()
    gain = jnp.minimum(
        jnp.sum(counts * jnp.log(relative[_SMOOTH])),
        jnp.sum(counts * jnp.log(likelihoods[_SMOOTH] / pooled[None])),
    )
    cautious = left_out(standard).at[..., 0].add(-_CAUTION * jnp.sqrt(covariance[:, :1, 0]))
    shift, prior_shift, plain_log_odds = shifts(ladder, plain, smooth, stack, cautious, ab)
    return CovariateFit(
        ladder,
        plain,
        smooth,
        coefficients,
        stack,
        shift,
        prior_shift,
        plain_log_odds,
        _to_floor(cells, shapes[0], nn.sigmoid(-plain.intercept - prior_shift)),
        jnp.clip((gain - _LEAST_GAIN) / (_FULL_GAIN - _LEAST_GAIN), 0, 1),
        converged & is_stacked,
    )


def _to_floor(cells: CovariateTable, widths: Array, null_share: Array) -> Array:
    """A valid covariate leaves the nulls valid in each of its strata, so each has its own floor."""
    starts, edges = running_total(widths)[:-1], jnp.asarray(P_EDGES, widths.dtype)
    to_standard = jnp.diff(jnp.clip((edges[None] - starts[:, None]) / widths[:, None], 0, 1))
    rows = jnp.column_stack([dot(cells.counts, to_standard), cells.counts.sum(axis=1) * null_share])
    strata = jnp.stack([histogram(x, rows, MOST_LEVELS + 1) for x in cells.strata.T])
    counts, nulls = strata[..., :-1], strata[..., -1]
    return jnp.maximum(divide(pi0_floor(counts, P_EDGES) * counts.sum(axis=-1), nulls), 1)


def shifts(
    ladder: Array,
    plain: LadderMixture,
    smooth: LadderMixture,
    stack: Array,
    per_bin: Array,
    ab: Array,
) -> tuple[Array, Array, Array]:
    """A `CovariateFit`'s two shifts and its plain log odds, for rows with these a and b."""
    nulls, signals = _readings(plain, smooth, per_bin, _standard(ladder, ab.dtype))
    plain_log_odds = jnp.log(signals[0, 0] / nulls[0, 0])
    log_odds = jnp.log(_stacked(stack, signals) / _stacked(stack, nulls))
    log_odds = lax.cummin(log_odds, axis=1)
    share = _stacked(stack, _shares(plain, smooth.intercept + ab[:, 0])) / stack.sum()
    return (
        log_odds - plain_log_odds[None],
        jnp.log(share / (1 - share)) - plain.intercept,
        plain_log_odds,
    )


def _standard(ladder: Array, dtype: DTypeLike) -> Array:
    return jnp.maximum(jnp.asarray(standard_shapes(), dtype)[ladder], _LEAST_PROBABILITY)


def _stacked(stack: Array, readings: Array) -> Array:
    return jnp.tensordot(stack, readings, 1, precision="highest")


def _shares(plain: LadderMixture, a: Array) -> Array:
    """Readings of the share of signals: the plain one, the smooth one, none, and steps in a.

    A smooth a spills over a sharp edge, and overshoots inside it. A stack of these undoes both.
    """
    steps = [nn.sigmoid(_STEEPNESS * (a - edge)) for edge in _EDGES_OF_A]
    return jnp.stack(
        [jnp.broadcast_to(nn.sigmoid(plain.intercept), a.shape), nn.sigmoid(a), 0 * a, *steps]
    )


def _readings(
    plain: LadderMixture, smooth: LadderMixture, ab: Array, shapes: Array
) -> tuple[Array, Array]:
    """For each reading, row and bin: the probability of a null there, and of a signal."""
    share = _shares(plain, smooth.intercept + ab[..., 0])
    f = jnp.sum(shape_weights(smooth, ab[..., 1]) * shapes[1:].T[None], axis=-1)
    plain_f = jnp.broadcast_to(dot(nn.softmax(plain.logits), shapes[1:]), f.shape)
    return (1 - share) * shapes[0][None, None], share * jnp.stack(
        [plain_f, *[f] * (len(share) - 1)]
    )


@functools.cache
def _places_of_cells() -> np.ndarray:
    return np.interp(gaussian.quantile(cells.EDGES), -BIN_SCORES, np.arange(BINS))


def place_among_bins(p: Array) -> Array:
    """It is k at the p which stands for bin k."""
    return cells.CELL_GRID.interpolate(jnp.asarray(_places_of_cells(), p.dtype), cells.position(p))


def share_and_strength(fit: CovariateFit, p: Array) -> tuple[Array, Array]:
    """Each row's share of effects, and what it adds to the log likelihood ratio at each `p`."""
    at_p = jax.vmap(lambda row: _BINS.interpolate(row, place_among_bins(p)))(fit.shift)
    share = nn.sigmoid(fit.plain.intercept + fit.weight * fit.prior_shift)
    return share, fit.weight * (at_p - fit.prior_shift[:, None])


def score_tests(
    fit: CovariateFit,
    pi0: ArrayLike,
    null_share: ArrayLike | None,
    lfdr: Array,
    p: Array,
    rows: Array,
    strata: Array,
) -> tuple[Array, Array]:
    """Each test's lfdr and its chance of being null before p is seen, given its covariates.

    `pi0` and `lfdr` are the plain fit's. The mixture has a share of nulls of its own. If the
    caller knows the `null_share`, the lfdr is shifted at the mixture's, and then scaled back.
    """
    covariates = jnp.arange(strata.shape[1])[None]
    to_floor = 1 + fit.weight * (fit.to_floor[covariates, strata].max(axis=1) - 1)
    log_odds = -logit(jnp.clip(pi0, 1e-6, 1 - 1e-6))
    factor = jnp.ones((), lfdr.dtype)
    if null_share is None:
        log_odds += fit.weight * (fit.plain.intercept - log_odds)
    else:
        factor = jnp.maximum(null_share, 1e-6) * (1 + jnp.exp(fit.plain.intercept))
    prior = nn.sigmoid(-log_odds - fit.weight * fit.prior_shift)[rows]
    shifted = factor * _shifted(fit, lfdr / factor, p, rows) + jnp.maximum(lfdr - factor, 0)
    return jnp.minimum(to_floor * shifted, 1), jnp.minimum(to_floor * prior, 1)


def _shifted(fit: CovariateFit, lfdr: Array, p: Array, rows: Array) -> Array:
    """Start from the lower of two plain odds: the mixture's own, and those of the plain fit.

    They say how strong a test's p is, and so where to read its row's shift. The plain fit's odds
    get some slack: untestable rows can bring them to 0 where the other rows still have signals.
    """
    limits, at_bins = jnp.finfo(lfdr.dtype), fit.plain_log_odds
    odds = 1 / jnp.clip(lfdr, float(limits.tiny) ** 0.5, 1 - float(limits.epsneg)) - 1
    place = place_among_bins(jnp.minimum(p, 1))
    own = jnp.where(place > 0, _BINS.interpolate(at_bins, place), 1e3)
    cautious = jnp.minimum(jnp.log(odds + _SLACK), own)
    left = jnp.sum(lax.stop_gradient(cautious[:, None] < at_bins[None, 1:-1]), axis=1)
    fraction = jnp.clip(divide(at_bins[left] - cautious, -jnp.diff(at_bins)[left]), 0, 1)
    shift = (1 - fraction) * fit.shift[rows, left] + fraction * fit.shift[rows, left + 1]
    log_odds = (1 - fit.weight) * jnp.log(odds) + fit.weight * (cautious + shift)
    return jnp.where(lfdr == 0, 0, nn.sigmoid(-log_odds))
