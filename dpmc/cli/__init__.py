"""The command line. Commands import what they need when they run, so that help stays quick."""

import atexit
import gc
import importlib
import io
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from logical_nodes.errors import InputError

# Each module holds one command: a function of the same name.
_COMMANDS = (
    "demo",
    "init",
    "check",
    "inspect",
    "fetch",
    "plan",
    "simulate",
    "backtest",
    "size",
    "run",
    "points",
    "icd",
    "events",
    "user",
    "scan",
    "commission",
    "plant_sim",
    "failover",
)


class _GroupedHelp(TyperCommand):
    """Plain help that lists each panel of flags under its own heading, the common ones first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dpmc {version('dpmc')}")
        raise typer.Exit


app = typer.Typer(
    help="An open plant controller for PV plus storage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in _COMMANDS:
    _module = importlib.import_module(f"dpmc.cli.{_name}")
    app.command(cls=_GroupedHelp)(getattr(_module, _name))


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Flags that come before any command."""


def main() -> None:
    """Run a command. Bad input ends in one message and status 2, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII locale
    atexit.register(gc.freeze)  # or Python's last collections sweep every import before it ends
    try:
        app(prog_name="dpmc")
    except InputError as error:
        print(f"dpmc: {error}", file=sys.stderr)
        sys.exit(2)
