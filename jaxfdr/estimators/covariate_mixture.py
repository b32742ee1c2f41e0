"""How covariates shift a test's odds of being real, fitted to counts by covariate cell and p.

g(p | x) = 1 - s(x) + s(x) Σ_k w_k(x) f_k(p). The f_k are one-sided z-tests with a ladder of
shifts, logit s(x) = a(x), and w(x) = softmax(c + b(x) log shift). So a sets the share of signals,
and b their strength. Both are linear in the cell's features.
"""

import functools
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.typing import ArrayLike

from jaxfdr._pytree import pytree
from jaxfdr.estimators.shapes import shifted_normals
from jaxfdr.smoothing.cells import EDGES
from jaxfdr.solvers.arithmetic import dot, invert_positive_definite
from jaxfdr.solvers.loops import repeat
from jaxfdr.solvers.newton import mixture_weights

_SHIFTS = np.array([1, 1.5, 2, 2.5, 3, 3.6, 4.4, 5.5, 7, 10])
_LOG_SHIFTS = np.log(_SHIFTS / 2.5)
_Z_EDGES = np.r_[8, 7, 6, 5.5, np.arange(5, 0.9, -0.25), 0.7, 0.4, 0.1, -0.2, -0.5, -0.85, -1.3]
# The bins of p, each a run of whole cells.
P_EDGES = EDGES[np.searchsorted(EDGES, [0, *(NormalDist().cdf(-z) for z in _Z_EDGES), 1])]
BINS = len(P_EDGES) - 1
# The z at which a test has its bin's odds.
BIN_SCORES = np.array(
    [8.4, *(-NormalDist().inv_cdf(p) for p in np.sqrt(P_EDGES[1:-1] * P_EDGES[2:]))]
)

_STEPS = 25
_SHARE_SD, _SHAPE_SD = 3.0, 1.5  # priors on the constant in a, and on c
_SHAPE_MEAN = np.where(_SHIFTS == 1, -1.0, 0)  # the weakest shape can mimic the null
_PARSIMONY = 0.5  # degrees of freedom that a group of features must earn
_LARGEST_VARIANCE, _LARGEST_MOVE = 25, 1.5
_EDGES_OF_A, _STEEPNESS = (-3, -2, -1, 0), 3  # the steps that the share of signals may take
_SMOOTH, _TRUST_IN_SMOOTH = 1, 3.0  # the smooth reading, and the made-up tests that speak for it
_CAUTION = 0.1  # standard errors taken off a: the tests that get called are those it flatters
# The gains in log-likelihood at which the covariates begin to count, and count in full.
_LEAST_GAIN, _FULL_GAIN = 1.0, 4.0


@pytree
class Cells:
    """Rows of tests that share their covariates. Rows and features may be padded with zeros."""

    counts: Array  # (rows, bins)
    features: Array  # (rows, features), each scaled to its share of its group's prior variance
    groups: Array  # (groups, features), 1 where the feature belongs to the group


@pytree
class Mixture:
    """The parameters that all cells share."""

    intercept: Array
    logits: Array  # c


@pytree
class CovariateFit:
    plain: Mixture  # without covariates
    smooth: Mixture
    coefficients: Array  # (2, features), of a and of b
    stack: Array  # the weights of the readings of a in `_shares`
    shift: Array  # (rows, bins): what a test's covariates add to its log odds
    prior_shift: Array  # (rows,): and to its log odds before p is seen
    plain_log_odds: Array  # (bins,), falling
    weight: Array  # 0 unless the covariates predict each p better than the plain fit does


def shapes_between(edges: np.ndarray) -> np.ndarray:
    """Each shape's probability of each bin. Row 0 is the null."""
    return np.vstack([np.diff(edges), shifted_normals(_SHIFTS, edges)])


@functools.cache
def standard_shapes() -> np.ndarray:
    return shapes_between(P_EDGES)


@functools.cache
def cell_scores() -> np.ndarray:
    """Φ⁻¹(p) at the edges of the 8,192 cells."""
    return np.array([NormalDist().inv_cdf(p) for p in EDGES.clip(1e-300, 1 - 1e-16)])


def fit_covariates(cells: Cells, shapes: Array) -> CovariateFit:
    """`shapes` are those of the bins that were counted. The results are for the standard bins."""
    counts, dtype = cells.counts, cells.counts.dtype
    shapes = jnp.maximum(shapes, 1e-30)
    standard = jnp.asarray(standard_shapes(), dtype)
    nothing = jnp.zeros((1, 0), dtype)
    start = Mixture(jnp.asarray(-2, dtype), jnp.asarray(_SHAPE_MEAN, dtype))
    plain, _, _ = _maximise(Cells(counts.sum(axis=0)[None], nothing, nothing), shapes, start)
    smooth, coefficients, covariance = _maximise(cells, shapes, plain)
    ab = dot(cells.features, coefficients.T)

    def left_out(bins: Array) -> Array:
        """a and b, one Newton step from the full fit to the fit without one test in each bin."""
        g, slopes = _density_and_slopes(smooth, ab, bins)
        scores = slopes[..., :2] / g[..., None]
        pull = jnp.einsum("rij,rbj->rbi", covariance, scores, precision="highest")
        leverage = jnp.sum(pull * scores, axis=-1, keepdims=True)
        return ab[:, None] - pull / (1 - jnp.minimum(leverage / 2, 0.5))

    nulls, signals = _readings(plain, smooth, left_out(shapes), shapes)
    likelihoods = nulls + signals
    relative = likelihoods / likelihoods[:1]
    prior = jnp.full(len(relative), 0.03, dtype).at[_SMOOTH].set(_TRUST_IN_SMOOTH)
    stack, _ = mixture_weights(
        relative.reshape(len(prior), -1),
        counts.ravel(),
        prior,
        jnp.full_like(prior, counts.sum() + prior.sum()),
    )
    gain = jnp.sum(counts * jnp.log(relative[_SMOOTH]))
    cautious = left_out(standard).at[..., 0].add(-_CAUTION * jnp.sqrt(covariance[:, :1, 0]))
    shift, prior_shift, plain_log_odds = shifts(plain, smooth, stack, cautious, ab)
    return CovariateFit(
        plain,
        smooth,
        coefficients,
        stack,
        shift,
        prior_shift,
        plain_log_odds,
        jnp.clip((gain - _LEAST_GAIN) / (_FULL_GAIN - _LEAST_GAIN), 0, 1),
    )


def shifts(
    plain: Mixture, smooth: Mixture, stack: Array, per_bin: Array, ab: Array
) -> tuple[Array, Array, Array]:
    """The last three arrays of a `CovariateFit`, for rows with these a and b."""
    nulls, signals = _readings(plain, smooth, per_bin, jnp.asarray(standard_shapes(), ab.dtype))
    plain_log_odds = jnp.log(signals[0, 0] / nulls[0, 0])
    log_odds = jnp.log(_stacked(stack, signals) / _stacked(stack, nulls))
    log_odds = lax.cummin(log_odds, axis=1)
    share = _stacked(stack, _shares(plain, smooth.intercept + ab[:, 0])) / stack.sum()
    return (
        log_odds - plain_log_odds[None],
        jnp.log(share / (1 - share)) - plain.intercept,
        plain_log_odds,
    )


def _stacked(stack: Array, readings: Array) -> Array:
    return jnp.tensordot(stack, readings, 1, precision="highest")


def _shares(plain: Mixture, a: Array) -> Array:
    """Readings of the share of signals: the plain one, the smooth one, none, and steps in a.

    A smooth a spills over a sharp edge, and overshoots inside it. A stack of these undoes both.
    """
    steps = [nn.sigmoid(_STEEPNESS * (a - edge)) for edge in _EDGES_OF_A]
    return jnp.stack([jnp.full_like(a, nn.sigmoid(plain.intercept)), nn.sigmoid(a), 0 * a, *steps])


def _readings(plain: Mixture, smooth: Mixture, ab: Array, shapes: Array) -> tuple[Array, Array]:
    """For each reading, row and bin: the probability of a null there, and of a signal."""
    share = _shares(plain, smooth.intercept + ab[..., 0])
    f = jnp.sum(_weights(smooth, ab[..., 1]) * shapes[1:].T[None], axis=-1)
    plain_f = jnp.broadcast_to(dot(nn.softmax(plain.logits), shapes[1:]), f.shape)
    return (1 - share) * shapes[0][None, None], share * jnp.stack(
        [plain_f, *[f] * (len(share) - 1)]
    )


def _weights(mixture: Mixture, b: Array) -> Array:
    logits = lax.broadcast_to_rank(mixture.logits, b.ndim + 1)
    return nn.softmax(logits + jnp.tensordot(b, jnp.asarray(_LOG_SHIFTS, b.dtype), 0))


def _density_and_slopes(mixture: Mixture, ab: Array, shapes: Array) -> tuple[Array, Array]:
    """g for each row and bin, and its derivatives in a, b and c."""
    share = nn.sigmoid(mixture.intercept + ab[:, :1])
    weights = _weights(mixture, ab[:, 1])
    f, null = dot(weights, shapes[1:]), shapes[:1]
    in_a = share * (1 - share) * (f - null)
    in_c = (share * weights)[:, None] * (shapes[1:].T[None] - f[..., None])
    in_b = dot(in_c, jnp.asarray(_LOG_SHIFTS, f.dtype))
    return (1 - share) * null + share * f, jnp.dstack([in_a, in_b, in_c])


def _maximise(cells: Cells, shapes: Array, start: Mixture) -> tuple[Mixture, Array, Array]:
    """The posterior mode by Fisher scoring, and each row's covariance of a and b.

    Each group's prior variance follows MacKay's update, which maximises the Laplace approximation
    to the marginal likelihood. For a useless group it goes to 0.
    """
    counts, x, dtype = cells.counts, cells.features, cells.counts.dtype
    width, shared = x.shape[1], len(_SHIFTS)
    # The parameters are: the constant in a and a's coefficients, b's coefficients, and c.
    with_constant = jnp.pad(x, ((0, 0), (1, 0)), constant_values=1)
    of_a, of_b = slice(0, 1 + width), slice(1 + width, 1 + 2 * width)
    mean = jnp.asarray(np.r_[-2, np.zeros(2 * width), _SHAPE_MEAN], dtype)

    def unpack(theta: Array) -> tuple[Mixture, Array]:
        return Mixture(theta[0], theta[-shared:]), theta[1:-shared].reshape(2, width)

    @jax.checkpoint  # or a gradient would keep every step's sweeps
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        theta, variances = state[:2]
        mixture, coefficients = unpack(theta)
        g, slopes = _density_and_slopes(mixture, dot(x, coefficients.T), shapes)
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

        sd = jnp.sqrt(dot(variances, cells.groups) + 1e-12).ravel()
        sd = jnp.concatenate(
            [jnp.full(1, _SHARE_SD, dtype), sd, jnp.full(shared, _SHAPE_SD, dtype)]
        )
        # In units of the prior, where the matrix is well conditioned.
        identity = jnp.eye(len(sd), dtype=dtype)
        inverse = invert_positive_definite(identity + jnp.outer(sd, sd) * information)
        move = sd * dot(inverse, sd * gradient - (theta - mean) / sd)
        largest = jnp.maximum(
            jnp.abs(dot(with_constant, move[of_a])).max(), jnp.abs(move[-shared:]).max()
        )
        theta += move / jnp.maximum(largest / _LARGEST_MOVE, 1)

        freedom = dot((1 - jnp.diag(inverse))[1:-shared].reshape(2, width), cells.groups.T)
        size = dot(unpack(theta)[1] ** 2, cells.groups.T)
        variances = jnp.clip(
            size / (freedom + _PARSIMONY * freedom / (freedom + 0.1) + 1e-9),
            variances / 10,
            _LARGEST_VARIANCE,
        )
        return theta, variances + 1e-8, jnp.outer(sd, sd) * inverse

    theta = jnp.concatenate([start.intercept[None], jnp.zeros(2 * width, dtype), start.logits])
    state = theta, jnp.ones((2, len(cells.groups)), dtype), jnp.zeros((len(theta),) * 2, dtype)
    theta, _, covariance = repeat(step, state, _STEPS)
    per_row = [
        [
            jnp.sum(dot(left, covariance[i, j]) * right, axis=1)
            for j, right in ((of_a, with_constant), (of_b, x))
        ]
        for i, left in ((of_a, with_constant), (of_b, x))
    ]
    return *unpack(theta), jnp.moveaxis(jnp.array(per_row), -1, 0)


def prior_null(fit: CovariateFit, pi0: ArrayLike, prior_shift: ArrayLike | None = None) -> Array:
    """Each row's chance of being null, before p is seen. With no weight it is `pi0`."""
    pi0 = jnp.clip(pi0, 1e-6, 1 - 1e-6)
    own = fit.plain.intercept + (fit.prior_shift if prior_shift is None else prior_shift)
    return nn.sigmoid(-fit.weight * own - (1 - fit.weight) * jnp.log((1 - pi0) / pi0))
