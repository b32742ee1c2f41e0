"""The flags of `jaxfdr studies`. Nothing heavy loads until it runs, so that --help is quick."""

from typing import Annotated

import typer
from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Text, ending


def studies(
    context: typer.Context,
    file: options.Files,
    on: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The column that matches the studies' rows, as in SNP=MarkerName if they name it "
            "differently. Repeat it for a key of several columns.",
        ),
    ] = None,
    at_least: Annotated[
        int | None,
        Option(
            metavar="COUNT", help="In how many studies an effect must be real. By default, all."
        ),
    ] = None,
    output: Annotated[Text, options.output("lfdr and fdr", "the matched rows")] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The column to fit. Repeat it if each study has its own."),
    ] = None,
    statistic: options.StatisticKind = None,
    fdr: options.Fdr = 0.05,
    sheet: options.Sheet = None,
    plot: options.PlotFile = None,
    report: options.ReportFile = None,
    json: options.Json = False,
    study: Annotated[
        Text, Option(metavar="NAME", help="In one long table, the column that names the study.")
    ] = None,
    proved: options.Proved = False,
    only_discoveries: options.OnlyDiscoveries = False,
    effect_allele: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The effect allele's column. Repeat it if each study has its own.",
        ),
    ] = None,
    aligned: Annotated[
        bool, Option("--aligned", help="All studies' signs are for the same allele already.")
    ] = False,
    complete: options.Complete = False,
    independent: options.Independent = False,
) -> None:
    """Find the effects that replicate across two to eight studies.

    Each FILE is one study, and is read as by fit. A single FILE holds all studies: side by side, or
    one under another with --study. If all have signs, those must agree too, and effect alleles are
    aligned; --statistic p leaves the signs out.
    """
    with ending(locals()) as flags:
        from jaxfdr.models.studies.job import StudiesFlags, run

        run(StudiesFlags(**flags))
