"""Noticing a process that was forked after JAX had started. It has lost JAX's threads."""

import os
import sys
import threading
from pathlib import Path


def check_not_forked() -> None:
    if _is_forked:
        raise RuntimeError(
            "this process was forked after JAX had started, so JAX would hang in it. Start the "
            'workers with multiprocessing.get_context("spawn"), or use threads'
        )


def _has_jax_started() -> bool:
    # Every public way to ask would start it.
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _has_only_python_threads() -> bool:
    tasks = Path("/proc/self/task")
    return tasks.is_dir() and len(list(tasks.iterdir())) <= threading.active_count()


def _note_fork() -> None:
    global _is_forked
    _is_forked = _has_jax_started()


# The fork may have come before this import.
_is_forked = _has_jax_started() and _has_only_python_threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
