"""The JAX functions that `fit` runs: in float64, compiled once, and kept for later processes."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxfdr.analysis.runtime import store

# They compile faster, to code that is no slower. A JAX that lacks one compiles without them.
_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
_PROCESSOR_FIELDS = "model name", "flags", "Features", "CPU implementer", "CPU part"


class Program:
    """A function from NumPy arrays to NumPy arrays. Its keyword arguments are static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arrays: Any, **options: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        leaves = [np.asarray(leaf) for leaf in leaves]
        signature = structure, *options.items(), *((leaf.shape, leaf.dtype) for leaf in leaves)
        arrays = jax.tree.unflatten(structure, leaves)
        with _float64():
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature] = self._obtain(signature, arrays, options)
            return jax.tree.map(np.asarray, self._compiled[signature](*arrays))

    def _obtain(self, signature: Any, arrays: Any, options: dict[str, Any]) -> Any:
        device = _device()
        key = f"{self._function.__name__} {signature} {device!r} {_fingerprint()}"
        if (content := store.load(key)) is not None:
            with contextlib.suppress(Exception):  # JAX has no one error for what it cannot load
                code, takes, gives = pickle.loads(content)
                return serialize_executable.deserialize_and_load(
                    code, takes, gives, backend=device.client, execution_devices=[device]
                )
        with jax.disable_jit(False):
            lowered = jax.jit(functools.partial(self._function, **options)).lower(*arrays)
        try:
            compiled = lowered.compile(_COMPILER_OPTIONS)
        except jax.errors.JaxRuntimeError:
            compiled = lowered.compile()
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            store.save(key, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled


@functools.cache
def _device() -> Any:
    """The CPU if there is one: the problem is tiny, and a TPU has no float64."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


@contextlib.contextmanager
def _float64() -> Iterator[None]:
    with jax.enable_x64(True), jax.default_device(_device()):
        yield


@functools.cache
def _fingerprint() -> str:
    """All that a compiled program depends on: our code, the libraries, and the processor."""
    code = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        code.update(path.read_bytes())
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return f"{code.hexdigest()} {versions} {os.environ.get('XLA_FLAGS')} {_processor()}"


def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:  # then the machine's name stands in for its kind
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    fields = [line for line in first.splitlines() if line.startswith(_PROCESSOR_FIELDS)]
    return f"{platform.machine()} {fields}"
