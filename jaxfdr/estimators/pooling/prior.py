"""How common each kind of family is, by maximum likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.estimators.pooling import kinds
from jaxfdr.solvers.arithmetic import dot
from jaxfdr.solvers.loops import repeat
from jaxfdr.solvers.newton import mixture_weights

# Made-up families: without any effect, and of all the other kinds together. A small share of weak
# effects is hard to tell from none, and this decides it for none.
_IDLE, _ACTIVE = 5.0, 1.0
_SIZE_CLASSES = 12  # by powers of 2
# A family counts a quarter as much for families of twice or half its size.
_NEARNESS = 0.25 ** abs(np.arange(_SIZE_CLASSES)[:, None] - np.arange(_SIZE_CLASSES))
_MOST_FOR_THE_START = 4096  # families; Newton's method holds several copies of their evidence
_EM_STEPS = 10


def priors_by_size(evidence: Array, tests: Array) -> tuple[Array, Array]:
    """How many families of each kind each size class has seen, and whether the fit converged.

    `evidence` is each family's likelihood under each kind. Families of like size count most, since
    large families often differ from small ones.
    """
    made_up = jnp.asarray(_made_up_families(), evidence.dtype)
    is_used = (tests > 0).astype(tests.dtype)
    some = slice(None, None, -(-len(tests) // _MOST_FOR_THE_START))
    cost = jnp.full_like(made_up, is_used[some].sum() + made_up.sum())
    overall, converged = mixture_weights(evidence[some].T, is_used[some], made_up, cost)

    members = (
        jax.nn.one_hot(_size_class(tests), _SIZE_CLASSES, dtype=tests.dtype) * is_used[:, None]
    )
    nearness = jnp.asarray(_NEARNESS, tests.dtype)

    def em_step(weights: Array) -> Array:
        per_family = members / dot(evidence, weights.T)
        return dot(nearness, weights * dot(per_family.T, evidence)) + made_up[None]

    return repeat(em_step, jnp.tile(overall, (_SIZE_CLASSES, 1)), _EM_STEPS), converged


def from_the_others(by_size: Array, evidence: Array, tests: Array) -> Array:
    """Each family's prior, up to a factor. Left in, a lucky one would vouch for itself."""
    weights = by_size[_size_class(tests)]
    own = weights * evidence
    least = jnp.asarray(_made_up_families(), evidence.dtype)[None]
    return jnp.maximum(weights - own / own.sum(axis=1, keepdims=True), least)


def _size_class(tests: Array) -> Array:
    return jnp.clip(jnp.log2(tests + 0.5), 0, _SIZE_CLASSES - 1).astype(jnp.int32)


def _made_up_families() -> np.ndarray:
    """Many weak effects look like fewer, stronger ones. The smaller share is the safer guess."""
    active = (1 - kinds.fine().shares[1:]) ** 2
    return np.append(_IDLE, _ACTIVE * active / active.sum())
