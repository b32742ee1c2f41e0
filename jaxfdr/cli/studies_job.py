"""One run of `jaxfdr studies`: read and match the files, fit them, write the table, and report."""

import numpy as np

import jaxfdr
from jaxfdr.analysis.results.replication import Replication, columns_of, record_of
from jaxfdr.cli.flags import StudiesFlags
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver
from jaxfdr.cli.provenance import Provenance
from jaxfdr.cli.study_inputs import Joined, read_studies
from jaxfdr.reporting import methods
from jaxfdr.reporting.studies import as_keys, sections
from jaxfdr.tables.table import Table


def run(flags: StudiesFlags) -> None:
    provenance = Provenance(flags.needs_provenance)
    with as_a_command():
        joined = read_studies(flags, provenance)
        result = jaxfdr.fit_studies(joined.values, joined.statistic, flags.at_least)
        result.warnings += joined.warnings + flags.warnings
        keys = Table(joined.key_names, lambda _: iter([(joined.keys, 1.0)]))
        deliver(flags, keys, _outcome(result, joined, flags), provenance)


def _outcome(result: Replication, joined: Joined, flags: StudiesFlags) -> Outcome:
    values = {f"{joined.statistic}_{x.name}": np.asarray(x) for x in joined.values}
    record = record_of(result, flags.fdr)
    notes = [f"{study.name}: {note}" for study in joined.studies for note in study.notes]
    files = [
        {"name": x.name, "column": x.inputs.column, "signs": x.signs and x.signs[0], "n": size}
        for x, size in zip(joined.studies, record.sizes, strict=True)
    ]
    figures = {"studies": files, "statistic": joined.statistic, "matched": joined.matched}
    return Outcome(
        summary=sections(record),
        lines=[*_what_was_read(joined), *notes],
        keys=figures | as_keys(record) | {"notes": [*notes, *record.assumptions]},
        methods=methods.of_studies(record),
        record=record,
        fitted=[*joined.key_names],
        columns=lambda: values | columns_of(result),
        rate=result.lfdr,
    )


def _what_was_read(joined: Joined) -> list[str]:
    by_reading: dict[str, list[str]] = {}
    for study in joined.studies:
        reading = study.inputs.description
        if study.signs and study.inputs.statistic != "z":
            reading += f", with the signs of {study.signs[0]!r}"
        by_reading.setdefault(reading, []).append(study.name)
    lines = [
        reading if len(by_reading) == 1 else f"{reading}, in {', '.join(names)}"
        for reading, names in by_reading.items()
    ]
    rest = joined.keys.height - joined.matched
    return [*lines, f"{joined.matched:,} keys are in every file, and {rest:,} in only some"]
