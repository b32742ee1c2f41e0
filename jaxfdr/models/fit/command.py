"""The flags of `jaxfdr fit`. Nothing heavy loads until it runs, so that --help is quick."""

from typing import Annotated

import typer
from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Text, ending


def fit(
    context: typer.Context,
    file: options.Files,
    output: Annotated[Text, options.output("lfdr, fdr and qvalue")] = None,
    column: options.Column = None,
    statistic: options.StatisticKind = None,
    method: Annotated[
        str, Option(metavar="NAME", help="msl, kerfdr, rwk, naive, grenander or msl_optax.")
    ] = "msl",
    pi0: Annotated[
        str,
        Option(metavar="VALUE", help="A number, or adaptive, bootstrap, smoother or histogram."),
    ] = "adaptive",
    by: options.By = None,
    sheet: options.Sheet = None,
    n_tests: options.NTests = None,
    null: Annotated[
        str, Option(metavar="KIND", help="theoretical, or empirical to estimate its width.")
    ] = "theoretical",
    known: Annotated[
        Text,
        Option(metavar="NAME", help="A column with 1 for known effects and 0 for known nulls."),
    ] = None,
    floor: Annotated[
        float | None, Option(metavar="P", help="Treat p-values up to this as censored.")
    ] = None,
    fdr: options.Fdr = 0.05,
    support_line: Annotated[
        float | None,
        Option(metavar="LEVEL", help="Also apply the support-line procedure at this level."),
    ] = None,
    plot: options.PlotFile = None,
    report: options.ReportFile = None,
    json: options.Json = False,
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A column that may tell effects from nulls, such as a mean count. Repeatable.",
        ),
    ] = None,
    permuted: Annotated[
        Text,
        Option(
            metavar="FILE",
            help="The same tests on relabelled data, a column per relabelling. It gives the null, "
            "and makes the bounds allow for correlation.",
        ),
    ] = None,
    pool: Annotated[
        bool,
        Option("--pool", help="Let the families of --by share strength, with one FDR for all."),
    ] = False,
    proved: options.Proved = False,
    only_discoveries: options.OnlyDiscoveries = False,
    complete: options.Complete = False,
    independent: options.Independent = False,
    together: options.Together = False,
) -> None:
    """Find a table's p-values, fit them, and say what they show.

    FILE is text (also gzipped), a workbook, Parquet or npy; - is standard input. Several files with
    the same columns are read as one table.
    """
    with ending(locals()) as flags:
        from jaxfdr.models.fit.job import FitFlags, run

        run(FitFlags(**flags))
