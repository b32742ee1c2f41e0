"""From a fit to the covariates, and each test's plain lfdr, to its lfdr given its covariates."""

import functools
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, nn
from jax.scipy.special import logit
from jax.typing import ArrayLike

from jaxfdr.estimators.covariates.fit import CovariateFit
from jaxfdr.estimators.covariates.mixture import BIN_SCORES, BINS
from jaxfdr.smoothing import cells
from jaxfdr.smoothing.grid import Grid
from jaxfdr.solvers.arithmetic import divide

_BINS = Grid(0, BINS - 1, BINS - 1)
_SLACK = 0.2  # in odds; with four rows in five untestable, more wins back no more discoveries


@functools.cache
def _places_of_cells() -> np.ndarray:
    z = [NormalDist().inv_cdf(p) for p in cells.EDGES.clip(1e-300, 1 - 1e-16)]
    return np.interp(z, -BIN_SCORES, np.arange(BINS))


def place_among_bins(p: Array) -> Array:
    """It is k at the p which stands for bin k."""
    return cells.CELL_GRID.interpolate(jnp.asarray(_places_of_cells(), p.dtype), cells.position(p))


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
