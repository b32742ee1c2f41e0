"""Frozen dataclasses as pytrees, and jit for functions whose options mix arrays and names."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, dataclass_transform

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")
P = ParamSpec("P")

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # type: ignore[attr-defined]

# These set array sizes or the loop's body, although they are numbers or tuples.
_STATIC_NAMES = {"max_steps", "steps", "cells", "count", "optimizer"}


def static() -> Any:
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


@pytree
class Learned:
    """A callable pytree, such as a network. Its numbers are traced, and all else is static."""

    numbers: dict[int, Any]
    others: tuple[Any, ...] = static()
    structure: Any = static()

    @classmethod
    def of(cls, function: Any) -> "Learned":
        if isinstance(function, Learned):
            return function
        leaves, structure = jax.tree.flatten(function)
        kinds = float | np.floating | np.ndarray | jax.Array
        numbers = {place: x for place, x in enumerate(leaves) if isinstance(x, kinds)}
        others = tuple(None if place in numbers else x for place, x in enumerate(leaves))
        return cls(numbers, others, structure)

    def __call__(self, *arguments: Any) -> Any:
        leaves = [self.numbers.get(*leaf) for leaf in enumerate(self.others)]
        return jax.tree.unflatten(self.structure, leaves)(*arguments)


def _as_array(value: Any) -> Any:
    if callable(value):
        return Learned.of(value)
    # jit would trace a list one element at a time, and does not know data-frame columns.
    is_sequence = isinstance(value, list | tuple) or hasattr(value, "to_numpy")
    return jnp.asarray(value) if is_sequence else value


def _with_automatic_sharding(run: Callable[[Any], T], arrays: Any) -> T:
    """On a mesh with explicit axes, as from `jax.make_mesh`, let the compiler place the inside."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(arrays)]
    placed = [kind for kind in types if kind.sharding.mesh.explicit_axes]
    if not placed:
        return run(arrays)
    data = max(placed, key=lambda kind: kind.size)
    # Results per observation are laid out as the data are; the rest is on every device.
    layout = jax.tree.map(
        lambda leaf: data.sharding.spec if leaf.shape == data.shape else jax.P(),
        jax.eval_shape(run, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arrays)),
    )
    with jax.sharding.use_abstract_mesh(data.sharding.mesh):
        return jax.sharding.auto_axes(run, out_sharding=layout)(arrays)


def jit(function: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit`, with names and flags static: `pi0` may be 0.8 or "smoother"."""
    signature = inspect.signature(function)

    def call(options: tuple[tuple[str, Any], ...], arrays: dict[str, Any]) -> T:
        def run(arrays: dict[str, Any]) -> T:
            return function(**arrays, **dict(options))  # type: ignore[call-arg]

        return _with_automatic_sharding(run, arrays)

    call.__name__ = function.__name__
    compiled = jax.jit(call, static_argnums=0)

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        given = signature.bind(*args, **kwargs).arguments
        options = {
            name: value
            for name, value in given.items()
            if isinstance(value, str | bool | np.bool_) or name in _STATIC_NAMES
        }
        arrays = {name: _as_array(given[name]) for name in given.keys() - options.keys()}
        return compiled(tuple(options.items()), arrays)

    return wrapper
