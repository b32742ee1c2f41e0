"""Drawing a study's replicates in batches. Models that differ only in numbers compile once."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxfdr.simulation.metrics import density_at_nodes
from jaxfdr.simulation.sampling import FROM_THE_KEY, Draw, Model, own_sampler, sample
from jaxfdr.solvers.compiler import suits_threads

_FOR_METHODS = 2**31 - 1  # folded into a replicate's key; `split` and small numbers are the model's
# A CPU is fastest on a batch that stays in its cache. An accelerator wants all that will fit.
_CACHE, _CPU_MEMORY = 2**25, 2**31
_BYTES_PER_TEST, _GRID = 128, 2_000  # about what a fit needs, and its own tables, in tests


class Batch(NamedTuple):
    draws: Draw
    keys: Array  # for a randomised method


def memory_per_device() -> int:
    """The bytes that one batch may take."""
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return limit // 2 if limit else _CPU_MEMORY


def usual_batch(n: int) -> int:
    """In replicates on each device."""
    room = _CACHE if jax.default_backend() == "cpu" else memory_per_device()
    return max(1, room // (_BYTES_PER_TEST * (n + _GRID)))


class Sampler:
    """It vmaps a model that JAX can trace, and draws from any other one sample at a time."""

    def __init__(self, seed: int) -> None:
        self.mesh = Mesh(np.array(jax.devices()), ("replicates",))
        self._seed, self._spread = seed, NamedSharding(self.mesh, PartitionSpec("replicates"))
        self._programs: dict[Any, Any] = {}
        self._suits_threads = functools.cache(suits_threads)
        self._checked: set[Any] = set()

    def batches(self, model: Model, n: int, size: int) -> tuple[Callable[..., Batch], bool]:
        """A function from replicates' numbers to a batch of this size, and if it suits threads."""

        def one(model: Model, number: Any) -> Batch:
            key = jax.random.fold_in(jax.random.fold_in(jax.random.key(self._seed), n), number)
            return Batch(sample(model, key, n), jax.random.fold_in(key, _FOR_METHODS))

        def in_turn(numbers: np.ndarray) -> Batch:
            draws, keys = zip(*(one(model, number) for number in numbers), strict=True)
            stacked = jax.tree.map(lambda *rows: np.stack(rows), *draws)
            return Batch(jax.device_put(stacked, self._spread), jnp.stack(keys))

        numbers, vmapped = np.zeros(size, np.uint32), jax.vmap(one, (None, 0))
        program = self._compiled(("batch", n, size), vmapped, model, numbers, out=self._spread)
        is_safe = program is not None and self._suits_threads(program.func)
        return lambda x: (program or in_turn)(np.resize(x, size).astype(np.uint32)), is_safe

    def truth(self, model: Model) -> np.ndarray:
        """The true f at the nodes."""
        program = self._compiled("truth", density_at_nodes, model)
        return np.asarray(program() if program else density_at_nodes(model))

    def check(self, label: str, model: Model, n: int) -> None:
        """A model must draw by its key, and by that alone.

        JAX runs its Python once, so any other randomness would be the same in every replicate.
        """
        if (kind := _parts(model)[0]) in self._checked or _is_ours(model):
            return
        self._checked.add(kind)
        key, other_key = jax.random.key(0), jax.random.key(1)
        draw, again = (jax.tree.leaves(sample(model, key, n)) for _ in range(2))
        is_repeatable = all(
            np.array_equal(x, y, equal_nan=True) for x, y in zip(draw, again, strict=True)
        )
        is_frozen = False
        if not own_sampler(model):
            signals, others = (np.asarray(model.draw(x, n)) for x in (key, other_key))
            # A constant, or a row of quantiles, is fixed on purpose.
            is_frozen = (
                np.array_equal(signals, others) and len(set(np.sign(np.diff(signals))) - {0}) > 1
            )
        if is_frozen or not is_repeatable:
            raise ValueError(f"model {label!r} does not follow its key. {FROM_THE_KEY}")

    def fingerprint(self, model: Model, n: int) -> list[float]:
        """A few numbers that tell this model from others."""

        def draw(model: Model) -> list[Array]:
            return jax.tree.leaves(sample(model, jax.random.key(0), n))

        program = self._compiled(("fingerprint", n), draw, model)
        columns = (np.asarray(x, float) for x in (program() if program else draw(model)))
        means = (np.nan_to_num(x, posinf=0, neginf=0).mean() for x in columns)
        return list(map(float, (np.mean(model.pi0), *means)))

    def _compiled(
        self, name: Any, function: Callable[..., Any], model: Model, *like: Any, out: Any = None
    ) -> functools.partial[Any] | None:
        """`function(model, ...)`, with the model's numbers traced, or else fixed, or else None."""
        for kind, numbers, rebuild in _parts(model), (id(model), [], lambda _: model):
            if (name, kind) not in self._programs:

                def run(numbers: list[Array], *rest: Any, rebuild: Any = rebuild) -> Any:
                    return function(rebuild(numbers), *rest)

                try:
                    program = jax.jit(run, out_shardings=out).lower(numbers, *like).compile()
                except Exception:  # any fault that is not about tracing will recur without it
                    program = None
                self._programs[name, kind] = program
            if program := self._programs[name, kind]:
                return functools.partial(program, numbers)
        return None


def _parts(model: Model) -> tuple[Any, list[Any], Callable[[list[Array]], Model]]:
    """What it shares with others of its kind, its own numbers, and the way back from those."""
    leaves, structure = jax.tree.flatten(model)
    numbers = {
        place: np.asarray(leaf, float) if isinstance(leaf, int | float | np.integer) else leaf
        for place, leaf in enumerate(leaves)
        if _is_a_number(leaf) and not isinstance(leaf, bool)
    }
    kind = (jax.typeof(numbers[i]) if i in numbers else id(x) for i, x in enumerate(leaves))

    def rebuild(traced: list[Array]) -> Model:
        new = dict(zip(numbers, traced, strict=True))
        return jax.tree.unflatten(structure, [new.get(*leaf) for leaf in enumerate(leaves)])

    return (structure, *kind), list(numbers.values()), rebuild


def _is_a_number(leaf: Any) -> bool:
    is_array = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "fiub"
    return is_array or isinstance(leaf, int | float | Array)


def _is_ours(model: Any) -> bool:
    """Our own follow their keys, and running one step by step would take seconds to compile."""
    is_ours = type(model).__module__.startswith("jaxfdr.")
    return is_ours and (not hasattr(model, "model") or _is_ours(model.model))
