"""The prior of the effects: several fits, averaged by their penalised likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from jaxfdr.estimators.effects.model import KNOTS, Noise, Prior, Tests, log_likelihoods
from jaxfdr.estimators.effects.nonparametric import fit_nonparametric
from jaxfdr.estimators.effects.parametric import fit_parametric
from jaxfdr.solvers.arithmetic import dot

_PER_PARAMETER = 1.5  # in log-likelihood: a little more than Akaike's 1
_KEPT = 64  # normals, beside the null


class PriorFit(NamedTuple):
    prior: Prior  # its first normal is the null
    evidence: Array  # the penalised log-likelihood of the estimates


def fit_prior(tests: Tests, counts: Array, noise: Noise) -> PriorFit:
    """From cells of like tests, and the number in each."""
    fits = fit_parametric(tests, counts, noise), fit_nonparametric(tests, counts, noise)
    scores = jnp.concatenate([x.log_likelihood - _PER_PARAMETER * x.parameters for x in fits])
    scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
    shares = jax.nn.softmax(scores)
    means, sds, powers = (jnp.concatenate([x.prior[i].ravel() for x in fits]) for i in range(3))
    parts = zip(fits, jnp.split(shares, [len(fits[0].parameters)]), strict=True)
    weights = jnp.vstack(
        [(x.prior.weights * share[:, None, None]).reshape(-1, len(KNOTS)) for x, share in parts]
    )
    prior = _most_used(Prior(means, sds, powers, weights), tests, counts, noise)
    return PriorFit(prior, logsumexp(scores) - dot(counts, jnp.log(tests.se)))


def _most_used(prior: Prior, tests: Tests, counts: Array, noise: Noise) -> Prior:
    """One null for all, and the normals that account for the largest part of any test."""
    is_null = prior.sds == 0
    logs = log_likelihoods(prior, tests, noise) + jnp.log(prior.weights_of(tests))
    use = jnp.max(jax.nn.softmax(logs, axis=1) * (counts[:, None] > 0), axis=0)
    kept = lax.top_k(jnp.where(is_null, -1, use), _KEPT)[1]
    null = jnp.sum(prior.weights * is_null[:, None], axis=0)
    real = prior.weights[kept]
    real *= ((1 - null) / real.sum(axis=0))[None]
    means, sds, powers = (jnp.append(0, x[kept]) for x in prior[:3])
    return Prior(means, sds, powers, jnp.vstack([null, real]))
