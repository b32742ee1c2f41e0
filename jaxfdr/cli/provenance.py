"""What made a run's results: the version, and each input's SHA-256."""

import hashlib
from typing import Any

import jaxfdr
from jaxfdr.tables.table import Table


class Provenance:
    """Hashing reads each file once more, so it is done only if it `is_needed`."""

    def __init__(self, is_needed: bool) -> None:
        self._is_needed = is_needed
        self.digests: dict[str, str] = {}

    def add(self, table: Table) -> None:
        """While it is open, since standard input is gone after that."""
        for name, path in table.sources.items() if self._is_needed else ():
            with path.open("rb") as file:
                self.digests[name] = hashlib.file_digest(file, "sha256").hexdigest()

    def as_keys(self) -> dict[str, Any]:
        files = [{"name": name, "sha256": digest} for name, digest in self.digests.items()]
        return {"version": jaxfdr.__version__, "input": files}
