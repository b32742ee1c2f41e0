"""One run of `jaxfdr fit`: read a column and what goes with it, fit it, and report."""

import contextvars
import functools
import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr.cli.directions import DirectionWatch
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver, note_sources, repeated_flags
from jaxfdr.cli.reading import (
    FamilyColumns,
    KeptColumns,
    NumberColumns,
    Tested,
    as_tested,
    as_text_cells,
    find_tested,
    gap_in,
    label_watch,
    naming_the_cell,
    read_into,
    table_warnings,
    top_of,
)
from jaxfdr.cli.terminal import with_progress
from jaxfdr.host.fit_warnings import FitWarning, refuse_if_stopped, with_followable_advice
from jaxfdr.host.statistic import Statistic
from jaxfdr.host.threads import watcher
from jaxfdr.host.values import as_known_labels
from jaxfdr.models.covariates.screening import is_well_known
from jaxfdr.models.fit.command import FitFlags
from jaxfdr.models.fit.result import Result, add_warnings, report_of, scores_of
from jaxfdr.models.plain.scores import Scores, check_provable
from jaxfdr.models.plain.support_line import under_the_line
from jaxfdr.reporting.text import tests_and_version
from jaxfdr.reporting.volcano import Directions
from jaxfdr.tables.columns import find_named
from jaxfdr.tables.numbers import numbers_or_labels, roughly
from jaxfdr.tables.read import naming_the_file, open_table, open_tables
from jaxfdr.tables.table import Table

_MSL = "maximum smoothed likelihood (Nguyen and Matias, 2014)"
_ESTIMATORS = {
    "msl": f"a smooth mixture, which is jaxfdr's own step, and refined by {_MSL}",
    "msl_optax": _MSL,
    "kerfdr": "the iterative kernel estimator kerfdr (as in Nguyen and Matias, 2014)",
    "rwk": "the randomly weighted kernel estimator (Nguyen and Matias, 2014)",
    "naive": "a plain kernel estimator (as in Nguyen and Matias, 2014)",
    "grenander": "the Grenander estimator (Strimmer, 2008)",
}
_PI0 = {
    "adaptive": "from a smooth mixture, by jaxfdr's own rule",
    "fixed": "from the p-values above 0.5 (Storey, 2002)",
    "bootstrap": "by the bootstrap method (Storey et al., 2004)",
    "smoother": "by the smoother method (Storey and Tibshirani, 2003)",
    "histogram": "by Celisse and Robin's histogram method (see Nguyen and Matias, 2014)",
}


_CELLS_AT_ONCE = 2**24  # a larger table is read again for each group of columns


class Inputs(NamedTuple):
    """All that is held of the table."""

    tested: Tested
    by: np.ndarray | None
    known: np.ndarray | None
    covariates: dict[str, pl.Series]
    warnings: list[FitWarning]
    directions: Directions | None


def run(flags: FitFlags) -> None:
    check_level("--fdr", flags.fdr)
    check_level("--support-line", flags.support_line or 0)
    Statistic(flags.statistic or "p")
    if flags.pool and not flags.by:
        raise ValueError("--pool needs families: name their column with --by")
    if flags.proved:
        check_provable(bool(flags.known), bool(flags.permuted), flags.null == "empirical")
    if flags.permuted in flags.file:
        raise ValueError("--permuted needs a table of its own, with a column per relabelling")
    with (
        as_a_command(flags, flags.permuted),
        open_tables(flags.file, flags.sheet, flags.column) as table,
    ):
        note_sources(flags, table)
        inputs = read_inputs(table, flags)
        result = contextvars.copy_context().run(_fit, inputs, flags, table)
        deliver(flags, _outcome(result, inputs, flags, table))


def _fit(inputs: Inputs, flags: FitFlags, table: Table) -> Result:
    watcher.set(functools.partial(with_progress, doing="Fitting"))
    as_given = "n_tests", "null", "floor", "pool", "complete", "independent"
    result = jaxfdr.fit(
        inputs.tested.values,
        flags.method,
        statistic=inputs.tested.statistic,
        pi0=float(flags.pi0) if re.search(r"\d", flags.pi0) else flags.pi0,
        by=inputs.by,
        known=inputs.known,
        covariates=inputs.covariates or None,
        permuted=read_permuted(flags, table, inputs.tested) if flags.permuted else None,
        **{name: getattr(flags, name) for name in as_given},
    )
    add_warnings(result, inputs.warnings)
    result.warnings += repeated_flags(flags)
    return result


def _outcome(result: Result, inputs: Inputs, flags: FitFlags, table: Table) -> Outcome:
    tested, scores, extra = inputs.tested, scores_of(result), {}
    report, lines = report_of(result, flags.fdr, flags.proved), [tested.description, *table.notes]
    p = scores.families.per_test(scores.raw_p)
    if inputs.directions:
        inputs.directions.add_to(report, p)
    report.model[:0] = _the_model(flags, scores, report.n)
    report.keys = {
        "column": tested.column,
        "statistic": tested.statistic,
        "pool": None,
        "support_line": None,
    } | report.keys
    if (level := flags.support_line) is not None:
        extra["support_line"] = scores.families.per_test(
            lambda i: under_the_line(
                scores.families.part(scores.values, i), scores.models[i], level
            )
        )
        report.keys["support_line"] = passed = int(extra["support_line"].sum())
        lines.append(f"{passed:,} pass the support line at {level:g}, which uses p alone")
        report.model.append(
            f"The support line at {level:g} (Soloff et al., 2024) passed {passed:,}."
        )
    fitted, ranking = [tested.column, *(flags.by or ())], (result.fdr, result.lfdr, p)
    return Outcome(
        report, table, lines, table.notes, fitted, lambda: scores.written() | extra, ranking
    )


def _the_model(flags: FitFlags, scores: Scores, n: int) -> Iterator[str]:
    yield f"Local false discovery rates (lfdr) were estimated for {tests_and_version(n)}."
    by = " and ".join(flags.by or ())
    if flags.pool:
        yield f"The tests were grouped by {by}."
    else:
        yield f"The density of the p-values was estimated by {_ESTIMATORS[flags.method]}."
        yield by and f"Each group by {by} was fitted separately."
        value = "" if by else f" as {scores.models[0].pi0:.3f},"
        how = f"estimated{value} {_PI0[flags.pi0]}" if flags.pi0 in _PI0 else f"set to {flags.pi0}"
        yield f"The share of null tests was {how}."
    if flags.permuted:
        yield (
            f"The null distribution came from {scores.relabellings:,} permutations, given the "
            "centre of the observed tests (after Efron, 2007)."
        )
    if flags.null == "empirical":
        yield "The null was estimated from the central z-scores (Efron, 2004)."
    if flags.n_tests:
        yield f"The table was taken to hold a part of {flags.n_tests:,} tests."
    if flags.floor:
        yield f"P-values up to {flags.floor:g} were treated as censored."
    if flags.known:
        yield "Tests that were known to be real or null were given an lfdr of 0 or 1."


def read_inputs(table: Table, flags: FitFlags) -> Inputs:
    known = None if flags.known is None else find_named(table.names, flags.known)
    by = FamilyColumns(table, flags.by)
    column = find_tested(table, flags.column, flags.statistic)
    numbers = NumberColumns(table, (i for i in (column, known) if i is not None))
    covariates = KeptColumns(
        (find_named(table.names, x) for x in flags.covariate or ()), numbers_or_labels
    )
    if column in covariates.columns:
        raise ValueError(f"--covariate {table.names[column]} is the column that is fitted")
    watch = label_watch(table, {*numbers.columns, *covariates.columns}, by, flags.together)
    read_into(table, numbers, watch, by, signs := DirectionWatch(table, column), covariates)
    tested, status = as_tested(table, numbers, column, flags.statistic), None
    if known is not None:
        with naming_the_cell(table, known):
            status = as_known_labels(numbers.whole(known), tested.values.shape)
    found = watch.warnings(Statistic(tested.statistic).to_p(tested.values[watch.rows]))
    knows_n_tests = flags.n_tests is not None or flags.complete
    found += table_warnings(table, column, knows_n_tests)
    unused = (x for i, x in enumerate(table.names) if i not in (column, known, *by.columns))
    if not flags.covariate and (suggested := next(filter(is_well_known, unused), None)):
        table.notes.append(f"Adding --covariate {shlex.quote(suggested)} may find more.")
    directions = signs.directions(tested.values if tested.statistic == "z" else None)
    if directions and directions.is_size and not knows_n_tests:
        found += gap_in(directions.estimates, directions.label, tested.values)
    refuse_if_stopped(with_followable_advice(found, ["--n-tests"] * flags.pool))
    families = by.labels(may_be_tiny=flags.pool)
    return Inputs(tested, families, status, _joined(covariates.parts, table), found, directions)


def _joined(covariates: dict[int, list[pl.Series]], table: Table) -> dict[str, pl.Series]:
    """A column is labels if any of its batches is."""
    joined: dict[str, pl.Series] = {}
    for i, parts in covariates.items():
        if len({part.dtype for part in parts}) > 1:
            parts = [frame[str(i)].cast(pl.String) for frame, _ in table.batches([i])]
        name = table.names[i].strip()
        joined[name if name and name not in joined else f"column {i + 1}"] = pl.concat(parts)
    return joined


def read_permuted(flags: FitFlags, results: Table, tested: Tested) -> Iterator[np.ndarray]:
    """Each relabelling in turn, multiplied as the results' column was."""
    with naming_the_file(f"--permuted {flags.permuted}"), open_table(str(flags.permuted)) as table:
        note_sources(flags, table)
        columns, labels, numbered = _kinds_of_column(table)
        _check_order(table, labels, results)
        width = max(_CELLS_AT_ONCE // len(tested.values), 1)
        for start in range(0, len(columns), width):
            read_into(table, numbers := NumberColumns(table, columns[start : start + width]))
            for values in map(numbers.whole, numbers.columns):
                _check_length(len(values) - numbered, len(columns), len(tested.values))
                yield tested.factor * values[numbered:]
        if not columns:
            raise ValueError("it has no column of numbers")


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
            ours, theirs = (
                pl.concat(as_text_cells(frame.to_series()) for frame, _ in x.batches([i]))
                for x, i in ((table, index), (results, results.names.index(name)))
            )
            if len(ours) == len(theirs) and (differs := ours.ne_missing(theirs)).any():
                row = differs.arg_true()[0]
                raise ValueError(
                    f"{table.locate(row)} has {name} {ours[row]!r}, where the results have "
                    f"{theirs[row]!r}. The tests must be in the same order"
                )


def _check_length(found: int, columns: int, rows: int) -> None:
    if found != rows:
        hint = "It looks transposed: it" if abs(columns - rows) <= 1 else "It"
        raise ValueError(
            f"it has {found:,} rows, and the results have {rows:,}. "
            f"{hint} needs a row per test, and a column per relabelling"
        )
