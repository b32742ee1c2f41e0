"""What the command says about a run, in words or as JSON."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfdr.analysis.result import Result
from jaxfdr.cli.flags import Flags
from jaxfdr.cli.inputs import Inputs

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
    result: Result
    notes: list[str]
    passed: int | None  # how many pass the support line
    added_columns: list[str]

    def in_words(self) -> str:
        flags, column = self.flags, self.inputs.column
        source = "the values" if column is None else f"column {column!r}"
        lines = [f"Read {source} as {_READ_AS[self.inputs.statistic]}", *self.notes]
        lines.append(self.result.summary(flags.fdr))
        if self.passed is not None:
            lines.append(f"{self.passed:,} pass the support line at {flags.support_line:g}")
        if flags.output:
            target = "standard output" if flags.output == "-" else flags.output
            lines.append(f"Wrote {target}, adding {', '.join(self.added_columns)}")
        if flags.plot:
            lines.append(f"Drew {flags.plot}")
        return "\n".join(lines)

    def as_json(self) -> str:
        result, fdr = self.result, self.flags.fdr
        called = result._called(fdr)
        families: list[dict[str, Any]] = [
            {
                "label": label,
                "n": model.n,
                "pi0": model.pi0 if model.n else None,
                "pi0_upper": model.pi0_upper if model.n else None,
                "null": model.null if self.inputs.statistic == "z" else None,
                "discoveries": int(result._part(called, family).sum()),
            }
            for family, (label, model) in enumerate(result.models.items())
        ]
        only = {} if self.flags.by else families[0]
        n = int(np.sum(result.n))
        return json.dumps(
            {
                "column": self.inputs.column,
                "statistic": self.inputs.statistic,
                "rows": len(self.inputs.values),
                "n": n,
                "pi0": float(np.nansum(result.n / n * result.pi0)),
                "pi0_upper": only.get("pi0_upper"),
                "null": only.get("null"),
                "fdr": fdr,
                "discoveries": int(called.sum()),
                "support_line": self.passed,
                "families": families if self.flags.by else None,
                "added_columns": self.added_columns,
                "notes": self.notes,
                "warnings": [
                    {"code": item.code, "message": item.message}
                    for item in result._warnings_at(fdr)
                ],
            }
        )
