"""Printing and progress."""

import contextlib
import errno
import sys
from collections.abc import Iterable, Iterator
from typing import TextIO, TypeVar

from jaxfdr.reporting.text import printable

T = TypeVar("T")


def say(text: str, stream: TextIO) -> None:
    """Print as plain text: names come from files, and must not steer the terminal."""
    safe = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "utf-8"
    with noticing_a_closed_pipe():
        print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def noticing_a_closed_pipe() -> Iterator[None]:
    """Windows reports one as an invalid argument."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL and error.filename is None:
            raise BrokenPipeError from error
        raise


def with_progress(batches: Iterable[tuple[T, float]], doing: str) -> Iterator[T]:
    """Show a bar if someone is watching."""
    if not sys.stderr.isatty():
        yield from (batch for batch, _ in batches)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=1)
        for batch, done in batches:
            yield batch
            bar.update(task, completed=done)
