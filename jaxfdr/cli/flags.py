"""The flags of `jaxfdr fit`, as one value."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from jaxfdr._options import check_level
from jaxfdr.analysis.inputs.values import Statistic
from jaxfdr.tables.write import EXTENSIONS, check_target


@dataclass(frozen=True)
class Flags:
    file: list[str]
    output: str | None
    column: str | None
    statistic: str | None
    method: str
    pi0: str
    by: list[str] | None
    sheet: str | None
    n_tests: int | None
    null: str
    known: str | None
    floor: float | None
    fdr: float
    support_line: float | None
    plot: Path | None
    json: bool
    covariate: list[str] | None
    permuted: str | None
    pool: bool
    repeated: list[str]  # flags that take one value, and were given more, each with its last

    def __post_init__(self) -> None:
        """Check what can be checked before the long read, and before anything is written."""
        check_level("--fdr", self.fdr)
        check_level("--support-line", self.support_line or 0)
        Statistic(self.statistic or "p")
        if self.plot:
            check_target(self.plot, (".png", ".svg", ".pdf"))
        if self.output and self.output != "-":
            target = Path(self.output)
            check_target(target, EXTENSIONS)
            for source in *self.file, self.permuted:
                if source and source != "-" and target.exists() and target.samefile(source):
                    raise ValueError("the output would replace the input; give it another name")
        paths = [Path(file).resolve() for file in self.file]
        if twice := [path for path, count in Counter(paths).items() if count > 1]:
            raise ValueError(f"{twice[0].name} is given twice, so its tests would count twice")
        if self.pool and not self.by:
            raise ValueError("--pool needs families: name their column with --by")
        if self.permuted in self.file:
            raise ValueError("--permuted needs a table of its own, with a column per relabelling")

    @property
    def pi0_setting(self) -> float | str:
        try:
            return float(self.pi0)
        except ValueError:
            return self.pi0
