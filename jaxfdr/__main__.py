"""The list of commands, and the process that runs one. Nothing heavy loads here."""

import importlib
import os
import signal
import sys
from collections import Counter
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

import jaxfdr
from jaxfdr.cli.options import ending
from jaxfdr.models.effects.command import EffectsFlags
from jaxfdr.models.fit.command import FitFlags
from jaxfdr.models.samples.command import SamplesFlags
from jaxfdr.models.studies.command import StudiesFlags

_COMMANDS = {
    "samples": SamplesFlags,
    "fit": FitFlags,
    "effects": EffectsFlags,
    "studies": StudiesFlags,
}

# The boxed help shows Python's types beside the flags.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        (files,) = (x for x in self.params if x.name == "file")
        return ["[OPTIONS]", "FILE [FILE ...]" if files.metavar == "FILE" else str(files.metavar)]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Note each flag whose last value replaces earlier ones."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        ctx.meta.update(arguments=[self.name, *args], digests={})
        ctx.meta["repeated"] = [
            f"{flag.opts[0]} {value}"
            for flag, count in Counter(given).items()
            if count > 1 and isinstance(value := values[str(flag.name)], str)
        ]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        with ending([*ctx.params["file"], ctx.params.get("permuted")]):
            importlib.import_module(f"jaxfdr.models.{self.name}.job").run(super().invoke(ctx))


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


for _name, _flags in _COMMANDS.items():
    app.command(_name, cls=_Command)(_flags)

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


if __name__ == "__main__":
    main()
