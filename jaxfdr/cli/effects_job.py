"""One run of `jaxfdr effects`: read the estimates, fit them, write the table back, and report."""

import jaxfdr
from jaxfdr.analysis.results.effects import Effects, columns_of, record_of
from jaxfdr.cli.effect_inputs import EffectInputs, read_effects
from jaxfdr.cli.flags import EffectsFlags
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver
from jaxfdr.cli.provenance import Provenance
from jaxfdr.reporting import methods
from jaxfdr.reporting.effects import as_keys, sections
from jaxfdr.tables.stack import open_tables


def run(flags: EffectsFlags) -> None:
    provenance = Provenance(flags.needs_provenance)
    with as_a_command(), open_tables(flags.file, flags.sheet, flags.estimate) as table:
        provenance.add(table)
        inputs = read_effects(table, flags)
        effects = jaxfdr.fit_effects(inputs.estimate, inputs.se, inputs.df)
        effects.warnings += inputs.warnings + flags.warnings
        deliver(flags, table, _outcome(effects, inputs, flags, table.notes), provenance)


def _outcome(
    effects: Effects, inputs: EffectInputs, flags: EffectsFlags, notes: list[str]
) -> Outcome:
    extra, beyond, lines = {}, None, inputs.description + notes
    if flags.beyond is not None:
        extra["chance_beyond"], sure = effects.chance_beyond(flags.beyond), 1 - flags.fsr
        beyond = int((extra["chance_beyond"] >= sure).sum())
        lines.append(f"Beyond {flags.beyond:g} with a chance of {sure:g} or more: {beyond:,}")
    record = record_of(effects, flags.fsr)
    said = [*inputs.description[1:], *notes, *record.assumptions]
    return Outcome(
        summary=sections(record),
        lines=lines,
        keys=inputs.columns | as_keys(record) | {"beyond": beyond, "notes": said},
        methods=methods.of_effects(record),
        record=record,
        fitted=list(inputs.columns.values()),
        columns=lambda: columns_of(effects) | extra,
        rate=effects.lfsr,
    )
