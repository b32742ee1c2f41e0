"""The options that commands share, and how a command ends. Nothing heavy loads here."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxfdr._options import ConflictError, as_flag
from jaxfdr.cli.terminal import say

Text = str | None
Files = Annotated[list[str], Argument(metavar="FILE", hidden=True)]
Column = Annotated[Text, Option(metavar="NAME", help="The column to fit, by name or number.")]
StatisticKind = Annotated[
    Text,
    Option(
        metavar="KIND", help="p, neglog10p, log10p, logp or z. By default, told from the column."
    ),
]
NTests = Annotated[
    int | None,
    Option(metavar="COUNT", help="How many tests were run, if the table was filtered."),
]
Complete = Annotated[
    bool, Option("--complete", help="No test was left out, though the table looks filtered.")
]
Independent = Annotated[
    bool, Option("--independent", help="The tests are independent, so the bounds can be tighter.")
]
Together = Annotated[
    bool,
    Option("--together", help="Make one list, though a column splits the table into unlike parts."),
]
Fdr = Annotated[float, Option(metavar="LEVEL", help="The FDR at which to count discoveries.")]
Sheet = Annotated[Text, Option(metavar="NAME", help="The workbook's sheet to read.")]
PlotFile = Annotated[Path | None, Option(metavar="FILE", help="Draw the fit: .png, .svg or .pdf.")]
ReportFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write one .html page: the summary, plots, top rows and methods."),
]
Proved = Annotated[
    bool, Option("--proved", help="Make the list by a rule whose error rate is a theorem.")
]
OnlyDiscoveries = Annotated[
    bool, Option("--only-discoveries", help="Write just the list to --output, best first.")
]
By = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="Fit each value of this column separately. Repeat it for combinations."
    ),
]
Json = Annotated[bool, Option("--json", help="Print the summary as one JSON object.")]


def output(columns: str, table: str = "the table") -> Any:
    formats = ".csv, .tsv, their .gz, .parquet or .xlsx; - is stdout"
    explanation = f"Write {table} with {columns} added: {formats}."
    return Option("--output", "-o", metavar="FILE", help=explanation)


@contextlib.contextmanager
def ending(arguments: dict[str, Any]) -> Iterator[dict[str, Any]]:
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


def _explain(error: Exception) -> str:
    if isinstance(error, ConflictError):
        first, second = map(as_flag, (error.first, error.second))
        return str(ConflictError(first, second, error.reason))
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
