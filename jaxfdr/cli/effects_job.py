"""One run of `jaxfdr effects`: read the estimates, fit them, write the table back, and report."""

import functools

import jaxfdr
from jaxfdr.analysis.results.effects import columns_of, record_of
from jaxfdr.cli.effect_inputs import read_effects
from jaxfdr.cli.flags import EffectsFlags
from jaxfdr.cli.outputs import as_a_command, report, save_figure, write
from jaxfdr.reporting.effects import as_keys, sections
from jaxfdr.tables.stack import open_tables


def run(flags: EffectsFlags) -> None:
    extra, added = {}, []
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.estimate) as table:
        inputs = read_effects(table, flags)
        effects = jaxfdr.fit_effects(inputs.estimate, inputs.se, inputs.df)
        effects.warnings += inputs.warnings + flags.warnings
        if flags.beyond is not None:
            extra["chance_beyond"] = effects.chance_beyond(flags.beyond)
        if flags.plot:
            save_figure(flags.plot, functools.partial(effects.plot, fsr=flags.fsr))
        if flags.output:
            added = write(flags.output, table, columns_of(effects) | extra)
    record, lines, beyond = record_of(effects, flags.fsr), inputs.description + table.notes, None
    if extra:
        beyond = int((extra["chance_beyond"] >= 1 - flags.fsr).sum())
        sure = f"{1 - flags.fsr:g}"
        lines.append(f"Beyond {flags.beyond:g} with a chance of {sure} or more: {beyond:,}")
    notes = [*inputs.description[1:], *table.notes, *record.assumptions]
    keys = inputs.columns | as_keys(record) | {"beyond": beyond, "notes": notes}
    report(flags, sections(record), lines, keys, added)
