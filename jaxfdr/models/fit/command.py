"""The flags of `jaxfdr fit`. Nothing heavy loads here, so that --help is quick."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import FamiliesFlags, Fdr, StatisticKind, Text, Texts, named


@dataclass(frozen=True, kw_only=True)
class FitFlags(FamiliesFlags):
    """Find a table's p-values, fit them, and say what they show.

    FILE is text (also gzipped), a workbook, Parquet or npy; - is standard input. Several files with
    the same columns are read as one table.
    """

    output: Annotated[Text, options.output("lfdr, fdr and qvalue")] = None
    column: Annotated[Text, named("The column to fit, by name or number.")] = None
    statistic: StatisticKind = None
    fdr: Fdr = 0.05
    covariate: Annotated[
        Texts, named("A column that may tell effects from nulls, such as a mean count. Repeatable.")
    ] = None
    pool: Annotated[
        bool,
        Option("--pool", help="Let the families of --by share strength, with one FDR for all."),
    ] = False
    method: Annotated[str, named("msl, kerfdr, rwk, naive, grenander or msl_optax.")] = "msl"
    pi0: Annotated[
        str,
        Option(metavar="VALUE", help="A number, or adaptive, bootstrap, smoother or histogram."),
    ] = "adaptive"
    null: Annotated[
        str, Option(metavar="KIND", help="theoretical, or empirical to estimate its width.")
    ] = "theoretical"
    known: Annotated[Text, named("A column with 1 for known effects and 0 for known nulls.")] = None
    floor: Annotated[
        float | None, Option(metavar="P", help="Treat p-values up to this as censored.")
    ] = None
    support_line: Annotated[
        float | None,
        Option(metavar="LEVEL", help="Also apply the support-line procedure at this level."),
    ] = None
    permuted: Annotated[
        Text,
        Option(
            metavar="FILE",
            help="The same tests on relabelled data, a column per relabelling. It gives the null, "
            "and makes the bounds allow for correlation.",
        ),
    ] = None
