"""One run of `jaxfdr effects`: find the estimates and their errors, fit them, and report."""

import math
from dataclasses import dataclass

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.cli.estimates import (
    TableEstimates,
    find_estimates,
    no_estimates,
    read_each_family,
    read_estimates,
)
from jaxfdr.cli.outputs import CommonFlags, Outcome, Provenance, as_a_command, deliver
from jaxfdr.cli.reading import FamilyColumns, NumberColumns, label_watch
from jaxfdr.cli.terminal import with_progress
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import refuse_if_stopped
from jaxfdr.host.statistic import two_sided_p
from jaxfdr.models.effects.estimates import GroupedEstimates, as_estimates, warning
from jaxfdr.models.effects.fit_effects import Effects, columns_of, draw, effects_of, record_of
from jaxfdr.models.effects.missing_df import may_be_estimated
from jaxfdr.models.effects.report import as_keys, methods, sections
from jaxfdr.tables.names import is_t
from jaxfdr.tables.read import open_tables
from jaxfdr.tables.table import Table


@dataclass(frozen=True)
class EffectsFlags(CommonFlags):
    estimate: str | None
    se: str | None
    df: float | None
    fsr: float
    beyond: float | None
    n_tests: int | None
    by: list[str] | None
    complete: bool
    independent: bool
    together: bool

    def __post_init__(self) -> None:
        check_level("--fsr", self.fsr)
        if self.df is not None and not self.df >= 1:
            raise ValueError(f"--df must be at least 1, not {self.df:g}")
        if self.beyond is not None and not self.beyond >= 0:
            raise ValueError(f"--beyond is a distance from 0, so it cannot be {self.beyond:g}")
        super().__post_init__()


def run(flags: EffectsFlags) -> None:
    provenance = Provenance(flags.needs_provenance)
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.estimate) as table:
        provenance.add(table)
        given, by = _read(table, flags)
        usable = as_estimates(given.values, given.se, given.df if given.is_df_known else None, by)
        _ask_for_df(given, usable)
        effects = effects_of(
            usable, flags.n_tests, flags.complete, flags.independent, is_bound=given.is_bound
        )
        effects.warnings += given.warnings + flags.warnings
        deliver(flags, table, _outcome(effects, given, flags, table.notes), provenance)


def _read(table: Table, flags: EffectsFlags) -> tuple[TableEstimates, np.ndarray | None]:
    if "estimate" not in (places := find_estimates(table, flags.estimate, flags.se)):
        raise no_estimates(table)
    by, numbers = FamilyColumns(table, flags.by), NumberColumns(table, places.values())
    watch = label_watch(table, set(places.values()), by, flags.together)
    wanted = [*places.values(), *watch.columns, *by.columns]
    for frame in with_progress(table.batches(wanted), "Reading"):
        for reader in watch, by, numbers:
            reader.add(frame)
    given, labels = read_estimates(table, places, numbers, flags.df), by.labels()
    if given.se is None:
        raise ValueError(given.problem)
    if labels is not None and "p" in places:
        families = Grouping.of(given.values.shape, labels, None)
        read_each_family(given, table, places, numbers, flags.df, families.members)
    with np.errstate(all="ignore"):
        p = two_sided_p((given.values / given.se)[watch.rows], math.inf)
    refuse_if_stopped(watch.warnings(p))
    return given, labels


def _ask_for_df(given: TableEstimates, usable: GroupedEstimates) -> None:
    """A caller of the library chooses whether to pass df, but a table may have lost its column."""
    if not given.is_df_known and (
        is_t(given.names.get("statistic", ""))
        or any(may_be_estimated(x.values, x.se) for x in usable.estimates if x)
    ):
        refuse_if_stopped([warning("unknown_df")])


def _outcome(
    effects: Effects, given: TableEstimates, flags: EffectsFlags, notes: list[str]
) -> Outcome:
    extra, beyond, lines = {}, None, [given.description, *given.notes, *notes]
    if flags.beyond is not None:
        extra["chance_beyond"], sure = effects.chance_beyond(flags.beyond), 1 - flags.fsr
        beyond = int((extra["chance_beyond"] >= sure).sum())
        lines.append(f"Beyond {flags.beyond:g} with a chance of {sure:g} or more: {beyond:,}")
    record = record_of(effects, flags.fsr, flags.proved)
    columns = {"estimate": given.names["estimate"], "se": given.names[given.source]}
    said = [*given.notes, *notes, *record.assumptions]
    return Outcome(
        summary=sections(record),
        lines=lines,
        keys=columns | as_keys(record) | {"scale": given.scale, "beyond": beyond, "notes": said},
        methods=methods(record, flags.by or []),
        draw=lambda: draw(record, None),
        fitted=[*columns.values(), *(flags.by or ())],
        columns=lambda: columns_of(effects) | extra,
        ranking=(effects.svalue, effects.lfsr, -np.abs(effects.mean)),
        found=record.proved.found if record.proved else effects.discoveries(flags.fsr),
        proved=record.proved,
    )
