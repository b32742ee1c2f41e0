"""The pilot of the adaptive method: the uniform plus smooth decreasing shapes, fitted to counts.

A free mixture pays for its freedom with noise in pi0. So it is averaged with simpler rivals, the
uniform plus one shape, by how well each fits.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, nn

from jaxfdr.estimators import gaussian
from jaxfdr.estimators.pi0_limits import storey_curve
from jaxfdr.smoothing.cells import BIN_EDGES, BIN_WIDTHS
from jaxfdr.solvers.arithmetic import divide, dot
from jaxfdr.solvers.compiler import fast_log, materialised
from jaxfdr.solvers.loops import repeat
from jaxfdr.solvers.newton import mixture_weights

# One-sided z-tests with these shifts, and Beta(1, b). All vanish at p = 1.
_SHIFTS = np.array([1, 1.5, 2, 2.5, 3, 3.5, 4.1, 4.8, 5.7, 7, 9])
_BETAS = np.array([2, 3, 5, 8, 16, 40, 100, 400, 2000])
# Two-sided z-tests whose z has these SDs. Some of their effects are next to 0, and look null.
_SPREADS = np.array([5.0, 8.0])
# Shapes that can mimic the uniform pay this times √n for their weight: the flattest of the first
# two kinds, and the third.
_COSTS = np.r_[0, 0.1 * (_SHIFTS == 1), 0.1 * (_BETAS == 2), 0.05, 0.05]
# Made-up tests per shape, which keep the maximum unique.
_PRIOR = np.r_[0, np.full(len(_SHIFTS) + len(_BETAS), 0.03), 0.15, 0.15]

_SINGLE_SHIFTS = np.geomspace(1.1, 6, 24)
_BETA_A, _BETA_B = np.geomspace(0.1, 1, 8), 1 + np.geomspace(1, 64, 9)
_MADE_UP_SIGNALS = 1.0  # so that a shape cannot hide behind a share of 0
_STEPS = 6
_COARSER = 4  # smooth shapes do not need every bin
# The mixture starts out as likely as 24 shapes, and pays for four more parameters, as in BIC.
_MIXTURE_PRIOR, _EXTRA_PARAMETERS, _TESTS_PER_UNIT = 24, 4, 300

_FULL_MISFIT = 5.0  # log-likelihood beyond chance at which the pilot is given up
_NEGLIGIBLE_LFDR = 0.01
_STANDARD_ERRORS = 4.0  # the bound must hold for every λ at once


class Bins(NamedTuple):
    """Counts between edges that may have moved from BIN_EDGES, to where the CDF is known.

    A rounded or censored value is thus in one bin, whole. Edges may repeat.
    """

    counts: Any
    edges: Any


def rebin(mass: Array | np.ndarray, edges: Array, old_edges: np.ndarray = BIN_EDGES) -> Array:
    """Along the last axis, to bins with these edges."""
    # A NumPy constant is summed here: XLA would do it while compiling, slowly and loudly.
    before, mass = (jnp.asarray(x, edges.dtype) for x in (mass.cumsum(axis=-1) - mass, mass))
    standard = jnp.asarray(old_edges, edges.dtype)
    index = jnp.clip(
        jnp.searchsorted(standard, edges, "right", method="compare_all") - 1, 0, len(standard) - 2
    )
    fraction = (edges - standard[index]) / (standard[index + 1] - standard[index])
    through = (
        before[..., index]
        + jnp.broadcast_to(fraction, (*mass.shape[:-1], len(edges))) * mass[..., index]
    )
    return jnp.maximum(jnp.diff(through), 0)


@functools.cache
def _shapes() -> np.ndarray:
    """Each shape's probability of each bin. Row 0 is the uniform."""
    betas = -np.expm1(_BETAS[:, None] * np.log1p(-BIN_EDGES[1:-1]))
    betas = np.diff(betas, prepend=0, append=1)
    return np.vstack(
        [
            BIN_WIDTHS,
            gaussian.one_sided(BIN_EDGES, _SHIFTS),
            betas,
            gaussian.two_sided(BIN_EDGES, 0, _SPREADS),
        ]
    )


def fit_pilot(counts: Array, edges: Array | None = None) -> tuple[Array, Array, Array]:
    """Return pi0, the probability of each standard bin under f, and whether the fit converged."""

    def as_counted(mass: Any) -> Any:
        return _coarse(mass) if edges is None else rebin(mass, edges[::_COARSER])

    counts, n = _coarse(counts), counts.sum()
    # Made-up null tests pull pi0 toward 1 when there are few real ones.
    prior = jnp.asarray(_PRIOR, n.dtype).at[0].set(1 + 200 / (n + 20))
    cost = n + prior.sum() + jnp.sqrt(n) * jnp.asarray(_COSTS, n.dtype)
    weights, converged = mixture_weights(as_counted(_shapes()), counts, prior, cost)
    signal = dot(weights[1:], jnp.asarray(_shapes()[1:], n.dtype)) / weights.sum()
    signal = _with_single_shapes(signal, counts, as_counted, prior[0])
    return jnp.maximum(1 - signal.sum(), 1e-7), signal / signal.sum(), converged


def _coarse(mass: Any) -> Any:
    return mass.reshape(*mass.shape[:-1], -1, _COARSER).sum(axis=-1)


@functools.cache
def _single_shapes() -> np.ndarray:
    """One-sided z-tests, and Beta(a, b) with its factor (1 - p)^(b - 1) constant over each bin."""
    inner = BIN_EDGES[:-1] + BIN_WIDTHS / 2
    betas = np.diff(BIN_EDGES ** _BETA_A[:, None, None]) * (1 - inner) ** (_BETA_B[:, None] - 1)
    betas = betas.reshape(-1, len(inner))
    return np.vstack(
        [gaussian.one_sided(BIN_EDGES, _SINGLE_SHIFTS), betas / betas.sum(axis=1, keepdims=True)]
    )


def _with_single_shapes(
    signal: Array, counts: Array, as_counted: Callable[[Any], Any], made_up_nulls: Array
) -> Array:
    """`signal` is the mixture's (1 - pi0) f in the standard bins, and so is the answer."""
    shapes = jnp.asarray(_single_shapes(), counts.dtype)
    # Each density over the uniform's, in the bins that were counted.
    uniform, ratios = (
        jnp.asarray(as_counted(x), counts.dtype) for x in (BIN_WIDTHS, _single_shapes())
    )
    mixture, ratios = (
        1 - signal.sum() + divide(as_counted(signal), uniform),
        divide(ratios, uniform[None]),
    )

    def newton_step(share: Array) -> Array:
        excess, tests, nulls = (
            x.astype(share.dtype) for x in (ratios.T - 1, counts, made_up_nulls)
        )
        scores = excess / (1 + share[None] * excess)
        slope, bend = dot(tests, scores), dot(tests, scores**2)
        slope += _MADE_UP_SIGNALS / share - nulls / (1 - share)
        bend += _MADE_UP_SIGNALS / share**2 + nulls / (1 - share) ** 2
        return jnp.clip(share + slope / bend, share / 4, 1 - (1 - share) / 4)

    # float32 steers, several times as fast, and the last step squares its error.
    limit, start = 1 - 1e-6, jnp.full(len(shapes), jnp.minimum(signal.sum(), 0.9), jnp.float32)
    share = jnp.minimum(repeat(newton_step, start, _STEPS), limit).astype(counts.dtype)
    share = jnp.minimum(newton_step(share), limit)
    gain = dot(
        counts, fast_log((1 + share[None] * (ratios.T - 1)) * materialised(1 / mixture)[:, None])
    )
    gain += made_up_nulls * jnp.log((1 - share) / (1 - jnp.minimum(signal.sum(), limit)))
    penalty = _EXTRA_PARAMETERS / 2 * jnp.log1p(counts.sum() / _TESTS_PER_UNIT)
    weights = nn.softmax(jnp.append(gain, float(np.log(_MIXTURE_PRIOR)) - penalty))
    return dot(weights[:-1] * share, shapes) + weights[-1] * signal


def pilot_misfit(counts: Array, slopes: Array, expected: Array, pi0: Array) -> Array:
    """Under 0 if the pilot fits, and 1 or more if the Grenander estimate plainly beats it.

    As in AIC, each of that estimate's steps is allowed one unit of gain. Cells whose lfdr is
    near 0 either way have no say.
    """
    widths = jnp.asarray(BIN_WIDTHS, counts.dtype)
    rough, smooth = slopes * widths, counts.sum() * expected
    matters = pi0 * widths > _NEGLIGIBLE_LFDR * expected
    ratio = divide(jnp.where(rough > 0, rough, smooth), smooth)
    gain = jnp.sum(counts * jnp.log(ratio) - (rough - smooth), where=matters)
    steps = jnp.sum((jnp.diff(slopes) < 0) & matters[1:], dtype=counts.dtype)
    return (gain - steps) / _FULL_MISFIT


def pi0_of_flat_stretch(counts: Array) -> Array:
    """Storey's pi0(λ), averaged over the λ where its upper bound is near its lowest."""
    n, (lambdas, pi0) = counts.sum(), storey_curve(counts, BIN_EDGES)
    pi0 = (n * pi0 + 1 / (1 - lambdas)) / (n + 1)  # one made-up test on the right keeps it above 0
    bound = pi0 * jnp.sqrt(n) + _STANDARD_ERRORS * jnp.sqrt(lambdas / (1 - lambdas))
    return jnp.minimum(jnp.sum(nn.softmax(-4 * bound) * pi0), 1)
