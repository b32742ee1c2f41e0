"""Each command's flags, as one value."""

import itertools
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path

from jaxfdr._options import check_level
from jaxfdr.analysis.fit_warnings import FitWarning, warning
from jaxfdr.analysis.inputs.statistic import Statistic
from jaxfdr.analysis.settings import USUAL_FDR, check_studies
from jaxfdr.tables.write import EXTENSIONS, check_target


@dataclass(frozen=True)
class CommonFlags:
    """They check what can be checked before the long read, and before anything is written."""

    file: list[str]
    output: str | None
    sheet: str | None
    plot: Path | None
    report: Path | None
    json: bool
    arguments: list[str]  # as they were typed, from the command's name on
    repeated: list[str]  # flags that take one value, and were given more, each with its last

    def __post_init__(self) -> None:
        if self.plot:
            check_target(self.plot, (".png", ".svg", ".pdf"))
        if self.report:
            check_target(self.report, (".html",))
        output = None if self.output in (None, "", "-") else Path(str(self.output))
        if output:
            check_target(output, EXTENSIONS)
        for target, source in itertools.product((output, self.plot, self.report), self.sources):
            if target and source != "-" and target.exists() and target.samefile(source):
                raise ValueError("the output would replace the input; give it another name")
        paths = [Path(file).resolve() for file in self.file]
        if twice := [path for path, count in Counter(paths).items() if count > 1]:
            raise ValueError(f"{twice[0].name} is given twice, so its tests would count twice")

    @property
    def sources(self) -> list[str]:
        return self.file

    @property
    def needs_provenance(self) -> bool:
        return self.json or bool(self.report)

    @property
    def warnings(self) -> list[FitWarning]:
        return [
            warning(
                "conflicting_options",
                first=f"An earlier {flag.split()[0]}",
                second=flag,
                reason="It takes one value, and the last was used.",
            )
            for flag in self.repeated
        ]


@dataclass(frozen=True)
class EffectsFlags(CommonFlags):
    estimate: str | None
    se: str | None
    df: float | None
    fsr: float
    beyond: float | None

    def __post_init__(self) -> None:
        check_level("--fsr", self.fsr)
        if self.df is not None and not self.df >= 1:
            raise ValueError(f"--df must be at least 1, not {self.df:g}")
        if self.beyond is not None and not self.beyond >= 0:
            raise ValueError(f"--beyond is a distance from 0, so it cannot be {self.beyond:g}")
        super().__post_init__()


@dataclass(frozen=True)
class FitFlags(CommonFlags):
    """Those of `jaxfdr fit`."""

    column: str | None
    statistic: str | None
    method: str = "msl"
    pi0: str = "adaptive"
    by: list[str] | None = None
    n_tests: int | None = None
    null: str = "theoretical"
    known: str | None = None
    floor: float | None = None
    fdr: float = USUAL_FDR
    support_line: float | None = None
    covariate: list[str] | None = None
    permuted: str | None = None
    pool: bool = False

    def __post_init__(self) -> None:
        check_level("--fdr", self.fdr)
        check_level("--support-line", self.support_line or 0)
        Statistic(self.statistic or "p")
        super().__post_init__()
        if self.pool and not self.by:
            raise ValueError("--pool needs families: name their column with --by")
        if self.permuted in self.file:
            raise ValueError("--permuted needs a table of its own, with a column per relabelling")

    @property
    def sources(self) -> list[str]:
        return [*self.file, self.permuted] if self.permuted else self.file

    @property
    def pi0_setting(self) -> float | str:
        try:
            return float(self.pi0)
        except ValueError:
            return self.pi0


@dataclass(frozen=True)
class StudiesFlags(CommonFlags):
    on: list[str] | None
    at_least: int | None
    column: str | None
    statistic: str | None
    fdr: float

    def __post_init__(self) -> None:
        check_studies(len(self.file), self.at_least)
        if not self.on:
            raise ValueError("name the column that matches the files' rows, with --on")
        check_level("--fdr", self.fdr)
        Statistic(self.statistic or "p")
        super().__post_init__()

    def for_reading(self, file: str) -> FitFlags:
        common = {field.name: getattr(self, field.name) for field in fields(CommonFlags)}
        common["file"] = [file]
        return FitFlags(**common, column=self.column, statistic=self.statistic)
