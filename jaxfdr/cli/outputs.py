"""What a command writes: the table, the figure, the report and the summary."""

import contextlib
import functools
import hashlib
import io
import json
import re
import shlex
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.cli.options import Flags
from jaxfdr.cli.reading import cells_at
from jaxfdr.cli.terminal import noticing_a_closed_pipe, say, with_progress
from jaxfdr.host.fit_warnings import FitWarning, conflict, refuse_if_stopped
from jaxfdr.reporting.page import as_page
from jaxfdr.reporting.report import Report, Rows
from jaxfdr.reporting.summary import as_text
from jaxfdr.reporting.text import short
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import EXTENSIONS, check_target, unused_name, write_table

_DPI = 110

_ROWS, _FIRST_COLUMNS = 25, 4
_LONG_NUMBER = re.compile(r"[-+]?(?=[\d.,]{6})\d*(\.\d+|,\d{4,})([eE][-+]?\d+)?")


class Outcome(NamedTuple):
    """What a command found."""

    report: Report
    table: Table
    lines: list[str]  # the command's own, such as what it read
    notes: list[str]  # those of them that the JSON has
    fitted: list[str | None]  # the names of the columns
    columns: Callable[[], dict[str, np.ndarray]]  # to add to the table
    ranking: tuple[np.ndarray, ...]  # rates of each row, least first; later ones settle ties


@contextlib.contextmanager
def as_a_command(flags: Flags, *other_sources: str | None) -> Iterator[None]:
    """Warnings are left to the summary, and the errors of polars get plain words."""
    _check_targets(flags, [*flags.file, *filter(None, other_sources)])
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        if "os error" in reason:
            raise OSError(reason) from error
        raise ValueError(f"cannot handle this table: {reason}") from error


def _check_targets(flags: Flags, sources: list[str]) -> None:
    """Before the long read, and before anything is written."""
    if flags.only_discoveries and not flags.output:
        raise ValueError("--only-discoveries needs a table to write: add -o FILE, or -o -")
    output = None if flags.output in (None, "", "-") else Path(str(flags.output))
    targets = (
        (flags.plot, (".png", ".svg", ".pdf")),
        (flags.report, (".html",)),
        (output, EXTENSIONS),
    )
    for target, extensions in targets:
        if target:
            check_target(target, extensions)
        if target and target.exists() and any(x != "-" and target.samefile(x) for x in sources):
            raise ValueError("the output would replace the input; give it another name")
    paths = [Path(file).resolve() for file in flags.file]
    if twice := [path for path, count in Counter(paths).items() if count > 1]:
        raise ValueError(f"{twice[0].name} is given twice, so its tests would count twice")


def note_sources(flags: Flags, table: Table) -> None:
    """While it is open, since standard input is gone after that. It reads each file once more."""
    for name, path in table.sources.items() if flags.json or flags.report else ():
        with path.open("rb") as file:
            flags.context.meta["digests"][name] = hashlib.file_digest(file, "sha256").hexdigest()


def repeated_flags(flags: Flags) -> list[FitWarning]:
    reason = "It takes one value, and the last was used."
    return [
        conflict(f"An earlier {x.split()[0]}", x, reason) for x in flags.context.meta["repeated"]
    ]


def deliver(flags: Flags, outcome: Outcome) -> None:
    """The table comes after the other files, since a closed pipe ends the run."""
    report, table = outcome.report, outcome.table
    arguments, digests = flags.context.meta["arguments"], flags.context.meta["digests"]
    refuse_if_stopped(report.warnings)
    columns, added, made = functools.cache(outcome.columns), [], []
    listed: dict[str, Any] = {"proved": report.found} if report.proved else {}
    if flags.plot or flags.report:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        plt.close(figure := report.draw())  # it can still be saved, and pyplot would keep it
    if flags.plot:
        with atomic(flags.plot) as draft:
            figure.savefig(draft, dpi=_DPI)
        made.append(f"Drew {flags.plot}")
    if flags.report:
        top = _top_rows(table, outcome.fitted, columns() | listed, _best(outcome, _ROWS))
        figure.savefig(image := io.BytesIO(), format="png", dpi=_DPI)
        made_by = [
            f"Version: jaxfdr {jaxfdr.__version__}",
            f"Command: {shlex.join(['jaxfdr', *arguments])}",
            *(f"SHA-256 of {name}: {digest}" for name, digest in digests.items()),
        ]
        page = as_page(
            f"jaxfdr {arguments[0]}", report, outcome.lines, image.getvalue(), top, made_by
        )
        with atomic(flags.report) as draft:
            draft.write_text(page, "utf-8")
        made.append(f"Reported in {flags.report}")
    if flags.output:
        if report.proved:
            names = pl.Series(
                [None, report.proved.theorem.source.replace(",", "")], dtype=pl.String
            )
            listed["proved_by"] = names.gather(report.found.astype(np.uint8))
        only = _best(outcome, report.size) if flags.only_discoveries else None
        added = _write(flags.output, table, columns() | listed, only)
        target = "standard output" if flags.output == "-" else flags.output
        target = target if only is None else f"the discoveries to {target}"
        made.insert(0, f"Wrote {target}, adding {', '.join(added)}")
    text = as_text(report, [*outcome.lines, ". ".join(made)] if made else outcome.lines)
    if flags.json:
        own = {
            "notes": [*outcome.notes, *report.assumptions],
            "added_columns": added,
            "version": jaxfdr.__version__,
            "input": [{"name": name, "sha256": digest} for name, digest in digests.items()],
        }
        text = json.dumps(report.keys | own)
    say(text, sys.stderr if flags.output == "-" else sys.stdout)


def _best(outcome: Outcome, most: int) -> np.ndarray:
    """So many rows: the discoveries, and then the others that have a rate."""
    found, rate = outcome.report.found, outcome.ranking[0]
    rows = np.flatnonzero(found)
    if len(rows) < most:
        others = np.where(found, np.nan, rate)
        limit = np.partition(others, place := min(most, len(others) - 1))[place]
        rows = np.flatnonzero(found | (others <= np.nan_to_num(limit, nan=np.inf)))
    return rows[np.lexsort([x[rows] for x in (*outcome.ranking[::-1], ~found)])[:most]]


def _write(
    target: str, table: Table, new: dict[str, np.ndarray], only: np.ndarray | None
) -> list[str]:
    """The table with new columns, or `only` these rows of it. Return the columns' names."""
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

    chosen = frames() if only is None else _rows_of(frames(), only)
    with noticing_a_closed_pipe() if target == "-" else contextlib.nullcontext():
        write_table(target, table.names + names, chosen, table.delimiter)
    return names


def _rows_of(frames: Iterator[pl.DataFrame], rows: np.ndarray) -> Iterator[pl.DataFrame]:
    """In the order given. Only they are held in memory."""
    in_order, parts, start = np.sort(rows), [], 0
    for frame in frames:
        parts.append(frame[in_order[(start <= in_order) & (in_order < start + len(frame))] - start])
        start += len(frame)
    yield pl.concat(parts)[np.searchsorted(in_order, rows)]


def _top_rows(
    table: Table, fitted: list[str | None], new: dict[str, np.ndarray], rows: np.ndarray
) -> Rows:
    """Their first columns, those that were `fitted`, and the `new`."""
    columns = [i for i, name in enumerate(table.names) if i < _FIRST_COLUMNS or name in fitted]
    lines = [(*(table.names[i] for i in columns), *new)]
    for row, cells in zip(rows.tolist(), cells_at(table, columns, rows), strict=True):
        lines.append((*map(_shortened, cells), *(_rounded(x[row]) for x in new.values())))
    return lines


def _shortened(cell: Any) -> str:
    """Whole numbers and short ones stay as typed, since they may be names or positions."""
    text = "" if cell is None else str(cell).strip()
    if not _LONG_NUMBER.fullmatch(text):
        return short(text, 24)
    digits, _, exponent = text.lower().replace(",", ".").partition("e")
    # A p far below the smallest float keeps its own exponent.
    return f"{float(digits):.3g}e{exponent}" if exponent else _rounded(float(digits))


def _rounded(value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    return "" if np.isnan(value) else format(value, ",.0f" if 999 < abs(value) < 1e9 else ".3g")
