"""One run of `jaxfdr fit`: read a column, fit it, write the table back, and report."""

import contextlib
import contextvars
import functools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.analysis.decide.support_line import under_the_line
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.families import Families
from jaxfdr.analysis.results.lfdr_model import statistic_of
from jaxfdr.analysis.results.result import Result, record_of
from jaxfdr.analysis.runtime.progress import watcher
from jaxfdr.cli.flags import Flags
from jaxfdr.cli.inputs import Inputs, read_inputs
from jaxfdr.cli.permuted import read_permuted
from jaxfdr.cli.report import Report
from jaxfdr.cli.terminal import noticing_a_closed_pipe, say, with_progress
from jaxfdr.reporting.record import Pooled, Record
from jaxfdr.tables.stack import open_tables
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import unused_name, write_table


def run(flags: Flags) -> None:
    extra, added = {}, []
    try:
        with open_tables(flags.file, flags.sheet, flags.column) as table:
            inputs = read_inputs(table, flags)
            result = contextvars.copy_context().run(_fit, inputs, flags, table)
            if flags.support_line is not None:
                extra["support_line"] = _support_line(inputs, result, flags.support_line, flags)
            record = record_of(result, flags.fdr)
            if flags.plot:  # first, since a closed pipe ends the run
                _draw(flags.plot, record)
            if flags.output:
                rates = {"lfdr": result.lfdr, "fdr": result.fdr, "qvalue": result.qvalue}
                if inputs.covariates:
                    rates["prior_null"] = result.prior_null
                if record.pooled:
                    rates |= _of_each_rows_family(record.pooled, inputs)
                with noticing_a_closed_pipe() if flags.output == "-" else contextlib.nullcontext():
                    added = _write(flags.output, table, rates | extra)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).splitlines()[0]
        if "os error" in reason:
            raise OSError(reason) from error
        raise ValueError(f"cannot handle this table: {reason}") from error
    passed = int(extra["support_line"].sum()) if extra else None
    report = Report(flags, inputs, record, table.notes, passed, added)
    stream = sys.stderr if flags.output == "-" else sys.stdout
    say(report.as_json() if flags.json else report.in_words(), stream)


def _fit(inputs: Inputs, flags: Flags, table: Table) -> Result:
    permuted = None
    if flags.permuted:
        permuted = read_permuted(flags.permuted, table, len(inputs.values), inputs.factor)
    watcher.set(functools.partial(with_progress, doing="Fitting"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the summary shows them
        result = jaxfdr.fit(
            inputs.values,
            flags.method,
            statistic=inputs.statistic,
            pi0=flags.pi0_setting,
            n_tests=flags.n_tests,
            by=inputs.by,
            null=flags.null,
            known=inputs.known,
            floor=flags.floor,
            covariates=inputs.covariates or None,
            permuted=permuted,
            pool=flags.pool,
        )
    result.warnings += inputs.warnings
    result.warnings += [
        warning(
            "conflicting_options",
            first=f"An earlier {flag.split()[0]}",
            second=flag,
            reason="It takes one value, and the last was used.",
        )
        for flag in flags.repeated
    ]
    return result


def _support_line(inputs: Inputs, result: Result, level: float, flags: Flags) -> np.ndarray:
    families = Families.of(inputs.values.shape, None if flags.pool else inputs.by, -1)

    def within(family: int) -> np.ndarray:
        statistic = statistic_of(result.models[families.labels[family]])
        values = families.part(inputs.values, family)
        floor = None if flags.permuted else flags.floor  # their null has applied it
        return under_the_line(values, statistic, level, flags.n_tests, floor)

    return families.per_test(within)


def _of_each_rows_family(pooled: Pooled, inputs: Inputs) -> dict[str, np.ndarray]:
    codes = Families.of(inputs.values.shape, inputs.by, -1).codes
    return {f"family_{name}": getattr(pooled, name)[codes] for name in ("pi0", "lfdr", "fdr")}


def _write(target: str, table: Table, new: dict[str, np.ndarray]) -> list[str]:
    """Return the names that the new columns got."""
    names = [unused_name(name, (old.strip() for old in table.names)) for name in new]
    rows = len(new["lfdr"])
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

    write_table(target, table.names + names, frames(), table.delimiter)
    return names


def _draw(path: Path, record: Record) -> None:
    import matplotlib.pyplot as plt

    from jaxfdr.reporting.plot import draw

    plt.switch_backend("agg")
    figure = draw(record, None)
    plt.close(figure)  # it can still be saved, and pyplot would keep it for ever
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)
