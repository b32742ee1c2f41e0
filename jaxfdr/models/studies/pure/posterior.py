"""Each test's chance of being real in enough studies, and a count of the nulls that are like it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.neighbours import Neighbours, count_neighbours
from jaxfdr.models.studies.pure.bins import BINS, MISSING, mirrored
from jaxfdr.models.studies.pure.mixture import Kernels, PatternMixture, both_ways, by_direction
from jaxfdr.solvers.arithmetic import divide, dot


class _Claim(NamedTuple):
    """That an effect is up, or without signs that it is real.

    The tables give the chance of a bin and such an effect. Their axes are study, bin and class.
    Here a class includes a value of the shared factor, and whether the class is mirrored.
    """

    true: Array
    false: Array
    null: Array
    weights: Array  # of the classes

    @classmethod
    def of(cls, mixture: PatternMixture, kernels: Kernels, signed: bool) -> "_Claim":
        null, up, down = (x.reshape(*x.shape[:2], -1) for x in by_direction(mixture, kernels))
        weights = jnp.outer(kernels.chances, mixture.classes).ravel()
        if signed:  # what is down in the mirror image is up in the row itself
            mirror = mirrored(jnp.arange(MISSING + 1), signed)
            pairs = (null, null), (up, down), (down, up)
            null, up, down = (jnp.dstack([x, y[:, mirror]]) for x, y in pairs)
            true, false, weights = up, null + down, jnp.tile(weights, 2)
        else:
            true, false = up + down, null
        return cls(true.at[:, MISSING].set(0), false.at[:, MISSING].set(1), null, weights)

    def by_number(self, rows: Array) -> Array:
        """Each row's likelihood in each class, with the claim true in each number of studies."""
        numbers = [jnp.ones((len(rows), len(self.weights)), self.weights.dtype)]
        for true, false, bins in zip(self.true, self.false, rows.T, strict=True):
            same, one_more = [x * false[bins] for x in numbers], [x * true[bins] for x in numbers]
            numbers = [same[0], *map(jnp.add, same[1:], one_more), one_more[-1]]
        return jnp.stack(numbers)


def log_odds_of_failing(
    mixture: PatternMixture, kernels: Kernels, rows: Array, at_least: Array, *, signed: bool
) -> Array:
    """That fewer than `at_least` of the studies that tested a row have an effect.

    With signs there are two rows of answers: for effects that are up, and for those that are down.
    """
    claim, ways = _Claim.of(mixture, kernels, signed), both_ways(rows, signed)
    likelihoods = dot(claim.by_number(ways.reshape(-1, rows.shape[1])), claim.weights)
    log_odds = _log_ratio(*_split(likelihoods, at_least)).reshape(len(ways), -1)
    return jnp.where(jnp.sum(rows != MISSING, axis=1)[None] < at_least, jnp.inf, log_odds)


def chances_real(mixture: PatternMixture, kernels: Kernels, rows: Array, *, signed: bool) -> Array:
    """By study: that the effect is real there, with either sign. NaN if it lacks the row."""
    claim, studies = _Claim.of(mixture, kernels, signed), jnp.arange(rows.shape[1])[None]
    either = (claim.true + claim.false)[studies, rows]
    classes = either.prod(axis=1) * claim.weights[None]
    classes /= classes.sum(axis=1, keepdims=True) + jnp.finfo(classes.dtype).tiny
    null = jnp.sum(classes[:, None] * divide(claim.null[studies, rows], either), axis=2)
    return jnp.where(rows == MISSING, jnp.nan, jnp.clip(1 - null, 0, 1)).T


def null_neighbours(
    mixture: PatternMixture,
    kernels: Kernels,
    rows: Array,
    counts: Array,
    study: Array,
    window: Array,
    at_least: Array,
    *,
    signed: bool,
) -> Neighbours:
    """The `rows` are null in this `study`, going by their bins there, which are in the `window`.

    A false claim has a null among its `at_least` strongest studies. If it has several, they share
    it, so that the counts of all studies add up. The model only says how it is shared, and how the
    studies' noise is correlated.
    """
    claim, strength = _Claim.of(mixture, kernels, signed), jnp.asarray(_strengths(signed))
    others, places = rows.at[:, study].set(MISSING), np.argsort(-_strengths(signed))[:-1]
    true, false, null = (x[study, places].T * claim.weights[:, None] for x in claim[:3])
    likelihoods = claim.by_number(others)
    if_false, if_true = _split(likelihoods, at_least), _split(likelihoods, at_least - 1)
    odds = [dot(x, false) + dot(y, true) for x, y in zip(if_false, if_true, strict=True)]

    order = jnp.argsort(-strength[others], axis=1)
    is_strong = jnp.argsort(order, axis=1) < at_least - 1
    strong, weak = (claim.by_number(jnp.where(x, others, MISSING)) for x in (is_strong, ~is_strong))
    lacking = at_least - jnp.arange(len(strong))
    is_shared = (jnp.arange(len(weak))[None] < lacking[:, None]).astype(weak.dtype)
    shares = is_shared / jnp.maximum(lacking, 1)[:, None]
    own = jnp.einsum("ab,ark,brk->rk", shares, strong, weak, precision="highest")
    in_window = dot(likelihoods.sum(axis=0), dot(null, window[places].astype(null.dtype)))
    to_beat = jnp.where(is_strong, -BINS - 1, strength[others]).max(axis=1, keepdims=True)
    chances = dot(own, null) * (strength[None, places] >= to_beat)
    tiny = jnp.finfo(chances.dtype).tiny
    return count_neighbours(_log_ratio(*odds), chances / (in_window[:, None] + tiny), counts)


def _strengths(signed: bool) -> np.ndarray:
    """Of each bin, as evidence for the claim. A missing value is the weakest."""
    sizes = np.arange(BINS, 0, -1)
    return np.r_[-sizes if signed else sizes, sizes if signed else -sizes, -BINS - 1]


def _split(by_number: Array, at_least: Array) -> tuple[Array, Array]:
    """The sum over too few studies, and over enough."""
    too_few = (jnp.arange(len(by_number)) < at_least).reshape(-1, *[1] * (by_number.ndim - 1))
    return jnp.sum(by_number * too_few, axis=0), jnp.sum(by_number * ~too_few, axis=0)


def _log_ratio(fails: Array, holds: Array) -> Array:
    tiny = jnp.finfo(fails.dtype).tiny
    return jnp.log(fails + tiny) - jnp.log(holds + tiny)
