"""Signs that a function draws random numbers which do not come from a JAX key."""

import pickle
import random
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core


def global_random_state() -> tuple[Any, ...]:
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()


def are_alike(first: Any, second: Any) -> bool:
    """Whether two traces of a function, or two parts of them, hold the same numbers."""
    if first is second or isinstance(first, jax.core.Tracer):
        return True
    if isinstance(first, core.ClosedJaxpr | core.Jaxpr):  # one class in JAX 0.12
        return are_alike(_parts(first), _parts(second))
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(are_alike, first, second))
    if isinstance(first, core.Literal):
        return are_alike(np.asarray(first.val), np.asarray(getattr(second, "val", None)))
    if not hasattr(first, "__array__") and not isinstance(first, int | float):
        return True
    if isinstance(first, Array) and jax.dtypes.issubdtype(first.dtype, jax.dtypes.prng_key):
        first, second = map(jax.random.key_data, (first, second))
    return np.asarray(first).tobytes() == np.asarray(second).tobytes()


def _parts(trace: Any) -> list[Any]:
    jaxpr = getattr(trace, "jaxpr", trace)
    steps = ([*step.invars, *step.params.values()] for step in jaxpr.eqns)
    return [*steps, jaxpr.outvars, getattr(trace, "consts", ())]
