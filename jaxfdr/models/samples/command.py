"""The flags of `jaxfdr samples`. Nothing heavy loads here, so that --help is quick."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Fdr, Flags, Text, Texts, named


@dataclass(frozen=True, kw_only=True)
class SamplesFlags(Flags):
    """Test each feature of a matrix, with bounds that allow for correlation.

    MATRIX has features in rows and samples in columns, or the other way round. SHEET has a row for
    each sample, with its name. Both are read as by fit.
    """

    file: Annotated[list[str], Argument(metavar="MATRIX SHEET", hidden=True)]
    output: Annotated[Text, options.output("each one's test and lfdr", "the features")] = None
    sheet: Annotated[Text, named("If MATRIX is a workbook, which of its sheets to read.")] = None
    test: Annotated[
        str, named("The sheet's column to test: groups, or a number. A:B tests an interaction.")
    ]
    reference: Annotated[
        Text, named("The group to compare against. By default, the first by name.")
    ] = None
    compare: Annotated[Text, named("The group to compare with it, if there are over two.")] = None
    adjust: Annotated[Texts, named("A column such as the batch or the age. Repeatable.")] = None
    block: Annotated[Text, named("The person or animal that each sample is from.")] = None
    fdr: Fdr = 0.05
    kind: Annotated[
        str,
        Option(
            "--kind",
            metavar="KIND",
            help="counts, logs or intensities. By default, the values tell.",
        ),
    ] = "auto"
    no_normalise: Annotated[
        bool, Option("--no-normalise", help="Keep a change that all features share.")
    ] = False
    labels: Annotated[Texts, named("A column whose whole numbers are labels. Repeatable.")] = None
    numbers: Annotated[Texts, named("One whose whole numbers are amounts. Repeatable.")] = None
    names: Annotated[Text, named("The sheet's column of the samples' names.")] = None
    values: Annotated[
        Text, Option(metavar="PATTERN", help="If a sample has several columns, which: 'iBAQ {}'.")
    ] = None
