"""Settings for the tests and for the examples in docstrings."""

import gc
import os
from importlib.metadata import version
from pathlib import Path

if not os.environ.get("TEST_ON_DEVICE"):
    os.environ["JAX_PLATFORMS"] = "cpu"
# The tests' time goes into compiling small programs, not into running them.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):  # it halves that time; later versions abort on it
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
os.environ["MPLBACKEND"] = "agg"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # source lines slow the lowering
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would spin against the other workers

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
import pytest
from hypothesis import Phase, settings

import jaxfdr

gc.set_threshold(50_000, 20, 100)  # tracing makes millions of small objects
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# Shrinking a failing example would refit it for minutes.
_PHASES = Phase.explicit, Phase.generate
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, phases=_PHASES
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, np=np, optax=optax, jaxfdr=jaxfdr)


@pytest.fixture(autouse=True)
def _no_figures_left_open():
    yield
    plt.close("all")


@pytest.fixture
def optimised():
    """For the few tests whose time goes into running their programs."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """Shared by this run's workers and child processes, so that each program compiles once."""
    base = tmp_path_factory.getbasetemp()
    os.environ.pop("JAXFDR_CACHE", None)
    os.environ["XDG_CACHE_HOME"] = str(base.parent if "PYTEST_XDIST_WORKER" in os.environ else base)


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Each compiled kernel takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
