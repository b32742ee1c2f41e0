"""One run of `jaxfdr fit`: read a column and what goes with it, fit it, and report."""

import contextvars
import functools
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr.cli.directions import DirectionWatch
from jaxfdr.cli.outputs import CommonFlags, Outcome, Provenance, as_a_command, deliver
from jaxfdr.cli.reading import (
    FamilyColumns,
    NumberColumns,
    Tested,
    as_tested,
    find_tested,
    gap_in,
    label_watch,
    naming_the_cell,
    table_warnings,
    top_of,
)
from jaxfdr.cli.terminal import with_progress
from jaxfdr.host.fit_warnings import FitWarning, refuse_if_stopped, with_followable_advice
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import watcher
from jaxfdr.host.values import as_known_labels
from jaxfdr.models.covariates.screening import is_well_known
from jaxfdr.models.fit.result import Result, add_warnings, report_of
from jaxfdr.models.plain.report import Choices
from jaxfdr.models.plain.scores import Scores, check_provable
from jaxfdr.models.plain.support_line import under_the_line
from jaxfdr.reporting.directions import Directions
from jaxfdr.tables.columns import find_named
from jaxfdr.tables.numbers import numbers_or_labels, roughly
from jaxfdr.tables.read import open_table, open_tables
from jaxfdr.tables.table import Table

_CELLS_AT_ONCE = 2**24  # a larger table is read again for each group of columns


@dataclass(frozen=True)
class FitFlags(CommonFlags):
    """Those of `jaxfdr fit`."""

    column: str | None
    statistic: str | None
    method: str
    pi0: str
    by: list[str] | None
    n_tests: int | None
    null: str
    known: str | None
    floor: float | None
    fdr: float
    support_line: float | None
    covariate: list[str] | None
    permuted: str | None
    pool: bool
    complete: bool
    independent: bool
    together: bool

    def __post_init__(self) -> None:
        check_level("--fdr", self.fdr)
        check_level("--support-line", self.support_line or 0)
        Statistic(self.statistic or "p")
        super().__post_init__()
        if self.pool and not self.by:
            raise ValueError("--pool needs families: name their column with --by")
        if self.proved:
            check_provable(bool(self.known), bool(self.permuted), self.null == "empirical")
        if self.permuted in self.file:
            raise ValueError("--permuted needs a table of its own, with a column per relabelling")

    @property
    def sources(self) -> list[str]:
        return [*self.file, self.permuted] if self.permuted else self.file

    @property
    def pi0_setting(self) -> float | str:
        try:
            return float(self.pi0)
        except ValueError:
            return self.pi0


class Inputs(NamedTuple):
    """All that is held of the table."""

    tested: Tested
    by: np.ndarray | None
    known: np.ndarray | None
    covariates: dict[str, pl.Series]
    warnings: list[FitWarning]
    directions: Directions | None


def read_inputs(table: Table, flags: FitFlags) -> Inputs:
    known = None if flags.known is None else find_named(table.names, flags.known)
    by = FamilyColumns(table, flags.by)
    column = find_tested(table, flags.column, flags.statistic)
    numbers = NumberColumns(table, (i for i in (column, known) if i is not None))
    covariates: dict[int, list[pl.Series]] = {
        find_named(table.names, name): [] for name in flags.covariate or ()
    }
    if column in covariates:
        raise ValueError(f"--covariate {table.names[column]} is the column that is fitted")
    watch = label_watch(table, {*numbers.parsers, *covariates}, by, flags.together)
    signs = DirectionWatch(table, column)
    wanted = [*numbers.parsers, *covariates, *watch.columns, *by.columns, *signs.columns]
    for frame in with_progress(table.batches(wanted), "Reading"):
        for reader in numbers, watch, by, signs:
            reader.add(frame)
        for i, kept in covariates.items():
            kept.append(numbers_or_labels(frame[str(i)]))
    tested, status = as_tested(table, numbers, column, flags.statistic), None
    if known is not None:
        with naming_the_cell(table, known):
            status = as_known_labels(numbers.whole(known), tested.values.shape)
    found = watch.warnings(Statistic(tested.statistic).to_p(tested.values[watch.rows]))
    knows_n_tests = flags.n_tests is not None or flags.complete
    found += table_warnings(table, column, knows_n_tests)
    unused = (x for i, x in enumerate(table.names) if i not in (column, known, *by.columns))
    if not covariates and (suggested := next(filter(is_well_known, unused), None)):
        table.notes.append(f"Adding --covariate {shlex.quote(suggested)} may find more.")
    directions = signs.directions(tested.values if tested.statistic == "z" else None)
    if directions and directions.is_size and not knows_n_tests:
        found += gap_in(directions.estimates, directions.label, tested.values)
    refuse_if_stopped(with_followable_advice(found, ["--n-tests"] * flags.pool))
    families = by.labels(may_be_tiny=flags.pool)
    return Inputs(tested, families, status, _joined(covariates, table), found, directions)


def _joined(covariates: dict[int, list[pl.Series]], table: Table) -> dict[str, pl.Series]:
    """A column is labels if any of its batches is."""
    joined: dict[str, pl.Series] = {}
    for i, parts in covariates.items():
        if len({part.dtype for part in parts}) > 1:
            parts = [frame[str(i)].cast(pl.String) for frame, _ in table.batches([i])]
        name = table.names[i].strip()
        joined[name if name and name not in joined else f"column {i + 1}"] = pl.concat(parts)
    return joined


def read_permuted(
    file: str, results: Table, rows: int, factor: float, provenance: Provenance
) -> Iterator[np.ndarray]:
    """Each relabelling in turn. `factor` undoes the multiplier of the results' column."""
    try:
        with open_table(file) as table:
            provenance.add(table)
            columns, labels, numbered = _kinds_of_column(table)
            _check_order(table, labels, results)
            width = max(_CELLS_AT_ONCE // rows, 1)
            for start in range(0, len(columns), width):
                for values in _read(table, columns[start : start + width]):
                    _check_length(len(values) - numbered, len(columns), rows)
                    yield factor * values[numbered:]
            if not columns:
                raise ValueError("it has no column of numbers")
    except ValueError as error:
        raise ValueError(f"--permuted {file}: {error}") from None


def _kinds_of_column(table: Table) -> tuple[list[int], list[int], int]:
    """The relabellings, the columns that name the tests, and 1 if the header is 1, 2, 3, ..."""
    top = top_of(table, range(len(table.names)))
    if not top.height:
        raise ValueError("it has no rows")
    columns, labels, first_row = [], [], []
    for index in range(len(table.names)):
        values = roughly(top[str(index)])
        given = values[~np.isnan(values)]
        is_text = len(given) and np.isinf(given).mean() > 0.5
        is_id = len(given) > 20 and (given == given.round()).all() and len(set(given)) > 20
        if is_text or is_id:
            labels.append(index)
        elif len(given):
            columns.append(index)
            first_row.append(values[0])
    numbered = not table.has_header and len(columns) > 2 and (np.diff(first_row) == 1).all()
    return columns, labels, int(numbered)


def _check_order(table: Table, labels: list[int], results: Table) -> None:
    """A column of names that both tables have must agree."""
    for index in labels if table.has_header and results.has_header else ():
        name = table.names[index]
        if name.strip() and name in results.names:
            ours, theirs = _text(table, index), _text(results, results.names.index(name))
            if len(ours) == len(theirs) and (differs := ours.ne_missing(theirs)).any():
                row = differs.arg_true()[0]
                raise ValueError(
                    f"{table.locate(row)} has {name} {ours[row]!r}, where the results have "
                    f"{theirs[row]!r}. The tests must be in the same order"
                )


def _text(table: Table, column: int) -> pl.Series:
    parts = [frame.to_series().cast(pl.String) for frame, _ in table.batches([column])]
    return pl.concat(parts).str.strip_chars()


def _read(table: Table, columns: list[int]) -> Iterator[np.ndarray]:
    numbers = NumberColumns(table, columns)
    for frame in with_progress(table.batches(columns), "Reading the permutations"):
        numbers.add(frame)
    return map(numbers.whole, columns)


def _check_length(found: int, columns: int, rows: int) -> None:
    if found != rows:
        hint = "It looks transposed: it" if abs(columns - rows) <= 1 else "It"
        raise ValueError(
            f"it has {found:,} rows, and the results have {rows:,}. "
            f"{hint} needs a row per test, and a column per relabelling"
        )


def run(flags: FitFlags) -> None:
    provenance = Provenance(flags.needs_provenance)
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.column) as table:
        provenance.add(table)
        inputs = read_inputs(table, flags)
        result = contextvars.copy_context().run(_fit, inputs, flags, table, provenance)
        deliver(flags, table, _outcome(result, inputs, flags, table.notes), provenance)


def _outcome(result: Result, inputs: Inputs, flags: FitFlags, notes: list[str]) -> Outcome:
    extra, passed, lines = {}, None, [inputs.tested.description, *notes]
    report = report_of(result, flags.fdr, flags.proved, inputs.directions)
    if (level := flags.support_line) is not None:
        extra["support_line"] = _support_line(report.scores, level)
        passed = int(extra["support_line"].sum())
        lines.append(f"{passed:,} pass the support line at {level:g}, which uses p alone")
    keys = {
        "column": inputs.tested.column,
        "statistic": inputs.tested.statistic,
        "covariates": None,
        "pool": None,
        **report.keys(by_family=bool(flags.by)),
        "support_line": passed,
        "notes": [*notes, *report.assumptions],
    }
    choices = Choices(
        method=flags.method,
        pi0=flags.pi0_setting,
        by=flags.by or [],
        n_tests=flags.n_tests,
        is_empirical=flags.null == "empirical",
        has_known=bool(flags.known),
        floor=flags.floor,
        support_line=None if level is None or passed is None else (level, passed),
    )
    return Outcome(
        summary=report.sections(),
        lines=lines,
        keys=keys,
        methods=report.methods(choices),
        draw=lambda: report.draw(None),
        fitted=[inputs.tested.column, *choices.by],
        columns=lambda: report.scores.written() | extra,
        ranking=(result.fdr, result.lfdr, report.scores.families.per_test(report.scores.raw_p)),
        found=report.called,
        proved=report.proved,
    )


def _fit(inputs: Inputs, flags: FitFlags, table: Table, provenance: Provenance) -> Result:
    permuted = None
    if flags.permuted:
        permuted = read_permuted(
            flags.permuted, table, len(inputs.tested.values), inputs.tested.factor, provenance
        )
    watcher.set(functools.partial(with_progress, doing="Fitting"))
    result = jaxfdr.fit(
        inputs.tested.values,
        flags.method,
        statistic=inputs.tested.statistic,
        pi0=flags.pi0_setting,
        n_tests=flags.n_tests,
        by=inputs.by,
        null=flags.null,
        known=inputs.known,
        floor=flags.floor,
        covariates=inputs.covariates or None,
        permuted=permuted,
        pool=flags.pool,
        complete=flags.complete,
        independent=flags.independent,
    )
    add_warnings(result, inputs.warnings)
    result.warnings += flags.warnings
    return result


def _support_line(scores: Scores, level: float) -> np.ndarray:
    return scores.families.per_test(
        lambda i: under_the_line(scores.families.part(scores.values, i), scores.models[i], level)
    )
