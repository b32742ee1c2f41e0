"""One run of `jaxfdr studies`: read and match the files, fit them, write the table, and report."""

import functools

import numpy as np

import jaxfdr
from jaxfdr.analysis.results.replication import columns_of, record_of
from jaxfdr.cli.flags import StudiesFlags
from jaxfdr.cli.outputs import as_a_command, report, save_figure, write
from jaxfdr.cli.study_inputs import Joined, read_studies
from jaxfdr.reporting.studies import as_keys, sections
from jaxfdr.tables.table import Table


def run(flags: StudiesFlags) -> None:
    added = []
    with as_a_command():
        joined = read_studies(flags)
        result = jaxfdr.fit_studies(joined.values, joined.statistic, flags.at_least)
        result.warnings += joined.warnings + flags.warnings
        if flags.plot:
            save_figure(flags.plot, functools.partial(result.plot, fdr=flags.fdr))
        if flags.output:
            keys = Table(joined.key_names, lambda _: iter([(joined.keys, 1.0)]))
            values = {f"{joined.statistic}_{x.name}": np.asarray(x) for x in joined.values}
            added = write(flags.output, keys, values | columns_of(result))
    record = record_of(result, flags.fdr)
    notes = [f"{study.name}: {note}" for study in joined.studies for note in study.notes]
    files = [
        {"name": x.name, "column": x.inputs.column, "signs": x.signs and x.signs[0], "n": size}
        for x, size in zip(joined.studies, record.sizes, strict=True)
    ]
    figures = {"studies": files, "statistic": joined.statistic, "matched": joined.matched}
    figures |= as_keys(record) | {"notes": [*notes, *record.assumptions]}
    report(flags, sections(record), [*_what_was_read(joined), *notes], figures, added)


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
