"""One run of `jaxfdr effects`: find the estimates and their errors, fit them, and report."""

import math

import numpy as np

from jaxfdr._options import check_level
from jaxfdr.cli.estimates import (
    TableEstimates,
    find_estimates,
    no_estimates,
    read_each_family,
    read_estimates,
)
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver, note_sources, repeated_flags
from jaxfdr.cli.reading import FamilyColumns, NumberColumns, label_watch, read_into
from jaxfdr.host.families import Grouping
from jaxfdr.host.fit_warnings import refuse_if_stopped
from jaxfdr.host.statistic import two_sided_p
from jaxfdr.models.effects.command import EffectsFlags
from jaxfdr.models.effects.estimates import GroupedEstimates, as_estimates, warning
from jaxfdr.models.effects.fit_effects import Effects, columns_of
from jaxfdr.models.effects.missing_df import may_be_estimated
from jaxfdr.models.effects.report import effects_report
from jaxfdr.models.effects.scores import EffectScores
from jaxfdr.tables.names import is_t
from jaxfdr.tables.read import open_tables
from jaxfdr.tables.table import Table


def run(flags: EffectsFlags) -> None:
    check_level("--fsr", flags.fsr)
    if flags.df is not None and not flags.df >= 1:
        raise ValueError(f"--df must be at least 1, not {flags.df:g}")
    if flags.beyond is not None and not flags.beyond >= 0:
        raise ValueError(f"--beyond is a distance from 0, so it cannot be {flags.beyond:g}")
    with as_a_command(flags), open_tables(flags.file, flags.sheet, flags.estimate) as table:
        note_sources(flags, table)
        given, by = _read(table, flags)
        df = given.df if given.is_df_known else None
        usable = as_estimates(given.values, given.se, df, by, given.is_bound)
        _ask_for_df(given, usable)
        scores = EffectScores(usable, flags.n_tests, flags.complete, flags.independent)
        deliver(flags, _outcome(scores, given, flags, table))


def _read(table: Table, flags: EffectsFlags) -> tuple[TableEstimates, np.ndarray | None]:
    if "estimate" not in (places := find_estimates(table, flags.estimate, flags.se)):
        raise no_estimates(table)
    by, numbers = FamilyColumns(table, flags.by), NumberColumns(table, places.values())
    watch = label_watch(table, set(places.values()), by, flags.together)
    read_into(table, watch, by, numbers)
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
    scores: EffectScores, given: TableEstimates, flags: EffectsFlags, table: Table
) -> Outcome:
    effects, extra, notes = Effects(scores, None), {}, [*given.notes, *table.notes]
    found = effects.warnings + given.warnings + repeated_flags(flags)
    report, lines = (
        effects_report(scores, found, flags.fsr, flags.proved),
        [given.description, *notes],
    )
    columns = {"estimate": given.names["estimate"], "se": given.names[given.source]}
    report.keys |= columns | {"scale": given.scale, "beyond": None}
    if flags.beyond is not None:
        extra["chance_beyond"], sure = effects.chance_beyond(flags.beyond), 1 - flags.fsr
        report.keys["beyond"] = beyond = int((extra["chance_beyond"] >= sure).sum())
        lines.append(f"Beyond {flags.beyond:g} with a chance of {sure:g} or more: {beyond:,}")
    if flags.by:
        report.model.append(f"Each group by {' and '.join(flags.by)} was fitted separately.")
    fitted: list[str | None] = [*columns.values(), *(flags.by or ())]
    ranking = effects.svalue, effects.lfsr, -np.abs(effects.mean)
    return Outcome(
        report, table, lines, notes, fitted, lambda: columns_of(effects) | extra, ranking
    )
