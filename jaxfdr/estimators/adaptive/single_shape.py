"""The pilot's simpler rivals: the uniform plus one shape, averaged by how well each fits.

A free mixture pays for its freedom with noise in pi0. Where one shape will do, it need not.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, nn

from jaxfdr.estimators.adaptive.shapes import BIN_EDGES, BIN_WIDTHS, rebin, shifted_normals
from jaxfdr.solvers.arithmetic import divide, dot, fast_log
from jaxfdr.solvers.loops import repeat

_SHIFTS = np.geomspace(1.1, 6, 24)
_BETA_A, _BETA_B = np.geomspace(0.1, 1, 8), 1 + np.geomspace(1, 64, 9)
_MADE_UP_SIGNALS = 1.0  # so that a shape cannot hide behind a share of 0
_STEPS = 8
_COARSER = 4  # one smooth shape does not need every bin
# The mixture starts out as likely as 24 shapes, and pays for four more parameters, as in BIC.
_MIXTURE_PRIOR, _EXTRA_PARAMETERS, _TESTS_PER_UNIT = 24, 4, 300


@functools.cache
def _shapes() -> np.ndarray:
    """One-sided z-tests, and Beta(a, b) with its factor (1 - p)^(b - 1) constant over each bin."""
    inner = BIN_EDGES[:-1] + BIN_WIDTHS / 2
    betas = np.diff(BIN_EDGES ** _BETA_A[:, None, None]) * (1 - inner) ** (_BETA_B[:, None] - 1)
    betas = betas.reshape(-1, len(inner))
    return np.vstack([shifted_normals(_SHIFTS), betas / betas.sum(axis=1, keepdims=True)])


def _coarse(mass: Any) -> Any:
    return mass.reshape(*mass.shape[:-1], -1, _COARSER).sum(axis=-1)


def average_with_single_shapes(
    signal: Array, counts: Array, edges: Array | None, made_up_nulls: Array
) -> Array:
    """`signal` is the mixture's (1 - pi0) f in the standard bins, and so is the answer."""
    dtype = counts.dtype
    shapes = jnp.asarray(_shapes(), dtype)

    def as_counted(mass: Any) -> Array:
        moved = mass if edges is None else rebin(mass, edges)
        return jnp.asarray(_coarse(moved), dtype)

    # Each density over the uniform's, in the bins that were counted.
    uniform, counts = as_counted(BIN_WIDTHS), _coarse(counts)
    mixture = 1 - signal.sum() + divide(as_counted(signal), uniform)
    ratios = divide(as_counted(_shapes()), uniform[None])

    def newton_step(share: Array) -> Array:
        scores = (ratios - 1) / (1 + share[:, None] * (ratios - 1))
        slope = dot(scores, counts) + _MADE_UP_SIGNALS / share - made_up_nulls / (1 - share)
        bend = dot(scores**2, counts) + _MADE_UP_SIGNALS / share**2
        bend += made_up_nulls / (1 - share) ** 2
        return jnp.clip(share + slope / bend, share / 4, 1 - (1 - share) / 4)

    limit = 1 - 1e-6
    start = jnp.full(len(shapes), jnp.minimum(signal.sum(), 0.9))
    share = jnp.minimum(repeat(newton_step, start, _STEPS), limit)
    gain = dot(fast_log((1 + share[:, None] * (ratios - 1)) / mixture[None]), counts)
    gain += made_up_nulls * jnp.log((1 - share) / (1 - jnp.minimum(signal.sum(), limit)))
    penalty = _EXTRA_PARAMETERS / 2 * jnp.log1p(counts.sum() / _TESTS_PER_UNIT)
    weights = nn.softmax(jnp.append(gain, float(np.log(_MIXTURE_PRIOR)) - penalty))
    return dot(weights[:-1] * share, shapes) + weights[-1] * signal
