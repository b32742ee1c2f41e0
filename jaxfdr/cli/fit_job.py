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
from jaxfdr.cli.fit_inputs import Inputs, read_inputs
from jaxfdr.cli.flags import FitFlags
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver
from jaxfdr.cli.permuted import read_permuted
from jaxfdr.cli.provenance import Provenance
from jaxfdr.cli.terminal import with_progress
from jaxfdr.reporting import methods
from jaxfdr.reporting.json_keys import as_keys
from jaxfdr.reporting.record import Record
from jaxfdr.reporting.summary import sections
from jaxfdr.tables.stack import open_tables
from jaxfdr.tables.table import Table


def run(flags: FitFlags) -> None:
    provenance = Provenance(flags.needs_provenance)
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.column) as table:
        provenance.add(table)
        inputs = read_inputs(table, flags)
        result = contextvars.copy_context().run(_fit, inputs, flags, table, provenance)
        deliver(flags, table, _outcome(result, inputs, flags, table.notes), provenance)


def _outcome(result: Result, inputs: Inputs, flags: FitFlags, notes: list[str]) -> Outcome:
    extra, passed, lines = {}, None, [inputs.description, *notes]
    if (level := flags.support_line) is not None:
        extra["support_line"] = _support_line(inputs, result, level, flags)
        passed = int(extra["support_line"].sum())
        lines.append(f"{passed:,} pass the support line at {level:g}, which uses p alone")
    record = record_of(result, flags.fdr)
    keys = {
        "column": inputs.column,
        "statistic": inputs.statistic,
        **as_keys(record, by_family=bool(flags.by)),
        "support_line": passed,
        "notes": [*notes, *record.assumptions],
    }
    choices = methods.Choices(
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
        summary=sections(record),
        lines=lines,
        keys=keys,
        methods=methods.of_fit(record, choices),
        record=record,
        fitted=[inputs.column, *choices.by],
        columns=lambda: _rates(result, record, inputs) | extra,
        rate=result.fdr,
    )


def _fit(inputs: Inputs, flags: FitFlags, table: Table, provenance: Provenance) -> Result:
    permuted = None
    if flags.permuted:
        permuted = read_permuted(
            flags.permuted, table, len(inputs.values), inputs.factor, provenance
        )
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


def _support_line(inputs: Inputs, result: Result, level: float, flags: FitFlags) -> np.ndarray:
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
        codes = record.pooled.of_tests
        rates |= {f"family_{x}": getattr(record.pooled, x)[codes] for x in ("pi0", "lfdr", "fdr")}
    return rates
