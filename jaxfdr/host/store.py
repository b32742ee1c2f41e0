"""A private folder of compiled programs. Whatever goes wrong with it costs only time.

An entry is code that will be run, so it is read only if no one else could have written it.

It is keyed by jaxfdr's code, the versions of Python and its libraries, and the processor. A damaged
one is replaced. Entries appear whole or not at all, and the least recently used go first.
"""

import contextlib
import hashlib
import os
import shutil
import stat
import time
from pathlib import Path

from jaxfdr._atomic import SCRATCH, atomic

VARIABLE = "JAXFDR_CACHE"
_OFF = "", "0", "off"
_LIMIT = 100 * 2**20
_ENTRY = ".program"
_ABANDONED = 3600  # seconds after which a draft's writer must have died
_DIGEST_SIZE = hashlib.sha256().digest_size


def load(key: str) -> bytes | None:
    """None unless the entry is whole, ours, and was saved under this key."""
    with contextlib.suppress(OSError):
        if path := _path(key):
            flags = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK"))
            with open(path, "rb", opener=lambda name, mode: os.open(name, mode | flags)) as file:
                status = os.fstat(file.fileno())
                if not _is_an_entry(status):
                    return None
                digest, content = file.read(_DIGEST_SIZE), file.read(min(status.st_size, _LIMIT))
            if digest == _digest(key, content):
                with contextlib.suppress(OSError):
                    os.utime(path)  # the least recently used go first
                return content
    return None


def save(key: str, content: bytes) -> None:
    """The entry appears whole or not at all, in place of whatever had its name."""
    with contextlib.suppress(OSError):
        if path := _path(key):
            _prune(path.parent, len(content))
            if os.path.lexists(path) and not _is_an_entry(path.lstat()):
                _remove(path)
            with atomic(path) as draft:
                draft.touch(0o600)
                draft.write_bytes(_digest(key, content) + content)


def _path(key: str) -> Path | None:
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.lower() in _OFF:
        return None
    try:
        base = os.environ.get("XDG_CACHE_HOME", "")
        base = base if Path(base).is_absolute() else "~/.cache"  # as its specification says
        folder = (Path(chosen) if chosen else Path(base, "jaxfdr")).expanduser()
    except RuntimeError:  # no home folder
        return None
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_ours(folder.stat()):
        return None
    return folder / (hashlib.sha256(key.encode()).hexdigest()[:32] + _ENTRY)


def _is_ours(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows keeps a user's folders private itself
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_an_entry(status: os.stat_result) -> bool:
    return stat.S_ISREG(status.st_mode) and _is_ours(status)


def _remove(path: Path) -> None:
    shutil.rmtree(path) if stat.S_ISDIR(path.lstat().st_mode) else path.unlink()


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _prune(folder: Path, total: int) -> None:
    """Only our own kinds of file are touched: the folder may be one that the user chose."""
    with contextlib.suppress(OSError):  # another process may be pruning too
        found = {
            path: path.lstat() for x in (f"*{_ENTRY}", f"{SCRATCH}*") for path in folder.glob(x)
        }
        for path, status in sorted(found.items(), key=lambda pair: -pair[1].st_mtime):
            total += status.st_size * (is_entry := path.suffix == _ENTRY)
            if total > _LIMIT if is_entry else time.time() - status.st_mtime > _ABANDONED:
                _remove(path)
