"""Loops that also run inside `jax.shard_map`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

State = TypeVar("State")


def in_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def varying_like(tree: State, others: object) -> State:
    """The same values, marked as differing between the devices that `others` differ between.

    Inside `shard_map` that is part of an array's type. The compiler removes the selection.
    """
    if not in_shard_map():
        return tree
    marker = jnp.stack([jnp.any(leaf) for leaf in jax.tree.leaves(others)]).any()
    return jax.tree.map(lambda leaf: jnp.where(marker, leaf, leaf), tree)


def settled(step: Callable[[State], State], start: State) -> State:
    """`start` with the type that `step` gives it, since a loop's state cannot change type."""
    return varying_like(start, step(start)) if in_shard_map() else start


def repeat(step: Callable[[State], State], start: State, times: int) -> State:
    return lax.fori_loop(0, times, lambda _, state: step(state), settled(step, start))


def unchecked(function: Callable[..., State], *arguments: object) -> State:
    """For other libraries' loops, which `shard_map` would refuse. It passes on no gradient."""
    arguments = lax.stop_gradient(arguments)
    if not in_shard_map():
        return function(*arguments)
    # Traced on values that are the same on every device, its loops' types cannot disagree.
    alike = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), arguments)
    traced, constants = jax.closure_convert(jax.jit(function), *alike)
    return varying_like(traced(*arguments, *constants), arguments)
