"""The flags that say what to write, and writing it: the table, the figure and the report."""

import contextlib
import functools
import hashlib
import io
import itertools
import json
import re
import shlex
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.cli.reading import cells_at
from jaxfdr.cli.terminal import noticing_a_closed_pipe, say, with_progress
from jaxfdr.host.fit_warnings import FitWarning, conflict, refuse_if_stopped
from jaxfdr.host.theorems import ProvedList
from jaxfdr.reporting import layout
from jaxfdr.reporting.layout import Sections, as_text
from jaxfdr.reporting.page import Methods, Page, as_page
from jaxfdr.reporting.text import short
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import EXTENSIONS, check_target, unused_name, write_table

_DPI = 110

_ROWS, _FIRST_COLUMNS = 25, 4
_LONG_NUMBER = re.compile(r"[-+]?(?=[\d.,]{6})\d*(\.\d+|,\d{4,})([eE][-+]?\d+)?")


@dataclass(frozen=True)
class CommonFlags:
    """They check what can be checked before the long read, and before anything is written."""

    file: list[str]
    output: str | None
    sheet: str | None
    plot: Path | None
    report: Path | None
    json: bool
    proved: bool
    only_discoveries: bool
    arguments: list[str]  # as they were typed, from the command's name on
    repeated: list[str]  # flags that take one value, and were given more, each with its last

    def __post_init__(self) -> None:
        if self.only_discoveries and not self.output:
            raise ValueError("--only-discoveries needs a table to write: add -o FILE, or -o -")
        if self.plot:
            check_target(self.plot, (".png", ".svg", ".pdf"))
        if self.report:
            check_target(self.report, (".html",))
        output = None if self.output in (None, "", "-") else Path(str(self.output))
        if output:
            check_target(output, EXTENSIONS)
        for target, source in itertools.product((output, self.plot, self.report), self.sources):
            if target and source != "-" and target.exists() and target.samefile(source):
                raise ValueError("the output would replace the input; give it another name")
        paths = [Path(file).resolve() for file in self.file]
        if twice := [path for path, count in Counter(paths).items() if count > 1]:
            raise ValueError(f"{twice[0].name} is given twice, so its tests would count twice")

    @property
    def sources(self) -> list[str]:
        return self.file

    @property
    def needs_provenance(self) -> bool:
        return self.json or bool(self.report)

    @property
    def warnings(self) -> list[FitWarning]:
        return [
            conflict(
                first=f"An earlier {flag.split()[0]}",
                second=flag,
                reason="It takes one value, and the last was used.",
            )
            for flag in self.repeated
        ]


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
    draw: Callable[[], Any]  # the figure
    fitted: list[str | None]  # the names of the columns
    columns: Callable[[], dict[str, np.ndarray]]  # to add to the table
    ranking: tuple[np.ndarray, ...]  # rates of each row, least first; later ones settle ties
    found: np.ndarray  # the discoveries
    proved: ProvedList | None


def deliver(flags: CommonFlags, table: Table, outcome: Outcome, provenance: Provenance) -> None:
    """The table comes after the other files, since a closed pipe ends the run."""
    refuse_if_stopped(outcome.summary.warnings)
    columns, added, made = functools.cache(outcome.columns), [], []
    proved = outcome.proved
    listed: dict[str, Any] = {"proved": proved.found} if proved else {}
    if flags.plot or flags.report:
        figure = _figure(outcome.draw)
    if flags.plot:
        with atomic(flags.plot) as draft:
            figure.savefig(draft, dpi=_DPI)
        made.append(f"Drew {flags.plot}")
    if flags.report:
        top = top_rows(table, outcome.fitted, columns() | listed, _best(outcome, _ROWS))
        with atomic(flags.report) as draft:
            draft.write_text(_page(flags, outcome, figure, top, provenance), "utf-8")
        made.append(f"Reported in {flags.report}")
    if flags.output:
        if proved:
            names = pl.Series([None, proved.theorem.source.replace(",", "")], dtype=pl.String)
            listed["proved_by"] = names.gather(proved.found.astype(np.uint8))
        only = _best(outcome, int(outcome.found.sum())) if flags.only_discoveries else None
        added = _write(flags.output, table, columns() | listed, only)
        target = "standard output" if flags.output == "-" else flags.output
        target = target if only is None else f"the discoveries to {target}"
        made.insert(0, f"Wrote {target}, adding {', '.join(added)}")
    if flags.json:
        text = json.dumps(outcome.keys | {"added_columns": added} | provenance.as_keys())
    else:
        text = as_text(
            outcome.summary, [*outcome.lines, ". ".join(made)] if made else outcome.lines
        )
    say(text, sys.stderr if flags.output == "-" else sys.stdout)


def _best(outcome: Outcome, most: int) -> np.ndarray:
    """So many rows: the discoveries, and then the others that have a rate."""
    found, rate = outcome.found, outcome.ranking[0]
    rows = np.flatnonzero(found)
    if len(rows) < most:
        others = np.where(found, np.nan, rate)
        limit = np.partition(others, place := min(most, len(others) - 1))[place]
        rows = np.flatnonzero(found | (others <= np.nan_to_num(limit, nan=np.inf)))
    return rows[np.lexsort([x[rows] for x in (*outcome.ranking[::-1], ~found)])[:most]]


def _figure(draw: Callable[[], Any]) -> Any:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = draw()
    plt.close(figure)  # it can still be saved, and pyplot would keep it for ever
    return figure


def _page(
    flags: CommonFlags,
    outcome: Outcome,
    figure: Any,
    top: layout.SummaryTable,
    provenance: Provenance,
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


def top_rows(
    table: Table, fitted: list[str | None], new: dict[str, np.ndarray], rows: np.ndarray
) -> layout.SummaryTable:
    """Their first columns, those that were `fitted`, and the `new`."""
    columns = [i for i, name in enumerate(table.names) if i < _FIRST_COLUMNS or name in fitted]
    lines = [(*(table.names[i] for i in columns), *new)]
    for row, cells in zip(rows.tolist(), cells_at(table, columns, rows), strict=True):
        lines.append((*map(_shortened, cells), *(_rounded(x[row]) for x in new.values())))
    return layout.SummaryTable(len(rows), lambda _: (lines, None))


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
