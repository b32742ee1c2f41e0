"""What every command does with its results: write the table, draw the figure, and report."""

import contextlib
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxfdr._atomic import atomic
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.cli.flags import CommonFlags
from jaxfdr.cli.terminal import noticing_a_closed_pipe, say, with_progress
from jaxfdr.reporting.layout import Sections, as_text
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import unused_name, write_table


@contextlib.contextmanager
def as_a_command() -> Iterator[None]:
    """Warnings are left to the summary, and the errors of polars get plain words."""
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        if "os error" in reason:
            raise OSError(reason) from error
        raise ValueError(f"cannot handle this table: {reason}") from error


def save_figure(path: Path, draw: Callable[[], Any]) -> None:
    """Call it before `write`, since a closed pipe ends the run."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = draw()
    plt.close(figure)  # it can still be saved, and pyplot would keep it for ever
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)


def write(target: str, table: Table, new: dict[str, np.ndarray]) -> list[str]:
    """The table with new columns. Return the names that they got."""
    names = [unused_name(name, (old.strip() for old in table.names)) for name in new]
    rows = len(next(iter(new.values())))
    batches = table.batches
    if table.typed_batches and target.lower().endswith(".xlsx"):
        batches = table.typed_batches

    def frames() -> Iterator[pl.DataFrame]:
        done = 0
        for frame in with_progress(batches(range(len(table.names))), "Writing"):
            start, done = done, done + frame.height
            if done > rows:
                break
            yield frame.with_columns(
                pl.Series(name, x[start:done], nan_to_null=True) for name, x in new.items()
            )
        if done != rows:
            raise ValueError("the input changed while it was being read")

    with noticing_a_closed_pipe() if target == "-" else contextlib.nullcontext():
        write_table(target, table.names + names, frames(), table.delimiter)
    return names


def report(
    flags: CommonFlags, summary: Sections, lines: list[str], keys: dict[str, Any], added: list[str]
) -> None:
    """In words, with the command's own `lines`, or as JSON with these `keys`."""
    made = []
    if flags.output:
        target = "standard output" if flags.output == "-" else flags.output
        made.append(f"Wrote {target}, adding {', '.join(added)}")
    if flags.plot:
        made.append(f"Drew {flags.plot}")
    if flags.json:
        text = json.dumps(keys | {"added_columns": added})
    else:
        text = as_text(summary, [*lines, ". ".join(made)] if made else lines)
    say(text, sys.stderr if flags.output == "-" else sys.stdout)
