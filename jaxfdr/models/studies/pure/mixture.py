"""The mixture over patterns of effects, and its smoothed likelihood (Levine et al., 2011).

In each study a test's effect is null, up or down. A test belongs to a latent class, within which
the studies are independent. The classes thus give each pattern its weight, with far fewer
parameters than there are patterns. A pattern and its mirror image are equally likely.

An effect that is large in one study tends to be large in the others. So each study has two
densities of effects, a weaker and a stronger, and each class has its own chance of either.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.models.studies.pure.bins import BINS, MISSING, mirrored, probabilities
from jaxfdr.models.studies.pure.overlap import Overlap
from jaxfdr.models.studies.pure.rows import pairs_of
from jaxfdr.smoothing.convolution import Convolution
from jaxfdr.smoothing.grid import Grid
from jaxfdr.smoothing.kernels import KERNELS
from jaxfdr.smoothing.operators import Operators
from jaxfdr.smoothing.scales import SCALES
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.counting import rows_of

# The mean of a real effect's z. With smaller ones, f could imitate the null in a study of noise.
SHIFTS = Grid(1.5, 12.0, 84)
_BANDWIDTH = 0.125  # the noise smooths too; with 0.3, f was so wide that it took in nulls


class PatternMixture(NamedTuple):
    classes: Array  # their weights
    states: Array  # by study and class: the chances of null, up (2 strengths), and down (2)
    shifts: Array  # by study and strength: the density f of a real effect's mean z


class Kernels(NamedTuple):
    """The probability of each bin by study and value of the shared factor, which has `chances`."""

    null: Array
    real: Array  # by study and upward shift, and then the bins in use and the factor in one axis
    chances: Array

    @classmethod
    def of(cls, edges: Array, overlap: Overlap, nodes: int, signed: bool) -> "Kernels":
        """There is room for so many `nodes`. Any that the overlap does not need get no chance."""
        steps = jnp.asarray(np.arange(nodes) - nodes // 2, edges.dtype)
        last = jnp.minimum(overlap.nodes // 2, nodes // 2).astype(edges.dtype)
        factor = overlap.reach * steps.clip(-last, last) / jnp.maximum(last, 1)
        shifts, in_use = smoother(edges.dtype).nodes, MISSING if signed else BINS

        def of_study(edges: Array, loading: Array, sd: Array) -> tuple[Array, Array]:
            means = loading * factor, loading * factor[None] + shifts[:, None]
            null, real = (probabilities(edges, x, sd, signed) for x in means)
            return null.T, real[..., :in_use].swapaxes(1, 2).reshape(len(shifts), -1)

        null, real = jax.vmap(of_study)(edges, overlap.loadings, overlap.own_sd)
        return cls(null, real, jax.nn.softmax(-(factor**2) / 2, where=abs(steps) <= last))


def smoother(dtype: jnp.dtype) -> Operators:
    bandwidth = jnp.asarray(_BANDWIDTH, dtype)
    return Operators(Convolution.of(SHIFTS, KERNELS["gaussian"], bandwidth), SCALES["z"])


def by_direction(mixture: PatternMixture, kernels: Kernels) -> tuple[Array, Array, Array]:
    """The chance of a bin and a null effect; one that is up; and one that is down.

    The axes are study, bin, factor and class.
    """
    masses = mixture.shifts * smoother(mixture.shifts.dtype).widths[None, None]
    upward = dot(masses, kernels.real).reshape(*masses.shape[:2], -1, len(kernels.chances))
    # A shift down is the mirror image of one up, with the opposite value of the factor.
    downward = jnp.roll(upward, BINS, axis=2)[..., ::-1]
    unused, missing = ((0, 0), (0, 0), (0, MISSING - upward.shape[2]), (0, 0)), masses.sum(axis=2)
    missing = jnp.broadcast_to(missing[..., None, None], upward[:, :, :1].shape)
    upward, downward = (jnp.dstack([jnp.pad(x, unused), missing]) for x in (upward, downward))
    up, down = (
        jnp.einsum("jtbw,jkt->jbwk", bins, states, precision="highest")
        for bins, states in zip(
            (upward, downward), jnp.split(mixture.states[..., 1:], 2, -1), strict=True
        )
    )
    return kernels.null[..., None] * mixture.states[:, None, None, :, 0], up, down


def both_ways(rows: Array, signed: bool) -> Array:
    """Each row of bins, and with signs also its mirror image, along a new first axis."""
    return jnp.stack([rows, mirrored(rows, signed)]) if signed else rows[None]


def log_likelihoods(mixture: PatternMixture, kernels: Kernels, rows: Array, signed: bool) -> Array:
    """Of each row, which has a bin per study."""
    null, up, down = by_direction(mixture, kernels)
    tables, bins = null + up + down, both_ways(rows, signed)
    tables = tables.reshape(*tables.shape[:2], -1)
    weights = jnp.outer(kernels.chances, mixture.classes).ravel()
    if len(tables) == 2:  # one product gives every pair of bins, far sooner than rows are gathered
        pairs = dot(tables[0] * weights[None], tables[1].T)
        density = rows_of(pairs.ravel(), bins[..., 0] * len(pairs) + bins[..., 1])
    else:
        gathered = (rows_of(table, bins[..., study]) for study, table in enumerate(tables))
        density = dot(functools.reduce(jnp.multiply, gathered), weights)
    return jnp.log(density.mean(axis=0) + jnp.finfo(density.dtype).tiny ** 0.5)


def pair_tables(mixture: PatternMixture, kernels: Kernels, tests: Array, *, signed: bool) -> Array:
    """The cross table to expect of each pair of studies, which have so many `tests` in common."""
    null, up, down = by_direction(mixture, kernels)
    first, second = (null + up + down)[pairs_of(len(null)).T]
    weights = jnp.outer(kernels.chances, mixture.classes)
    tables = jnp.einsum("pawk,pbwk,wk->pab", first, second, weights, precision="highest")
    mirror = mirrored(jnp.arange(tables.shape[1]), signed)
    return tests[:, None, None] * (tables + tables[:, mirror][..., mirror]) / 2


def pattern_shares(mixture: PatternMixture) -> np.ndarray:
    """The share of tests that are real in just these studies, with an axis of two for each."""
    shares = np.asarray(mixture.classes)
    for null in np.asarray(mixture.states[..., 0]):
        shares = shares[..., None, :] * np.stack([null, 1 - null])
    return shares.sum(axis=-1)


def first_guess(studies: int) -> tuple[np.ndarray, np.ndarray]:
    """The classes' weights and states. Those with at most one real effect come first."""
    alone, everywhere = np.eye(studies), np.ones(studies)
    reversed_share = 0.8 if studies == 2 else 0.3
    # Its weight, where it is real, how often it is down there, and how often strong.
    classes: list[tuple[float, np.ndarray, Any, float]] = [
        (0.8, 0 * everywhere, 0, 0.5),
        *((0.15 / studies, one, 0, 0.5) for one in alone),
        *((0.01, everywhere, 0, strong) for strong in (0.1, 0.9)),
        (0.01, 0.6 * everywhere, 0, 0.5),
        *((0.02 / studies, one + np.roll(one, 1), reversed_share * one, 0.5) for one in alone),
    ]
    states = []
    for _, where, down, strong in classes:
        real, down = 0.002 + 0.95 * where, 0.01 + down
        signs = np.stack([real * (1 - down), real * down], axis=1)
        states.append(np.column_stack([1 - real, np.kron(signs, [1 - strong, strong])]))
    return np.array([weight for weight, *_ in classes]), np.stack(states, axis=1)
