"""The JAX functions that `fit` runs: in float64, compiled once, and kept for later processes."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxfdr._fork import check_not_forked
from jaxfdr._pytree import enable_x64
from jaxfdr.host import store
from jaxfdr.host.threads import in_threads, slices
from jaxfdr.solvers.compiler import suits_threads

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

# They compile faster, to code that is hardly slower on small arrays, where threads only wait for
# each other. Later versions of JAX lack the first.
_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_DEFAULT_OPTIONS = _COMPILER_OPTIONS | {
    "xla_cpu_use_fusion_emitters": True,
    "xla_backend_optimization_level": 3,
}
_ONE_AT_A_TIME = threading.Lock()  # for the programs that do not suit threads
_PROCESSOR_FIELDS = "model name", "flags", "Features", "CPU implementer", "CPU part"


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


class Program:
    """A function from NumPy arrays to NumPy arrays. Its keyword arguments are static.

    If it `runs_long`, it gets the compiler's defaults, which take longer to give faster code.
    """

    def __init__(self, function: Callable[..., Any], runs_long: bool = False) -> None:
        self._function = function
        self._options = _DEFAULT_OPTIONS if runs_long else _COMPILER_OPTIONS
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arrays: Any, **options: Any) -> Any:
        return self.start(*arrays, **options)()

    def start(self, *arrays: Any, **options: Any) -> Callable[[], Any]:
        """It runs while the caller goes on. Call the answer to wait for it."""
        leaves, structure = jax.tree.flatten(arrays)
        leaves = [np.asarray(leaf) for leaf in leaves]
        signature = structure, *options.items(), *((leaf.shape, leaf.dtype) for leaf in leaves)
        arrays = jax.tree.unflatten(structure, leaves)
        check_not_forked()
        with own_settings():
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature], answer = self._obtain(signature, arrays, options)
                    return lambda: answer
            return functools.partial(_fetch, self._compiled[signature](*arrays))

    def _obtain(self, signature: Any, arrays: Any, options: dict[str, Any]) -> tuple[Any, Any]:
        """The compiled program and its first answer, which shows that it works."""
        name = self._function.__name__
        target = f"{device()!r} {device().device_kind} {device().client.platform_version}"
        key = f"{self._function.__module__} {name} {signature} {target} {_fingerprint()}"
        if (content := store.load(key)) is not None:
            with contextlib.suppress(Exception):  # JAX has no one error for what it cannot run
                (code, takes, gives), is_safe = pickle.loads(content)
                if b"lapack" in code:
                    _load_lapack()
                compiled = serialize_executable.deserialize_and_load(
                    code, takes, gives, backend=device().client, execution_devices=[device()]
                )
                run = compiled if is_safe else _in_turn(compiled)
                return run, _fetch(run(*arrays))
            # What comes from JAX's own cache serialises without its kernels. A new name misses it.
            name += uuid.uuid4().hex
        compiled = _compile(
            functools.partial(self._function, **options), name, arrays, self._options
        )
        run = compiled if (is_safe := suits_threads(compiled)) else _in_turn(compiled)
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            store.save(key, pickle.dumps((serialize_executable.serialize(compiled), is_safe)))
        return run, _fetch(run(*arrays))


def _in_turn(compiled: Any) -> Callable[..., Any]:
    def run(*arrays: Any) -> Any:
        with _ONE_AT_A_TIME:
            return jax.block_until_ready(compiled(*arrays))

    return run


def in_pieces(function: Callable[..., Any], size: int, *tables: np.ndarray) -> np.ndarray:
    """So many rows at a time, so that no length compiles anew. The answer has a column for each."""

    def run(part: slice) -> np.ndarray:
        padded = (np.resize(x[part], (size, *x.shape[1:])) for x in tables)
        return np.asarray(function(*padded))[..., : part.stop - part.start]

    return np.concatenate(in_threads(run, slices(slice(len(tables[0])), size)), axis=-1)


def _compile(function: Callable[..., Any], name: str, arrays: Any, options: dict[str, Any]) -> Any:
    function.__name__ = name

    @own_settings()
    def compile_it() -> Any:
        with jax.default_device(device()):
            lowered = jax.jit(function).lower(*arrays)
        for unknown in range(len(options)):
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(dict(list(options.items())[unknown:]))
        return lowered.compile()

    with ThreadPoolExecutor(1) as pool:  # a new thread is outside the caller's mesh and traces
        return pool.submit(compile_it).result()


@functools.cache
def _load_lapack() -> None:
    """JAX does so when it lowers a call to it. A stored program would crash without."""
    with jax.default_device(device()):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _fetch(answer: Any) -> Any:
    with own_settings():
        return jax.tree.map(np.asarray, answer)


@functools.cache
def _fingerprint() -> str:
    """All that a compiled program depends on: our code, the libraries, and the processor."""
    code = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        code.update(path.read_bytes())
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__, _optax()
    return f"{code.hexdigest()} {versions} {os.environ.get('XLA_FLAGS')} {_processor()}"


def _optax() -> list[str]:
    """The name of its metadata has its version. Loading optax, or that metadata, would be slow."""
    spec = importlib.util.find_spec("optax")
    site = Path(spec.origin).parents[1] if spec and spec.origin else Path()
    return sorted(path.name for path in site.glob("optax-*-info"))


def _processor() -> str:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:  # then the machine's name stands in for its kind
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    fields = [line for line in first.splitlines() if line.startswith(_PROCESSOR_FIELDS)]
    return f"{platform.machine()} {fields}"
