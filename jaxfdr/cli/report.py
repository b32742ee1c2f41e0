"""What the command says about a run, in words or as JSON."""

import json
from dataclasses import dataclass

from jaxfdr.cli.flags import Flags
from jaxfdr.cli.inputs import Inputs
from jaxfdr.reporting.json_keys import as_keys
from jaxfdr.reporting.record import Record
from jaxfdr.reporting.summary import describe

_READ_AS = {
    "p": "p-values",
    "neglog10p": "-log10 p",
    "log10p": "log10 p",
    "logp": "the natural log of p",
    "z": "signed z-scores",
}


@dataclass(frozen=True)
class Report:
    flags: Flags
    inputs: Inputs
    record: Record
    notes: list[str]
    passed: int | None  # how many pass the support line
    added_columns: list[str]

    def in_words(self) -> str:
        flags, column = self.flags, self.inputs.column
        source = "the values" if column is None else f"column {column!r}"
        lines = [f"Read {source} as {_READ_AS[self.inputs.statistic]}", *self.notes]
        if self.passed is not None:
            level = f"{flags.support_line:g}"
            lines.append(f"{self.passed:,} pass the support line at {level}, which uses p alone")
        made = []
        if flags.output:
            target = "standard output" if flags.output == "-" else flags.output
            made.append(f"Wrote {target}, adding {', '.join(self.added_columns)}")
        if flags.plot:
            made.append(f"Drew {flags.plot}")
        return describe(self.record, [*lines, ". ".join(made)] if made else lines)

    def as_json(self) -> str:
        return json.dumps(
            {
                "column": self.inputs.column,
                "statistic": self.inputs.statistic,
                **as_keys(self.record, by_family=bool(self.flags.by)),
                "support_line": self.passed,
                "added_columns": self.added_columns,
                "notes": [*self.notes, *self.record.assumptions],
            }
        )
