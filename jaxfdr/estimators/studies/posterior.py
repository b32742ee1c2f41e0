"""Each test's chance of being real in enough studies."""

import jax.numpy as jnp
from jax import Array

from jaxfdr.estimators.studies.bins import MISSING
from jaxfdr.estimators.studies.mixture import Kernels, Mixture, both_ways, by_direction
from jaxfdr.solvers.arithmetic import dot


def chances_of_failing(
    mixture: Mixture, kernels: Kernels, rows: Array, at_least: Array, *, signed: bool
) -> Array:
    """That fewer than `at_least` of the studies that tested a row have an effect.

    With signs there are two rows of answers: for effects that are up, and for those that are down.
    """
    bins, weights = both_ways(rows, signed), jnp.outer(kernels.chances, mixture.classes).ravel()
    null, up, down = (x.reshape(*x.shape[:2], -1) for x in by_direction(mixture, kernels))

    def by_number(counted: Array, others: Array) -> Array:
        """The likelihood with each number of studies in the counted states, for both ways."""
        counted, others = counted.at[:, MISSING].set(0), others.at[:, MISSING].set(1)
        numbers = [jnp.ones((*bins.shape[:2], len(weights)), weights.dtype)]
        for study in range(len(counted)):
            yes, no = counted[study][bins[..., study]], others[study][bins[..., study]]
            same, one_more = [x * no for x in numbers], [x * yes for x in numbers]
            numbers = [same[0], *map(jnp.add, same[1:], one_more), one_more[-1]]
        return jnp.stack([dot(x, weights) for x in numbers])

    if signed:  # what is up in the mirror image is down in the row itself
        ups, downs = by_number(up, null + down), by_number(down, null + up)
        likelihoods = jnp.stack([ups[:, 0] + downs[:, 1], downs[:, 0] + ups[:, 1]], axis=1)
    else:
        likelihoods = by_number(up + down, null)
    too_few = (jnp.arange(len(likelihoods)) < at_least)[:, None, None]
    tiny = jnp.finfo(likelihoods.dtype).tiny
    return (jnp.sum(likelihoods * too_few, axis=0) + tiny) / (likelihoods.sum(axis=0) + tiny)
