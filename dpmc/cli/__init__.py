"""The command line. Commands import what they need when they run, so that help stays quick."""

import importlib
import io
import sys

import typer

from logical_nodes.errors import InputError

# Each module holds one command: a function of the same name.
_COMMANDS = (
    "demo",
    "init",
    "check",
    "inspect",
    "plan",
    "simulate",
    "backtest",
    "run",
    "points",
    "icd",
    "events",
    "user",
    "scan",
    "plant_sim",
)

app = typer.Typer(
    help="An open plant controller for PV plus storage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in _COMMANDS:
    app.command()(getattr(importlib.import_module(f"dpmc.cli.{_name}"), _name))


def main() -> None:
    """Run a command. Bad input ends in one message and status 2, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII locale
    try:
        app(prog_name="dpmc")
    except InputError as error:
        print(f"dpmc: {error}", file=sys.stderr)
        sys.exit(2)
