"""What every command does with its results: write the table, draw the figure, and report."""

import contextlib
import functools
import io
import json
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.cli.flags import CommonFlags
from jaxfdr.cli.provenance import Provenance
from jaxfdr.cli.terminal import noticing_a_closed_pipe, say, with_progress
from jaxfdr.cli.top_rows import top_rows
from jaxfdr.reporting import layout
from jaxfdr.reporting.figure import AnyRecord, draw
from jaxfdr.reporting.layout import Sections, as_text
from jaxfdr.reporting.methods import Methods
from jaxfdr.reporting.page import Page, as_page
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import unused_name, write_table

_DPI = 110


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


class Outcome(NamedTuple):
    """What a command found."""

    summary: Sections
    lines: list[str]  # the command's own, such as what it read
    keys: dict[str, Any]
    methods: Methods
    record: AnyRecord
    fitted: list[str | None]  # the names of the columns
    columns: Callable[[], dict[str, np.ndarray]]  # to add to the table
    rate: np.ndarray  # of each row; the least is the strongest


def deliver(flags: CommonFlags, table: Table, outcome: Outcome, provenance: Provenance) -> None:
    """The table comes after the other files, since a closed pipe ends the run."""
    columns, added, made = functools.cache(outcome.columns), [], []
    if flags.plot or flags.report:
        figure = _figure(outcome.record)
    if flags.plot:
        with atomic(flags.plot) as draft:
            figure.savefig(draft, dpi=_DPI)
        made.append(f"Drew {flags.plot}")
    if flags.report:
        top = top_rows(table, outcome.fitted, columns(), outcome.rate)
        with atomic(flags.report) as draft:
            draft.write_text(_page(flags, outcome, figure, top, provenance), "utf-8")
        made.append(f"Reported in {flags.report}")
    if flags.output:
        added = _write(flags.output, table, columns())
        target = "standard output" if flags.output == "-" else flags.output
        made.insert(0, f"Wrote {target}, adding {', '.join(added)}")
    if flags.json:
        text = json.dumps(outcome.keys | {"added_columns": added} | provenance.as_keys())
    else:
        text = as_text(outcome.summary, [*outcome.lines, *[". ".join(made)] * bool(made)])
    say(text, sys.stderr if flags.output == "-" else sys.stdout)


def _figure(record: AnyRecord) -> Any:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = draw(record)
    plt.close(figure)  # it can still be saved, and pyplot would keep it for ever
    return figure


def _page(
    flags: CommonFlags, outcome: Outcome, figure: Any, top: layout.Table, provenance: Provenance
) -> str:
    figure.savefig(image := io.BytesIO(), format="png", dpi=_DPI)
    made_by = [
        f"Version: jaxfdr {jaxfdr.__version__}",
        f"Command: {shlex.join(['jaxfdr', *flags.arguments])}",
        *(f"SHA-256 of {name}: {digest}" for name, digest in provenance.digests.items()),
    ]
    title = f"jaxfdr {flags.arguments[0]}"
    parts = outcome.summary, outcome.lines, image.getvalue(), top, outcome.methods
    return as_page(Page(title, *parts, made_by))


def _write(target: str, table: Table, new: dict[str, np.ndarray]) -> list[str]:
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
