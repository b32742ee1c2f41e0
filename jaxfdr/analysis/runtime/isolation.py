"""The JAX settings under which `fit` computes, whatever the caller's are."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.experimental

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # type: ignore[attr-defined]

# Each lasts for one thread. A JAX that lacks one has nothing to undo.
_SETTINGS = {
    "disable_jit": False,
    "no_tracing": False,
    "no_execution": False,
    "transfer_guard_host_to_device": "allow",
    "transfer_guard_device_to_host": "allow",
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "default_matmul_precision": None,
    "debug_nans": False,
    "debug_infs": False,
}


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """float64, and otherwise JAX's defaults."""
    with contextlib.ExitStack() as stack:
        for name, value in _SETTINGS.items():
            if getattr(jax.config, f"jax_{name}", value) not in (value, None):
                stack.enter_context(getattr(jax, name)(value))
        stack.enter_context(enable_x64(True))
        yield


@functools.cache
def device() -> Any:
    """The CPU if there is one: the problem is tiny, and a TPU has no float64."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]
