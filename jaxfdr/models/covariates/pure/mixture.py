"""A mixture in which covariates shift the odds of being real, and its posterior mode.

g(p | x) = 1 - s(x) + s(x) Σ_k w_k(x) f_k(p). The f_k are one-sided z-tests with a ladder of
shifts, logit s(x) = a(x), and w(x) = softmax(c + b(x) log shift). So a sets the share of signals,
and b their strength. Both are linear in the cell's features.

The p-values of a t-test with few degrees of freedom have no far tail. So there is a second ladder,
of two-sided t-tests with 2 degrees of freedom, and the one that fits better is used.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.typing import DTypeLike

from jaxfdr._pytree import pytree
from jaxfdr.estimators import gaussian
from jaxfdr.smoothing.cells import EDGES
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.linear import invert_positive_definite
from jaxfdr.solvers.loops import repeat

_SHIFTS = np.array([1, 1.5, 2, 2.5, 3, 3.6, 4.4, 5.5, 7, 10])
_LOG_SHIFTS = np.log(_SHIFTS / 2.5)
_Z_EDGES = np.r_[8, 7, 6, 5.5, np.arange(5, 0.9, -0.25), 0.7, 0.4, 0.1, -0.2, -0.5, -0.85, -1.3]
# The bins of p, each a run of whole cells.
P_EDGES = EDGES[np.searchsorted(EDGES, [0, *gaussian.cdf(-_Z_EDGES), 1])]
BINS = len(P_EDGES) - 1
# The z at which a test has its bin's odds.
BIN_SCORES = np.append(8.4, -gaussian.quantile(np.sqrt(P_EDGES[1:-1] * P_EDGES[2:])))

_STEPS = 25
_GAIN_LEFT = 0.5  # in log-likelihood, by the last step: a move of one standard error
_GAIN_PER_TEST = 5e-5  # in a large table that is too strict, and this is a move of 1% in g
_SHARE_SD, _SHAPE_SD = 3.0, 1.5  # priors on the constant in a, and on c
_SHAPE_MEAN = np.where(_SHIFTS == 1, -1.0, 0)  # the weakest shape can mimic the null
_PARSIMONY = 0.5  # degrees of freedom that a group of features must earn
_LARGEST_VARIANCE, _LARGEST_MOVE = 25, 1.5


@pytree
class CovariateTable:
    """Rows of tests that share their covariates. Rows and features may be padded with zeros."""

    counts: Array  # (rows, bins)
    features: Array  # (rows, features), each scaled to its share of its group's prior variance
    groups: Array  # (groups, features), 1 where the feature belongs to the group
    strata: Array  # (rows, covariates): the stratum that each covariate puts the row in


@pytree
class LadderMixture:
    """The parameters that all cells share."""

    intercept: Array
    logits: Array  # c


class _Scoring(NamedTuple):
    theta: Array
    variances: Array  # of each group's coefficients, in a and in b
    covariance: Array
    move: Array  # the full step that was last proposed
    gain: Array  # that it promised
    stride: Array  # the share of it that was taken


def shapes_between(edges: np.ndarray) -> np.ndarray:
    """For each ladder, each shape's probability of each bin. Row 0 is the null."""
    # With 2 degrees of freedom, P(p > x) = (1 - x) exp(-δ² x (2 - x) / 2). For a large δ the mean p
    # is 1 / δ², so each δ is matched to a z-test's mean p, and is 0 for the null's.
    squares = np.array([2 / math.erfc(shift / 2) - 2 for shift in _SHIFTS])
    above = (1 - edges) * np.exp(-np.outer(squares, edges * (2 - edges) / 2))
    ladders = gaussian.one_sided(edges, _SHIFTS), -np.diff(above)
    return np.array([np.vstack([np.diff(edges), ladder]) for ladder in ladders])


@functools.cache
def standard_shapes() -> np.ndarray:
    return shapes_between(P_EDGES)


def prior_mean(dtype: DTypeLike) -> LadderMixture:
    return LadderMixture(jnp.asarray(-2, dtype), jnp.asarray(_SHAPE_MEAN, dtype))


def shape_weights(mixture: LadderMixture, b: Array) -> Array:
    logits = lax.broadcast_to_rank(mixture.logits, b.ndim + 1)
    strength = lax.broadcast_to_rank(jnp.asarray(_LOG_SHIFTS, b.dtype), b.ndim + 1)
    return nn.softmax(logits + b[..., None] * strength)


def density_and_slopes(mixture: LadderMixture, ab: Array, shapes: Array) -> tuple[Array, Array]:
    """g for each row and bin, and its derivatives in a, b and c."""
    share = nn.sigmoid(mixture.intercept + ab[:, :1])
    weights = shape_weights(mixture, ab[:, 1])
    f, null = dot(weights, shapes[1:]), shapes[:1]
    in_a = share * (1 - share) * (f - null)
    in_c = (share * weights)[:, None] * (shapes[1:].T[None] - f[..., None])
    in_b = dot(in_c, jnp.asarray(_LOG_SHIFTS, f.dtype))
    return (1 - share) * null + share * f, jnp.dstack([in_a, in_b, in_c])


def maximise(
    cells: CovariateTable, shapes: Array, start: LadderMixture
) -> tuple[LadderMixture, Array, Array, Array]:
    """The posterior mode by Fisher scoring, each row's covariance of a and b, and if it converged.

    Each group's prior variance follows MacKay's update, which maximises the Laplace approximation
    to the marginal likelihood. For a useless group it goes to 0.
    """
    counts, x, dtype = cells.counts, cells.features, cells.counts.dtype
    width, shared = x.shape[1], len(_SHIFTS)
    # The parameters are: the constant in a and a's coefficients, b's coefficients, and c.
    with_constant = jnp.pad(x, ((0, 0), (1, 0)), constant_values=1)
    of_a, of_b = slice(0, 1 + width), slice(1 + width, 1 + 2 * width)
    mean = jnp.asarray(np.r_[-2, np.zeros(2 * width), _SHAPE_MEAN], dtype)

    def unpack(theta: Array) -> tuple[LadderMixture, Array]:
        return LadderMixture(theta[0], theta[-shared:]), theta[1:-shared].reshape(2, width)

    @jax.checkpoint  # or a gradient would keep every step's sweeps
    def step(last: _Scoring) -> _Scoring:
        theta, variances = last.theta, last.variances
        mixture, coefficients = unpack(theta)
        g, slopes = density_and_slopes(mixture, dot(x, coefficients.T), shapes)
        scores = slopes / g[..., None]
        score = jnp.sum(counts[..., None] * scores, axis=1)
        # Half expected and half observed, which keeps an outlier from throwing the step.
        mass = (counts + counts.sum(axis=1, keepdims=True) * g) / 2
        first = jnp.einsum("rb,rbi,rbj->rij", mass, scores[..., :2], scores, precision="highest")
        in_c = scores[..., 2:].reshape(-1, shared)
        aa = dot(with_constant.T, first[:, 0, :1] * with_constant)
        ab, bb = dot(with_constant.T, first[:, 0, 1:2] * x), dot(x.T, first[:, 1, 1:2] * x)
        ac, bc = dot(with_constant.T, first[:, 0, 2:]), dot(x.T, first[:, 1, 2:])
        cc = dot(in_c.T, mass.reshape(-1, 1) * in_c)
        information = jnp.block([[aa, ab, ac], [ab.T, bb, bc], [ac.T, bc.T, cc]])
        gradient = jnp.concatenate(
            [dot(score[:, 0], with_constant), dot(score[:, 1], x), score[:, 2:].sum(axis=0)]
        )

        # A weight that the prior holds off 0 is exponential in its logit, and so bends as much as
        # it slopes. Fisher's information lacks that term, and without it the steps overshoot.
        information += jnp.diag(jnp.abs(gradient).at[1:-shared].set(0))

        sd = jnp.sqrt(dot(variances, cells.groups) + 1e-12).ravel()
        sd = jnp.concatenate(
            [jnp.full(1, _SHARE_SD, dtype), sd, jnp.full(shared, _SHAPE_SD, dtype)]
        )
        # In units of the prior, where the matrix is well conditioned.
        identity = jnp.eye(len(sd), dtype=dtype)
        inverse = invert_positive_definite(identity + jnp.outer(sd, sd) * information)
        slope = sd * gradient - (theta - mean) / sd
        move = sd * dot(inverse, slope)
        largest = jnp.maximum(
            jnp.abs(dot(with_constant, move[of_a])).max(), jnp.abs(move[-shared:]).max()
        )
        # If the slope along the last move has turned round, and is half as steep, it went too far.
        overshot = dot(slope / sd, last.move) < -last.gain
        stride = jnp.where(overshot, last.stride / 2, jnp.minimum(1.25 * last.stride, 1))
        theta += stride * move / jnp.maximum(largest / _LARGEST_MOVE, 1)

        freedom = dot((1 - jnp.diag(inverse))[1:-shared].reshape(2, width), cells.groups.T)
        size = dot(unpack(theta)[1] ** 2, cells.groups.T)
        variances = jnp.clip(
            size / (freedom + _PARSIMONY * freedom / (freedom + 0.1) + 1e-9),
            variances / 10,
            _LARGEST_VARIANCE,
        )
        gain = dot(slope / sd, move) / 2
        return _Scoring(theta, variances + 1e-8, jnp.outer(sd, sd) * inverse, move, gain, stride)

    theta = jnp.concatenate([start.intercept[None], jnp.zeros(2 * width, dtype), start.logits])
    variances, zero = jnp.ones((2, len(cells.groups)), dtype), jnp.zeros_like(theta)
    first = _Scoring(theta, variances, jnp.outer(zero, zero), zero, zero[0], zero[0] + 1)
    theta, _, covariance, _, gain, _ = repeat(step, first, _STEPS)
    converged = gain < jnp.maximum(_GAIN_LEFT, _GAIN_PER_TEST * counts.sum())
    per_row = [
        [
            jnp.sum(dot(left, covariance[i, j]) * right, axis=1)
            for j, right in ((of_a, with_constant), (of_b, x))
        ]
        for i, left in ((of_a, with_constant), (of_b, x))
    ]
    return *unpack(theta), jnp.moveaxis(jnp.array(per_row), -1, 0), converged
