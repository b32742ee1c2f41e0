"""The command's flags, and how it ends. Nothing heavy loads here, so that --help is quick."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import jaxfdr
from jaxfdr._errors import ConflictError
from jaxfdr.cli.terminal import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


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


@app.command()
def fit(
    file: Annotated[
        str,
        Argument(
            metavar="FILE", help="Text (also gzipped), a workbook, Parquet or npy; - is stdin."
        ),
    ],
    output: Annotated[
        Text,
        Option(
            "--output",
            "-o",
            help="Write the table with lfdr, fdr and qvalue added: .csv, .tsv, their .gz, "
            ".parquet or .xlsx; - is stdout.",
        ),
    ] = None,
    column: Annotated[Text, Option(help="The column to fit, by name or number.")] = None,
    statistic: Annotated[
        Text, Option(help="p, neglog10p, log10p, logp or z. By default, told from the column.")
    ] = None,
    method: Annotated[str, Option(help="msl, kerfdr, rwk, naive, grenander or msl_optax.")] = "msl",
    pi0: Annotated[
        str, Option(help="A number, or adaptive, bootstrap, smoother or histogram.")
    ] = "adaptive",
    by: Annotated[Text, Option(help="Fit each value of this column separately.")] = None,
    sheet: Annotated[Text, Option(help="The workbook's sheet to read.")] = None,
    n_tests: Annotated[
        int | None, Option(help="How many tests were run, if the table was filtered by p.")
    ] = None,
    null: Annotated[
        str, Option(help="theoretical, or empirical to estimate its width.")
    ] = "theoretical",
    known: Annotated[
        Text, Option(help="A column with 1 for known effects and 0 for known nulls.")
    ] = None,
    floor: Annotated[float | None, Option(help="Treat p-values up to this as censored.")] = None,
    fdr: Annotated[float, Option(help="The FDR at which to count discoveries.")] = 0.05,
    support_line: Annotated[
        float | None, Option(help="Also apply the support-line procedure at this level.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw the fit: .png, .svg or .pdf.")] = None,
    json: Annotated[bool, Option("--json", help="Print the summary as one JSON object.")] = False,
    covariate: Annotated[
        list[str] | None,
        Option(help="A column that may tell effects from nulls, such as a mean count. Repeatable."),
    ] = None,
    permuted: Annotated[
        Text,
        Option(
            metavar="FILE",
            help="The same tests on relabelled data, a column per relabelling. It gives the null, "
            "and makes the bounds allow for correlation.",
        ),
    ] = None,
) -> None:
    """Find a table's p-values, fit them, and say what they show."""
    flags = dict(locals())
    try:
        from jaxfdr.cli.flags import Flags
        from jaxfdr.cli.job import run

        run(Flags(**flags))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exiting flushes again
    except (ValueError, OSError) as error:
        say(f"jaxfdr: {_explain(error)}", sys.stderr)
        is_input = isinstance(error, ValueError) or (error.filename or "") in (file, permuted)
        raise typer.Exit(2 if is_input else 1) from None


def _explain(error: Exception) -> str:
    if isinstance(error, ConflictError):
        first, second = (f"--{name.replace('_', '-')}" for name in (error.first, error.second))
        return str(ConflictError(first, second, error.reason))
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def main() -> None:
    # Exit through Python, so that drafts and scratch folders are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    os.environ["JAX_PLATFORMS"] = "cpu"  # the fit is tiny; starting a GPU would cost more
    app(prog_name="jaxfdr")
