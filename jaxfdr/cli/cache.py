"""Keeping compiled programs between runs of the command."""

import os
import stat
from pathlib import Path

import jax


def use_compilation_cache() -> None:
    """The cache holds code that will be run, so it is used only if no one else can write to it."""
    jax.config.update("jax_platforms", "cpu")  # the fit is tiny; starting a GPU would cost more
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxfdr")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
    except (OSError, RuntimeError):
        return
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        return
    if stat.S_ISDIR(status.st_mode):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
