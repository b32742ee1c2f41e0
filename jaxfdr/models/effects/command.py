"""The flags of `jaxfdr effects`. Nothing heavy loads until it runs, so that --help is quick."""

from typing import Annotated

import typer
from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import Text, ending


def effects(
    context: typer.Context,
    file: options.Files,
    output: Annotated[Text, options.output("mean, sd, lower, upper, lfsr and svalue")] = None,
    estimate: Annotated[
        Text, Option(metavar="NAME", help="The column of estimates, by name or number.")
    ] = None,
    se: Annotated[Text, Option(metavar="NAME", help="The column of standard errors.")] = None,
    df: Annotated[
        float | None,
        Option(
            metavar="NUMBER", help="The degrees of freedom. By default, told from the p-values."
        ),
    ] = None,
    fsr: Annotated[
        float,
        Option(metavar="LEVEL", help="The share of wrong signs at which to count discoveries."),
    ] = 0.05,
    beyond: Annotated[
        float | None,
        Option(metavar="SIZE", help="Also give the chance that each effect is larger than this."),
    ] = None,
    sheet: options.Sheet = None,
    plot: options.PlotFile = None,
    report: options.ReportFile = None,
    json: options.Json = False,
    n_tests: options.NTests = None,
    proved: options.Proved = False,
    only_discoveries: options.OnlyDiscoveries = False,
    by: options.By = None,
    complete: options.Complete = False,
    independent: options.Independent = False,
    together: options.Together = False,
) -> None:
    """Shrink a table's estimates: how large is each effect, and is its sign right?

    FILE is read as by fit. It needs estimates, and their standard errors, confidence limits, t, z
    or p.
    """
    with ending(locals()) as flags:
        from jaxfdr.models.effects.job import EffectsFlags, run

        run(EffectsFlags(**flags))
