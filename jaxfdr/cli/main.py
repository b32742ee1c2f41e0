"""The command's flags, and how it ends. Nothing heavy loads here, so that --help is quick."""

import contextlib
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import jaxfdr
from jaxfdr._errors import ConflictError
from jaxfdr.cli.terminal import say

# The boxed help shows Python's types beside the flags.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", "FILE [FILE ...]"]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Note each flag whose last value replaces earlier ones."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["arguments"] = [self.name, *args]
        ctx.meta["repeated"] = [
            f"{flag.opts[0]} {value}"
            for flag, count in Counter(given).items()
            if count > 1 and isinstance(value := values[str(flag.name)], str)
        ]
        return super().parse_args(ctx, args)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxfdr {jaxfdr.__version__}")
        raise typer.Exit


@app.callback()
def _jaxfdr(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Local false discovery rates from p-values."""


Text = str | None
Files = Annotated[list[str], Argument(metavar="FILE", hidden=True)]
Column = Annotated[Text, Option(metavar="NAME", help="The column to fit, by name or number.")]
StatisticKind = Annotated[
    Text,
    Option(
        metavar="KIND", help="p, neglog10p, log10p, logp or z. By default, told from the column."
    ),
]
Fdr = Annotated[float, Option(metavar="LEVEL", help="The FDR at which to count discoveries.")]
Sheet = Annotated[Text, Option(metavar="NAME", help="The workbook's sheet to read.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the fit: .png, .svg or .pdf.")]
Report = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write one .html page: the summary, plots, top rows and methods."),
]
Json = Annotated[bool, Option("--json", help="Print the summary as one JSON object.")]


def _output(columns: str, table: str = "the table") -> Any:
    formats = ".csv, .tsv, their .gz, .parquet or .xlsx; - is stdout"
    explanation = f"Write {table} with {columns} added: {formats}."
    return Option("--output", "-o", metavar="FILE", help=explanation)


@app.command(cls=_Command)
def fit(
    context: typer.Context,
    file: Files,
    output: Annotated[Text, _output("lfdr, fdr and qvalue")] = None,
    column: Column = None,
    statistic: StatisticKind = None,
    method: Annotated[
        str, Option(metavar="NAME", help="msl, kerfdr, rwk, naive, grenander or msl_optax.")
    ] = "msl",
    pi0: Annotated[
        str,
        Option(metavar="VALUE", help="A number, or adaptive, bootstrap, smoother or histogram."),
    ] = "adaptive",
    by: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Fit each value of this column separately. Repeat it for combinations.",
        ),
    ] = None,
    sheet: Sheet = None,
    n_tests: Annotated[
        int | None,
        Option(metavar="COUNT", help="How many tests were run, if the table was filtered by p."),
    ] = None,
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
    fdr: Fdr = 0.05,
    support_line: Annotated[
        float | None,
        Option(metavar="LEVEL", help="Also apply the support-line procedure at this level."),
    ] = None,
    plot: Plot = None,
    report: Report = None,
    json: Json = False,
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
) -> None:
    """Find a table's p-values, fit them, and say what they show.

    FILE is text (also gzipped), a workbook, Parquet or npy; - is standard input. Several files with
    the same columns are read as one table.
    """
    with _ending(locals()) as flags:
        from jaxfdr.cli.fit_job import run
        from jaxfdr.cli.flags import FitFlags

        run(FitFlags(**flags))


@app.command(cls=_Command)
def effects(
    context: typer.Context,
    file: Files,
    output: Annotated[Text, _output("mean, sd, lower, upper, lfsr and svalue")] = None,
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
    sheet: Sheet = None,
    plot: Plot = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Shrink a table's estimates: how large is each effect, and is its sign right?

    FILE is read as by fit. It needs estimates, and their standard errors or else a t, z or p.
    """
    with _ending(locals()) as flags:
        from jaxfdr.cli.effects_job import run
        from jaxfdr.cli.flags import EffectsFlags

        run(EffectsFlags(**flags))


@app.command(cls=_Command)
def studies(
    context: typer.Context,
    file: Files,
    on: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="The column that matches the files' rows. Repeat it for several."
        ),
    ] = None,
    at_least: Annotated[
        int | None,
        Option(
            metavar="COUNT", help="In how many studies an effect must be real. By default, all."
        ),
    ] = None,
    output: Annotated[Text, _output("lfdr and fdr", "the matched rows")] = None,
    column: Column = None,
    statistic: StatisticKind = None,
    fdr: Fdr = 0.05,
    sheet: Sheet = None,
    plot: Plot = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Find the effects that replicate across two to eight studies.

    Each FILE is one study, and is read as by fit. If all have estimates, or a t or z, the signs
    must agree too; --statistic p leaves them out.
    """
    with _ending(locals()) as flags:
        from jaxfdr.cli.flags import StudiesFlags
        from jaxfdr.cli.studies_job import run

        run(StudiesFlags(**flags))


@contextlib.contextmanager
def _ending(arguments: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """From a command's arguments to its flags, and from an error to a message and a status."""
    flags = {name: value for name, value in arguments.items() if name != "context"}
    try:
        yield flags | {name: arguments["context"].meta[name] for name in ("arguments", "repeated")}
    except BrokenPipeError:
        _discard_output()
    except (ValueError, OSError) as error:
        say(f"jaxfdr: {_explain(error)}", sys.stderr)
        sources = *flags["file"], flags.get("permuted")
        is_input = isinstance(error, ValueError) or (error.filename or "") in sources
        raise typer.Exit(2 if is_input else 1) from None


def _discard_output() -> None:
    """Or exiting would flush it again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _as_flag(option: str) -> str:
    return "--" + option.replace("_", "-").replace("covariates", "covariate")


def _explain(error: Exception) -> str:
    if isinstance(error, ConflictError):
        first, second = map(_as_flag, (error.first, error.second))
        return str(ConflictError(first, second, error.reason))
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


_STOPS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


def _exit_through_python(number: int, _: object) -> None:
    """So that drafts and scratch folders are removed. A closing terminal may signal twice."""
    for stop in _STOPS:
        signal.signal(stop, signal.SIG_IGN)
    sys.exit(128 + number)


def main() -> None:
    for stop in _STOPS:
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, _exit_through_python)
    os.environ["JAX_PLATFORMS"] = "cpu"  # the fit is tiny; starting a GPU would cost more
    app(prog_name="jaxfdr")
