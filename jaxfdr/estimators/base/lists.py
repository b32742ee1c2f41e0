"""Where a list of discoveries ends, found without sorting the tests."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdr.solvers.counting import histogram
from jaxfdr.solvers.loops import repeat, settled
from jaxfdr.solvers.sorting import as_bits

_HALVINGS = 6  # between two looks at whether the search is over


def stepped_up(scores: Any, level: Any) -> Any:
    """The k least scores, for the largest k at which the k-th is at most k times the level.

    A NaN is never listed. It takes JAX's arrays or NumPy's.
    """
    xp, n = scores.__array_namespace__(), len(scores)
    # A score on the line passes, whichever way it was rounded.
    line = level * (1 + 4 * float(xp.finfo(scores.dtype).eps))
    can_pass = scores <= n * line
    needed = xp.where(can_pass, scores, 0) / xp.where(level > 0, line, 1)
    ranks = xp.arange(n + 1, dtype=np.int32)
    # Most tests can never pass. In one bin, each of their adds would wait for the last.
    rank = xp.where(
        can_pass & (scores >= 0), xp.ceil(needed).astype(np.int32), n + 1 + (ranks[1:] & 15)
    )
    passing = xp.cumsum(histogram(rank, xp.ones_like(rank), n + 17)[: n + 1], dtype=np.int32)
    return rank <= xp.max(xp.where(passing >= ranks, ranks, 0))


@jax.jit
def longest_list(score: Array, excess: Array) -> Array:
    """The tests up to the largest score at which their `excess` adds up to at most 0.

    Scores are not negative, and a NaN is never listed. The running sum may cross 0 many times. So
    the search rules out a list only if it owes more than any list that is still open could pay.
    """
    is_given, never = ~jnp.isnan(score + excess), as_bits(jnp.array(jnp.nan, score.dtype))
    bits = jnp.where(is_given, as_bits(score), never)
    excess = lax.stop_gradient(jnp.where(is_given, excess, 0))

    def owed(end: Array, sign: int = 1) -> Array:
        return jnp.sum(jnp.where(bits < end, jnp.maximum(sign * excess, 0), 0))

    def narrow(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, end, _ = state
        paid = owed(end, -1)
        is_over = owed(end) <= paid

        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = ends[0] + (ends[1] - ends[0]) // 2
            is_open = owed(middle) <= paid
            return jnp.where(is_open, middle, ends[0]), jnp.where(is_open, ends[1], middle)

        last = jnp.max(jnp.where(bits < end, bits, 0))
        low, high = repeat(halve, (jnp.where(owed(low) <= paid, low, first), last), _HALVINGS)
        return low, jnp.where(is_over, end, high), is_over

    first = bits.min()
    start = settled(narrow, (first, never, jnp.bool_(False)))
    return bits < lax.while_loop(lambda state: ~state[2], narrow, start)[1]


@jax.jit
def within_the_count(p: Array, counts: Array, pi0: Array, level: Array) -> Array:
    """The longest list, by p, in which the share of `least_nulls` is within the level."""
    p, counts, pi0 = lax.stop_gradient((p, counts, pi0))
    nulls = pi0 * counts.sum() * p

    def shorten(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.sum(jnp.where(passes(state[0]), counts, 0)), state[0]

    def passes(size: Array) -> Array:
        return least_nulls(nulls, size) <= level * size

    start = settled(shorten, (counts.sum(), jnp.array(jnp.inf, counts.dtype)))
    return passes(lax.while_loop(lambda sizes: sizes[0] < sizes[1], shorten, start)[0])


def least_nulls(expected: Any, tests: Any) -> Any:
    """Storey's count of a list's nulls, less one, and for a list longer by three standard errors.

    A fitted curve is wrong if it finds fewer. That happens where real effects bunch at some p, and
    a falling density lends them to the nulls before it. It takes JAX's arrays or NumPy's.
    """
    xp = expected.__array_namespace__()
    return xp.maximum(expected - 1, 0) / (1 + 3 / xp.sqrt(tests))
