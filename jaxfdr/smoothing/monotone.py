"""The closest decreasing density, by pooling adjacent violators."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.arithmetic import divide
from jaxfdr.solvers.loops import repeat, varying_like


def decreasing_density(mass: Array, width: Array, needed: Array | None = None) -> Array:
    """Slopes of the least concave majorant of the CDF with these masses on these intervals.

    Unless it is `needed`, the work is skipped and the answer is flat.
    """
    fixed = varying_like(lax.stop_gradient((mass, width)), mass)
    if needed is None:
        block = _blocks(*fixed)
    else:
        block = lax.cond(needed, _blocks, lambda mass, _: jnp.zeros_like(mass, jnp.int32), *fixed)
    block_mass, block_width = jax.ops.segment_sum(jnp.stack([mass, width], 1), block, len(mass)).T
    # An atom at 0 has no width; its slope is as large as can be summed without overflow.
    narrowest = float(jnp.finfo(mass.dtype).tiny) * 1e3
    return divide(block_mass, jnp.maximum(block_width, narrowest * jnp.maximum(block_mass, 1)))[
        block
    ]


def _blocks(mass: Array, width: Array) -> Array:
    """Label each interval with its pooled block."""
    size = len(mass)

    intervals = jnp.stack([mass, width, jnp.ones_like(mass)], axis=1)

    # A block is (mass, width, length). Each step pools the open block with the one below it on
    # the stack or opens the next interval, so 2 * size steps suffice, also under vmap. The stack
    # is written before it is read; the other way round XLA copies it at every step.
    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        stack, current, top, taken = state
        stack = lax.dynamic_update_index_in_dim(stack, current, top, 0)
        below = lax.dynamic_index_in_dim(stack, top - 1, keepdims=False)
        pool = (top > 1) & (current[0] * below[1] >= below[0] * current[1])
        push = ~pool & (taken < size)
        upcoming = lax.dynamic_index_in_dim(intervals, taken, keepdims=False)
        current = jnp.where(pool, below + current, jnp.where(push, upcoming, current))
        pushed, pooled = push.astype(top.dtype), pool.astype(top.dtype)
        return stack, current, top + pushed - pooled, taken + pushed

    one = jnp.int32(1)
    start: tuple[Array, ...] = jnp.zeros((size + 1, 3), mass.dtype), intervals[0], one, one
    stack, _, top, _ = repeat(step, start, 2 * size)
    lengths = jnp.where(jnp.arange(size, dtype=top.dtype) < top, stack[1:, 2], 0).astype(jnp.int32)
    return jnp.repeat(jnp.arange(size, dtype=jnp.int32), lengths, total_repeat_length=size)
