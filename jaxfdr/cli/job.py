"""One run of `jaxfdr fit`: read a column, fit it, write the table back, and report."""

import contextvars
import functools

import numpy as np

import jaxfdr
from jaxfdr.analysis.decide.support_line import under_the_line
from jaxfdr.analysis.inputs.families import Families
from jaxfdr.analysis.results.lfdr_model import statistic_of
from jaxfdr.analysis.results.result import Result, record_of
from jaxfdr.analysis.runtime.progress import watcher
from jaxfdr.cli.flags import Flags
from jaxfdr.cli.inputs import Inputs, read_inputs
from jaxfdr.cli.outputs import as_a_command, report, save_figure, write
from jaxfdr.cli.permuted import read_permuted
from jaxfdr.cli.terminal import with_progress
from jaxfdr.reporting.json_keys import as_keys
from jaxfdr.reporting.record import Record
from jaxfdr.reporting.summary import sections
from jaxfdr.tables.stack import open_tables
from jaxfdr.tables.table import Table


def run(flags: Flags) -> None:
    extra, added = {}, []
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.column) as table:
        inputs = read_inputs(table, flags)
        result = contextvars.copy_context().run(_fit, inputs, flags, table)
        if flags.support_line is not None:
            extra["support_line"] = _support_line(inputs, result, flags.support_line, flags)
        record = record_of(result, flags.fdr)
        if flags.plot:
            save_figure(flags.plot, functools.partial(result.plot, fdr=flags.fdr))
        if flags.output:
            added = write(flags.output, table, _rates(result, record, inputs) | extra)
    lines, passed = [inputs.description, *table.notes], None
    if extra:
        passed, level = int(extra["support_line"].sum()), f"{flags.support_line:g}"
        lines.append(f"{passed:,} pass the support line at {level}, which uses p alone")
    keys = {
        "column": inputs.column,
        "statistic": inputs.statistic,
        **as_keys(record, by_family=bool(flags.by)),
        "support_line": passed,
        "notes": [*table.notes, *record.assumptions],
    }
    report(flags, sections(record), lines, keys, added)


def _fit(inputs: Inputs, flags: Flags, table: Table) -> Result:
    permuted = None
    if flags.permuted:
        permuted = read_permuted(flags.permuted, table, len(inputs.values), inputs.factor)
    watcher.set(functools.partial(with_progress, doing="Fitting"))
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
    result.warnings += inputs.warnings + flags.warnings
    return result


def _support_line(inputs: Inputs, result: Result, level: float, flags: Flags) -> np.ndarray:
    families = Families.of(inputs.values.shape, None if flags.pool else inputs.by, -1)

    def within(family: int) -> np.ndarray:
        statistic = statistic_of(result.models[families.labels[family]])
        values = families.part(inputs.values, family)
        floor = None if flags.permuted else flags.floor  # their null has applied it
        return under_the_line(values, statistic, level, flags.n_tests, floor)

    return families.per_test(within)


def _rates(result: Result, record: Record, inputs: Inputs) -> dict[str, np.ndarray]:
    rates = {"lfdr": result.lfdr, "fdr": result.fdr, "qvalue": result.qvalue}
    if inputs.covariates:
        rates["prior_null"] = result.prior_null
    if record.pooled:
        codes = Families.of(inputs.values.shape, inputs.by, -1).codes
        rates |= {f"family_{x}": getattr(record.pooled, x)[codes] for x in ("pi0", "lfdr", "fdr")}
    return rates
