"""The flags of `jaxfdr studies`. Nothing heavy loads here, so that --help is quick."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Fdr, StatisticKind, TestsFlags, Text, Texts, named


@dataclass(frozen=True, kw_only=True)
class StudiesFlags(TestsFlags):
    """Find the effects that replicate across two to eight studies.

    Each FILE is one study, and is read as by fit. A single FILE holds all studies: side by side, or
    one under another with --study. If all have signs, those must agree too, and effect alleles are
    aligned; --statistic p leaves the signs out.
    """

    output: Annotated[Text, options.output("lfdr and fdr", "the matched rows")] = None
    on: Annotated[
        Texts,
        named(
            "The column that matches the studies' rows, as in SNP=MarkerName if they name it "
            "differently. Repeat it for a key of several columns."
        ),
    ] = None
    at_least: Annotated[
        int | None,
        Option(
            metavar="COUNT", help="In how many studies an effect must be real. By default, all."
        ),
    ] = None
    column: Annotated[Texts, named("The column to fit. Repeat it if each study has its own.")] = (
        None
    )
    statistic: StatisticKind = None
    fdr: Fdr = 0.05
    study: Annotated[Text, named("In one long table, the column that names the study.")] = None
    effect_allele: Annotated[
        Texts, named("The effect allele's column. Repeat it if each study has its own.")
    ] = None
    aligned: Annotated[
        bool, Option("--aligned", help="All studies' signs are for the same allele already.")
    ] = False
