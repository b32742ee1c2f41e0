"""One run of `jaxfdr samples`: read the matrix and the sheet, test the features, and report."""

import functools
from dataclasses import dataclass

from jaxfdr._options import check_choice, check_level
from jaxfdr.cli.directions import row_names
from jaxfdr.cli.outputs import CommonFlags, Outcome, Provenance, as_a_command, deliver
from jaxfdr.models.fit.result import report_of
from jaxfdr.models.plain.report import Choices
from jaxfdr.models.samples.design import Question
from jaxfdr.models.samples.fit_samples import SamplesResult, result_of
from jaxfdr.models.samples.reading import read_samples, read_sheet, with_header
from jaxfdr.models.samples.scale import KINDS
from jaxfdr.tables.columns import find_named
from jaxfdr.tables.header import NO_NAME
from jaxfdr.tables.read import naming_the_file, open_table


@dataclass(frozen=True)
class SamplesFlags(CommonFlags):
    test: str
    reference: str | None
    compare: str | None
    adjust: list[str] | None
    kind: str
    fdr: float
    block: str | None
    no_normalise: bool
    labels: list[str] | None
    numbers: list[str] | None
    names: str | None
    values: str | None

    def __post_init__(self) -> None:
        if len(self.file) != 2:
            raise ValueError("give two files: the matrix, and then the sheet of its samples")
        check_level("--fdr", self.fdr)
        check_choice("--kind", self.kind, KINDS)
        super().__post_init__()


def run(flags: SamplesFlags) -> None:
    provenance, (matrix_file, sheet_file) = Provenance(flags.needs_provenance), flags.file
    with as_a_command():
        first, _, second = flags.test.partition(":")
        with naming_the_file(sheet_file), open_table(sheet_file, None, first) as table:
            provenance.add(table)
            table = with_header(table)
            tested = [first, second] if second and flags.test not in table.names else [flags.test]
            given = {"test": tested, "adjust": flags.adjust, "block": flags.block and [flags.block]}
            roles = [(name, role) for role, names in given.items() for name in names or ()]
            groups = [x for y in (flags.reference, flags.compare) if y for x in y.split(":")]
            sheet = read_sheet(table, roles, flags.names, groups)
            said = (
                [sheet.headings[find_named(table.names, x)] for x in y or ()]
                for y in (flags.labels, flags.numbers)
            )
            question = Question(flags.reference, flags.compare, *said)
        with naming_the_file(matrix_file), open_table(matrix_file, flags.sheet, NO_NAME) as table:
            provenance.add(table)
            samples, features = read_samples(with_header(table), sheet, flags.values)
        names_of = functools.partial(row_names, features)
        result = result_of(samples, question, flags.kind, not flags.no_normalise, names_of)
        result.warnings += flags.warnings
        deliver(flags, features, _outcome(result, flags, table.notes), provenance)


def _outcome(result: SamplesResult, flags: SamplesFlags, notes: list[str]) -> Outcome:
    report = report_of(result, flags.fdr, flags.proved)
    return Outcome(
        summary=report.sections(),
        lines=notes,
        keys=report.keys(by_family=False) | {"notes": [*notes, *report.assumptions]},
        methods=report.methods(Choices()),
        draw=lambda: report.draw(None),
        fitted=[],
        columns=report.scores.written,
        ranking=(result.fdr, result.lfdr, result.pvalue),
        found=report.called,
        proved=report.proved,
    )
