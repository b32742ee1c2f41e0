"""One run of `jaxfdr samples`: read the matrix and the sheet, test the features, and report."""

import functools

from jaxfdr._options import check_choice, check_level
from jaxfdr.cli.directions import row_names
from jaxfdr.cli.outputs import Outcome, as_a_command, deliver, note_sources, repeated_flags
from jaxfdr.models.fit.result import report_of, scores_of
from jaxfdr.models.samples.command import SamplesFlags
from jaxfdr.models.samples.design import Question
from jaxfdr.models.samples.fit_samples import result_of
from jaxfdr.models.samples.reading import read_samples, read_sheet, with_header
from jaxfdr.models.samples.scale import KINDS
from jaxfdr.tables.columns import find_named
from jaxfdr.tables.header import NO_NAME
from jaxfdr.tables.read import naming_the_file, open_table


def run(flags: SamplesFlags) -> None:
    if len(flags.file) != 2:
        raise ValueError("give two files: the matrix, and then the sheet of its samples")
    check_level("--fdr", flags.fdr)
    check_choice("--kind", flags.kind, KINDS)
    matrix_file, sheet_file = flags.file
    with as_a_command(flags):
        first, _, second = flags.test.partition(":")
        with naming_the_file(sheet_file), open_table(sheet_file, None, first) as table:
            note_sources(flags, table)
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
            note_sources(flags, table)
            samples, features = read_samples(with_header(table), sheet, flags.values)
        names_of = functools.partial(row_names, features)
        result = result_of(samples, question, flags.kind, not flags.no_normalise, names_of)
        result.warnings += repeated_flags(flags)
        report, ranking = (
            report_of(result, flags.fdr, flags.proved),
            (result.fdr, result.lfdr, result.pvalue),
        )
        written = scores_of(result).written
        deliver(flags, Outcome(report, features, table.notes, table.notes, [], written, ranking))
