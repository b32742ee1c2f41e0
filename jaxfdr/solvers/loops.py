"""Loops and branches that also suit `jax.vmap` and `jax.shard_map`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdr.solvers.compiler import after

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


def blocks(tables: Sequence[Array], size: int, mode: str = "constant") -> list[Array]:
    """Each table's rows in blocks, along a new first axis. `mode` says how the last is padded."""
    size = min(len(tables[0]), size)
    padded = (jnp.pad(x, [(0, -len(x) % size), *[(0, 0)] * (x.ndim - 1)], mode) for x in tables)
    return [x.reshape(-1, size, *x.shape[1:]) for x in padded]


def in_blocks(function: Callable[..., State], tables: Sequence[Array], size: int) -> State:
    """`function(*tables)`, which answers row by row. So many rows at a time bound its memory."""
    answers = lax.map(lambda block: function(*block), blocks(tables, size, "edge"))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(tables[0])], answers)


@jax.custom_batching.custom_vmap
def in_any_row(flag: Array) -> Array:
    """Under `vmap` it is one answer for all rows, so that a `cond` on it can skip its work."""
    return flag


in_any_row.def_vmap(lambda rows, is_batched, flags: (in_any_row(flags.any()), False))


def only_if(
    needed: Array, function: Callable[..., State], *arguments: Array, groups: int = 20
) -> State:
    """`function(*arguments)` if it is `needed`, and otherwise zeros. It passes on no gradient.

    Under `vmap` a `cond` would run for every row. Here the rows that need it are gathered, and run
    in at most so many `groups`.
    """
    shapes = jax.eval_shape(function, *arguments)

    def zeros(like: object, *rows: int) -> State:
        empty = jax.tree.map(lambda leaf: jnp.zeros((*rows, *leaf.shape), leaf.dtype), shapes)
        return varying_like(empty, like)

    @jax.custom_batching.custom_vmap
    def run(needed: Array, *arguments: Array) -> State:
        return lax.cond(needed, function, lambda *arguments: zeros(arguments), *arguments)

    @run.def_vmap
    def run_rows(rows: int, is_batched: list[bool], needed: Array, *arguments: Array) -> Any:
        needed, size = jnp.broadcast_to(needed, rows), -(-rows // groups)
        chosen = jnp.nonzero(needed, size=-(-rows // size) * size, fill_value=rows)[0]

        def run_group(group: Array, answers: State) -> State:
            these = lax.dynamic_slice_in_dim(chosen, group * size, size)

            def one_row(row: Array) -> State:
                pairs = zip(arguments, is_batched[1:], strict=True)
                return function(
                    *(jnp.take(x, row, 0, mode="clip") if has_rows else x for x, has_rows in pairs)
                )

            found = jax.vmap(one_row)(these)
            return jax.tree.map(
                lambda old, new: old.at[these].set(new, mode="drop"), answers, found
            )

        start = jax.tree.map(lambda x: after(x, chosen), zeros((needed, arguments), rows))
        answers = lax.fori_loop(0, -(-needed.sum(dtype=jnp.int32) // size), run_group, start)
        return answers, jax.tree.map(lambda _: True, shapes)

    return run(needed, *lax.stop_gradient(arguments))


def unchecked(function: Callable[..., State], *arguments: object) -> State:
    """For other libraries' loops, which `shard_map` would refuse. It passes on no gradient."""
    arguments = lax.stop_gradient(arguments)
    if not in_shard_map():
        return function(*arguments)
    # Traced on values that are the same on every device, its loops' types cannot disagree.
    alike = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), arguments)
    traced, constants = jax.closure_convert(jax.jit(function), *alike)
    return varying_like(traced(*arguments, *constants), arguments)
