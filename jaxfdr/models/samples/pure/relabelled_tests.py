"""Relabellings that hold no effects.

A feature's t compares its coordinate along the tested term with its residuals. A direction among
the residuals, the same for all features, stands in for that term (compare Langsrud, 2005). It keeps
the correlation between features, and exists where no permutation is exact.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdr._pytree import jit
from jaxfdr.models.samples.pure.moderated_tests import (
    Block,
    LinearModel,
    ModeratedTests,
    moderated_tests,
)
from jaxfdr.solvers.arithmetic import divide, dot

RELABELLINGS, _JITTER = 200, 0.3
_DF_NODES, _W_NODES, _LAST_W = 64, 128, 12.0


@jit
def relabelled_tests(
    data: ArrayLike,
    tested: ArrayLike,
    adjust: ArrayLike | None = None,
    *,
    key: Array,
    count: int = RELABELLINGS,
    labels: ArrayLike | None = None,
    depths: ArrayLike | None = None,
    tests: ModeratedTests | None = None,
) -> Array:
    """The p-values of `moderated_tests` where nothing is real: a float32 row for each relabelling.

    The arguments are the same. If you have those `tests` already, passing them saves time.

    >>> data, treated = jax.random.normal(jax.random.key(0), (500, 8)), jnp.arange(8) < 4
    >>> jaxfdr.relabelled_tests(data, treated, key=jax.random.key(1)).shape
    (200, 500)
    """
    tests = tests or moderated_tests(data, tested, adjust, labels=labels, depths=depths)
    model = LinearModel.of(data, tested, adjust, labels, depths)
    directions = random_directions(model, key, count)

    def p_values(block: Block, own: tuple[Array, Array]) -> Array:
        """The direction is one more term, so its test has one df less."""
        df, variance = own
        along = dot(block.fit.solve(block.logs)[1], directions) ** 2
        if block.fit is not model.shared:
            along = divide(along, block.fit.unexplained(directions))
        share = jnp.asarray(along / (df * variance)[:, None], jnp.float32)
        return _p_of_share(share, jnp.asarray(df - 1, jnp.float32)).T

    return model.in_blocks(p_values, (tests.df, tests.variance), count)


def random_directions(model: LinearModel, key: Array, count: int) -> Array:
    """Columns of unit length among the residuals.

    The test of a small group rests on a few samples, and has their skew and heavy tails. So each
    direction is the tested term itself, shuffled. A little noise keeps them from repeating.
    """
    (first, second), fit = jax.random.split(key), model.shared
    shuffled = jnp.tile(dot(fit.inverse[0, -1], fit.terms[0]), (count, 1))
    shuffled = jax.random.permutation(first, shuffled, axis=1, independent=True)
    noise = _JITTER * jax.random.normal(second, shuffled.shape, shuffled.dtype)
    directions = fit.solve(shuffled * (1 + noise))[1].T
    return divide(directions, jnp.linalg.norm(directions, axis=0, keepdims=True))


def _p_of_share(share: Array, df: Array) -> Array:
    """From t² / (df + t²), to 0.1%. The exact function would take most of the time.

    On the scale of w, t is nearly normal at any df, so a small table holds what is left.
    """
    df, table = jnp.maximum(df, 1), jnp.asarray(_excess_log_p(), share.dtype)
    row, part = _between(df**-0.5, _DF_NODES)
    table = table[row] + part[:, None] * (table[row + 1] - table[row])
    w = jnp.sqrt(-df[:, None] * jnp.log1p(-share.clip(0, 1)))
    node, part = _between(w / _LAST_W, _W_NODES)
    low, high = (jnp.take_along_axis(table, node + x, 1, mode="promise_in_bounds") for x in (0, 1))
    return jnp.exp(low + part * (high - low) - w**2 / 2)


def _between(x: Array, nodes: int) -> tuple[Array, Array]:
    place = x.clip(0, 1) * (nodes - 1)
    node = jnp.clip(place.astype(jnp.int32), 0, nodes - 2)
    return node, place - node


@functools.cache
def _excess_log_p() -> np.ndarray:
    from scipy.special import betainc  # slow to load, and needed only to compile

    df, w = np.linspace(1e-4, 1, _DF_NODES)[:, None] ** -2, np.linspace(0, _LAST_W, _W_NODES)
    return np.log(betainc(df / 2, 0.5, np.exp(-(w**2) / df))) + w**2 / 2
