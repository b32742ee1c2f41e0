"""The flags of `jaxfdr effects`. Nothing heavy loads here, so that --help is quick."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from jaxfdr.cli import options
from jaxfdr.cli.options import FamiliesFlags, Text, named


@dataclass(frozen=True, kw_only=True)
class EffectsFlags(FamiliesFlags):
    """Shrink a table's estimates: how large is each effect, and is its sign right?

    FILE is read as by fit. It needs estimates, and their standard errors, confidence limits, t, z
    or p.
    """

    output: Annotated[Text, options.output("mean, sd, lower, upper, lfsr and svalue")] = None
    estimate: Annotated[Text, named("The column of estimates, by name or number.")] = None
    se: Annotated[Text, named("The column of standard errors.")] = None
    df: Annotated[
        float | None,
        Option(
            metavar="NUMBER", help="The degrees of freedom. By default, told from the p-values."
        ),
    ] = None
    fsr: Annotated[
        float,
        Option(metavar="LEVEL", help="The share of wrong signs at which to count discoveries."),
    ] = 0.05
    beyond: Annotated[
        float | None,
        Option(metavar="SIZE", help="Also give the chance that each effect is larger than this."),
    ] = None
