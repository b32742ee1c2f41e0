"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

SCRATCH = ".jaxfdr-"  # how the name of a draft's folder begins


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path in a scratch folder. It replaces `path` only once it is whole and on disk."""
    name, path = path.name, path.resolve()
    folder = path.with_name(f"{SCRATCH}{uuid.uuid4().hex}")
    try:
        # On Windows a folder that is made private, as by tempfile, passes that on to its files
        # for good. chmod changes nothing there, and elsewhere only the folder.
        folder.mkdir()
        with contextlib.suppress(OSError):
            folder.chmod(folder.stat().st_mode & ~(stat.S_IRWXG | stat.S_IRWXO))
        draft = folder / name
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
