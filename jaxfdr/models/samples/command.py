"""The flags of `jaxfdr samples`. Nothing heavy loads until it runs, so that --help is quick."""

from typing import Annotated

import typer
from typer import Argument, Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Text, ending


def samples(
    context: typer.Context,
    file: Annotated[list[str], Argument(metavar="MATRIX SHEET", hidden=True)],
    test: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The sheet's column to test: groups, or a number. A:B tests an interaction.",
        ),
    ],
    reference: Annotated[
        Text,
        Option(
            metavar="GROUP", help="The group to compare against. By default, the first by name."
        ),
    ] = None,
    compare: Annotated[
        Text, Option(metavar="GROUP", help="The group to compare with it, if there are over two.")
    ] = None,
    adjust: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column such as the batch or the age. Repeatable."),
    ] = None,
    kind: Annotated[
        str,
        Option(
            "--kind",
            metavar="KIND",
            help="counts, logs or intensities. By default, the values tell.",
        ),
    ] = "auto",
    output: Annotated[Text, options.output("each one's test and lfdr", "the features")] = None,
    fdr: options.Fdr = 0.05,
    sheet: Annotated[
        Text, Option(metavar="NAME", help="If MATRIX is a workbook, which of its sheets to read.")
    ] = None,
    plot: options.PlotFile = None,
    report: options.ReportFile = None,
    json: options.Json = False,
    proved: options.Proved = False,
    only_discoveries: options.OnlyDiscoveries = False,
    block: Annotated[
        Text, Option(metavar="NAME", help="The person or animal that each sample is from.")
    ] = None,
    no_normalise: Annotated[
        bool, Option("--no-normalise", help="Keep a change that all features share.")
    ] = False,
    labels: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column whose whole numbers are labels. Repeatable."),
    ] = None,
    numbers: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="One whose whole numbers are amounts. Repeatable."),
    ] = None,
    names: Annotated[
        Text, Option(metavar="NAME", help="The sheet's column of the samples' names.")
    ] = None,
    values: Annotated[
        Text, Option(metavar="PATTERN", help="If a sample has several columns, which: 'iBAQ {}'.")
    ] = None,
) -> None:
    """Test each feature of a matrix, with bounds that allow for correlation.

    MATRIX has features in rows and samples in columns, or the other way round. SHEET has a row for
    each sample, with its name. Both are read as by fit.
    """
    with ending(locals()) as flags:
        from jaxfdr.models.samples.job import SamplesFlags, run

        run(SamplesFlags(**flags))
