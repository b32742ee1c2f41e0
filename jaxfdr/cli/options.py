"""The flags that commands share, and how a command ends. Nothing heavy loads here."""

import contextlib
import os
import sys
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxfdr._options import ConflictError, as_flag
from jaxfdr.cli.terminal import say

Text = str | None
Texts = list[str] | None
StatisticKind = Annotated[
    Text,
    Option(
        metavar="KIND", help="p, neglog10p, log10p, logp or z. By default, told from the column."
    ),
]
Fdr = Annotated[float, Option(metavar="LEVEL", help="The FDR at which to count discoveries.")]


def output(columns: str, table: str = "the table") -> Any:
    formats = ".csv, .tsv, their .gz, .parquet or .xlsx; - is stdout"
    explanation = f"Write {table} with {columns} added: {formats}."
    return Option("--output", "-o", metavar="FILE", help=explanation)


def named(explanation: str) -> Any:
    return Option(metavar="NAME", help=explanation)


@dataclass(frozen=True, kw_only=True)
class Flags:
    """A command is a subclass. Its fields are its flags, and its docstring is its help."""

    context: typer.Context
    file: Annotated[list[str], Argument(metavar="FILE", hidden=True)]
    output: Text = None
    only_discoveries: Annotated[
        bool, Option("--only-discoveries", help="Write just the list to --output, best first.")
    ] = False
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the fit: .png, .svg or .pdf.")
    ] = None
    report: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write one .html page: the summary, plots, top rows and methods."
        ),
    ] = None
    json: Annotated[bool, Option("--json", help="Print the summary as one JSON object.")] = False
    proved: Annotated[
        bool, Option("--proved", help="Make the list by a rule whose error rate is a theorem.")
    ] = False
    sheet: Annotated[Text, named("The workbook's sheet to read.")] = None


@dataclass(frozen=True, kw_only=True)
class TestsFlags(Flags):
    """Of a command that reads tests."""

    complete: Annotated[
        bool, Option("--complete", help="No test was left out, though the table looks filtered.")
    ] = False
    independent: Annotated[
        bool,
        Option("--independent", help="The tests are independent, so the bounds can be tighter."),
    ] = False


@dataclass(frozen=True, kw_only=True)
class FamiliesFlags(TestsFlags):
    """Of a command that reads one table of tests, which may hold several families."""

    n_tests: Annotated[
        int | None,
        Option(metavar="COUNT", help="How many tests were run, if the table was filtered."),
    ] = None
    by: Annotated[
        Texts, named("Fit each value of this column separately. Repeat it for combinations.")
    ] = None
    together: Annotated[
        bool,
        Option(
            "--together", help="Make one list, though a column splits the table into unlike parts."
        ),
    ] = False


@contextlib.contextmanager
def ending(sources: Collection[str | None]) -> Iterator[None]:
    """From an error to a message and a status."""
    try:
        yield
    except BrokenPipeError:
        _discard_output()
    except (ValueError, OSError) as error:
        say(f"jaxfdr: {_explain(error)}", sys.stderr)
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
