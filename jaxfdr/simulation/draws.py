"""Drawing a study's replicates. Each one's key depends on the seed, its size and its number."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdr.simulation.sampling import FROM_THE_KEY, Draw, Model, sample


class Sampler:
    """Batches of replicates: vmapped if JAX can trace the model, or else one at a time."""

    def __init__(self, model: Model, seed: int, n: int, batch: int, sharding: Any) -> None:
        self._model, self._seed, self._n, self._batch = model, seed, n, batch
        self._sharding = sharding
        self._vmapped = jax.jit(
            lambda first: jax.vmap(self._draw)(first + jnp.arange(batch)), out_shardings=sharding
        )

    def __call__(self, first: int) -> Draw:
        try:
            self._vmapped.trace(first)
        except Exception:  # any fault that is not about tracing will recur below
            draws = map(self._draw, range(first, first + self._batch))
            return jax.device_put(
                jax.tree.map(lambda *rows: np.stack(rows), *draws), self._sharding
            )
        return self._vmapped(first)

    def _draw(self, number: int | Array) -> Draw:
        key = jax.random.fold_in(jax.random.key(self._seed), self._n)
        return sample(self._model, jax.random.fold_in(key, number), self._n)


def fingerprint(label: str, model: Model, n: int) -> list[float]:
    """A few numbers that tell this model from others. It must draw by its key, and by that alone.

    JAX runs a model's Python once, so any other randomness would be the same in every replicate.
    """
    key, other_key = jax.random.key(0), jax.random.key(1)
    draw, again = (jax.tree.leaves(sample(model, key, n)) for _ in range(2))
    is_repeatable = all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(draw, again, strict=True)
    )
    is_frozen = False
    if not hasattr(model, "sample_with_covariates"):
        signals, others = (np.asarray(model.draw(x, n)) for x in (key, other_key))
        # A constant, or a row of quantiles, is fixed on purpose.
        is_frozen = (
            np.array_equal(signals, others) and len(set(np.sign(np.diff(signals))) - {0}) > 1
        )
    if is_frozen or not is_repeatable:
        raise ValueError(f"model {label!r} does not follow its key. {FROM_THE_KEY}")
    return [
        float(model.pi0),
        *(float(np.mean(np.nan_to_num(np.asarray(x, float), posinf=0, neginf=0))) for x in draw),
    ]
