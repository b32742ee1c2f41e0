"""One run of `jaxfdr fit`: read a column, fit it, write the table back, and report."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import jaxfdr
from jaxfdr._options import check_level
from jaxfdr.analysis.fit_warnings import FitWarning
from jaxfdr.analysis.result import Result
from jaxfdr.analysis.values import BadValueError, Statistic
from jaxfdr.cli.cache import use_compilation_cache
from jaxfdr.cli.terminal import say, with_progress
from jaxfdr.tables import columns
from jaxfdr.tables.numbers import NotANumberError, NumberParser
from jaxfdr.tables.read import open_table
from jaxfdr.tables.table import Table
from jaxfdr.tables.write import EXTENSIONS, atomic, check_target, unused_name, write_table

_READ_AS = {
    "p": "p-values",
    "neglog10p": "-log10 p",
    "log10p": "log10 p",
    "logp": "the natural log of p",
    "z": "signed z-scores",
}


@dataclass(frozen=True)
class Columns:
    """All that is held of the table."""

    name: str | None
    statistic: str
    values: np.ndarray
    by: np.ndarray | None
    known: np.ndarray | None


@dataclass(frozen=True)
class Job:
    file: str
    output: str | None
    column: str | None
    statistic: str | None
    method: str
    pi0: str
    by: str | None
    sheet: str | None
    n_tests: int | None
    null: str
    known: str | None
    floor: float | None
    fdr: float
    support_line: float | None
    plot: Path | None
    json: bool

    def run(self) -> None:
        self._check_flags()
        use_compilation_cache()
        try:
            with open_table(self.file, self.sheet, self.column) as table:
                data = self._read(table)
                result = self._fit(table, data)
                added = {"lfdr": result.lfdr}
                if self.support_line is not None:
                    added["support_line"] = self._support_line(data, result)
                written = self._write(table, result, added) if self.output else []
        except pl.exceptions.PolarsError as error:
            raise ValueError(f"cannot handle this table: {str(error).splitlines()[0]}") from error
        if self.plot:
            self._draw(result, self.plot)
        report = self._report(table, data, result, added, written)
        stream = sys.stderr if self.output == "-" else sys.stdout
        say(json.dumps(report) if self.json else self._in_words(report, result), stream)

    def _check_flags(self) -> None:
        """Before the long read, and before anything is written."""
        check_level("--fdr", self.fdr)
        check_level("--support-line", self.support_line or 0)
        Statistic(self.statistic or "p")
        if self.plot:
            check_target(self.plot, (".png", ".svg", ".pdf"))
        if self.output and self.output != "-":
            target = Path(self.output)
            check_target(target, EXTENSIONS)
            if self.file != "-" and target.exists() and target.samefile(self.file):
                raise ValueError("the output would replace the input; give it another name")

    def _read(self, table: Table) -> Columns:
        if self.column is None:
            index = columns.find_values(table.names, self.statistic)
        else:
            index = columns.find_named(table.names, self.column)
        by, known = (
            None if name is None else columns.find_named(table.names, name)
            for name in (self.by, self.known)
        )
        parsers = {i: NumberParser() for i in (index, known) if i is not None}
        parts: dict[int, list[np.ndarray]] = {i: [] for i in parsers}
        labels = []
        for frame in with_progress(
            table.batches([*parsers, *([] if by is None else [by])]), "Reading"
        ):
            for i, parser in parsers.items():
                try:
                    parts[i].append(parser(frame[str(i)]))
                except NotANumberError as error:
                    raise _at_cell(table, i, error.row, error.text, error.problem) from None
            if by is not None:
                labels.append(frame[str(by)].cast(pl.String).str.strip_chars().cast(pl.Categorical))
        if not parsers[index].rows:
            raise ValueError("the table has a header but no rows")
        if bounds := parsers[index].bounds:
            table.notes.append(f"Values such as <0.001, taken at their bound: {bounds:,}.")

        values, name = np.concatenate(parts.pop(index)), table.names[index]
        statistic = self.statistic or columns.infer_statistic(name, values)
        try:
            Statistic(statistic).check(values)
        except BadValueError as error:
            assert isinstance(error.position, int)
            problem = error.problem.replace("set the statistic to", "add --statistic")
            raise _at_cell(table, index, error.position, error.value, problem) from None
        return Columns(
            name if table.has_header else None,
            statistic,
            values,
            pl.concat(labels).to_numpy() if labels else None,
            None if known is None else np.concatenate(parts.get(known, [values])),
        )

    def _fit(self, table: Table, data: Columns) -> Result:
        pi0: float | str
        try:
            pi0 = float(self.pi0)
        except ValueError:
            pi0 = self.pi0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the summary shows them
            try:
                result = jaxfdr.fit(
                    data.values,
                    self.method,
                    statistic=data.statistic,
                    pi0=pi0,
                    n_tests=self.n_tests,
                    by=data.by,
                    null=self.null,
                    known=data.known,
                    floor=self.floor,
                )
            except BadValueError as error:
                assert isinstance(error.position, int) and self.known
                known = columns.find_named(table.names, self.known)
                raise _at_cell(table, known, error.position, error.value, error.problem) from None
        if data.name and columns.is_adjusted(data.name):
            message = f"The name {data.name!r} suggests adjusted values. Use the raw p-values."
            result.warnings.append(FitWarning("adjusted_column", message))
        return result

    def _support_line(self, data: Columns, result: Result) -> np.ndarray:
        def within(family: int) -> np.ndarray:
            values = result._part(data.values, family)
            return jaxfdr.support_line(
                values, self.support_line, statistic=data.statistic, n_tests=self.n_tests
            )

        return result._families.per_test(within)

    def _write(self, table: Table, result: Result, added: dict[str, np.ndarray]) -> list[str]:
        assert self.output
        new = {"lfdr": result.lfdr, "fdr": result.fdr, "qvalue": result.qvalue} | added
        names = [unused_name(name, (old.strip() for old in table.names)) for name in new]

        def frames() -> Iterator[pl.DataFrame]:
            done = 0
            for frame in with_progress(table.batches(range(len(table.names))), "Writing"):
                start, done = done, done + frame.height
                if done > len(result.lfdr):
                    break
                yield frame.with_columns(
                    pl.Series(name, x[start:done], nan_to_null=True) for name, x in new.items()
                )
            if done != len(result.lfdr):
                raise ValueError("the input changed while it was being read")

        write_table(self.output, table.names + names, frames(), table.delimiter)
        return names

    def _draw(self, result: Result, path: Path) -> None:
        import matplotlib

        matplotlib.use("agg")
        with atomic(path) as draft:
            result.plot(fdr=self.fdr).savefig(draft, dpi=130)

    def _report(
        self,
        table: Table,
        data: Columns,
        result: Result,
        added: dict[str, np.ndarray],
        written: list[str],
    ) -> dict[str, Any]:
        called = result._called(self.fdr)
        families = [
            {
                "label": label,
                "n": model.n,
                "pi0": None if math.isnan(model.pi0) else model.pi0,
                "pi0_upper": None if math.isnan(model.pi0) else model.pi0_upper,
                "discoveries": int(result._part(called, family).sum()),
            }
            | ({"null": model.null} if data.statistic == "z" else {})
            for family, (label, model) in enumerate(result.models.items())
        ]
        fitted = [family for family in families if family["n"]]
        n = sum(family["n"] for family in fitted)
        return {
            "column": data.name,
            "statistic": data.statistic,
            "rows": len(data.values),
            "n": n,
            "pi0": sum(family["n"] / n * family["pi0"] for family in fitted),
            "pi0_upper": None if self.by else fitted[0]["pi0_upper"],
            "null": None if self.by else fitted[0].get("null"),
            "fdr": self.fdr,
            "discoveries": int(called.sum()),
            "support_line": int(added["support_line"].sum()) if "support_line" in added else None,
            "families": families if self.by else None,
            "added_columns": written,
            "notes": table.notes,
            "warnings": [
                {"code": item.code, "message": item.message}
                for item in result._warnings_at(self.fdr)
            ],
        }

    def _in_words(self, report: dict[str, Any], result: Result) -> str:
        source = "the values" if report["column"] is None else f"column {report['column']!r}"
        lines = [f"Read {source} as {_READ_AS[report['statistic']]}", *report["notes"]]
        lines.append(result.summary(self.fdr))
        if report["support_line"] is not None:
            lines.append(
                f"{report['support_line']:,} pass the support line at {self.support_line:g}"
            )
        if report["added_columns"]:
            target = "standard output" if self.output == "-" else self.output
            lines.append(f"Wrote {target}, adding {', '.join(report['added_columns'])}")
        return "\n".join(lines + [f"Drew {self.plot}"] * bool(self.plot))


def _at_cell(table: Table, column: int, row: int, value: Any, problem: str) -> ValueError:
    shown = value[:80] if isinstance(value, str) else value
    return ValueError(
        f"{shown!r} in {table.locate(row)} of column {table.names[column]!r} {problem}"
    )
