"""A way for the command to watch a long run of families."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

# It takes items, each with the share of the work that is then done, and passes the items on.
Watcher = Callable[[Iterable[tuple[Any, float]]], Iterator[Any]]
watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_LONG_RUN = 100


def watched(items: Iterable[T], total: int) -> Iterable[T]:
    watch = watcher.get()
    if watch is None or total < _LONG_RUN:
        return items
    return watch((item, done / total) for done, item in enumerate(items, 1))
