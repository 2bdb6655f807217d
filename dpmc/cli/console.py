"""What commands print: progress, warnings and results."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from dpmc.studies.outputs import Result


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call the result with each amount done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        yield functools.partial(bar.advance, bar.add_task(label, total=total))


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print a line. Users' text cannot steer the terminal."""
    stream = stream or sys.stdout
    text = "".join(char if char.isprintable() else " " for char in text)
    print(text, file=stream, flush=True)


def warn(warnings: list[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)


def show(result: "Result", out: Path, *, synthetic: bool) -> None:
    """Print a result that has been written to `out`."""
    say(result.title + " (synthetic inputs)" * synthetic)
    label_width = max(len(figure.label) for figure in result.figures)
    value_width = max(len(figure.value) for figure in result.figures)
    for label, value, note in result.figures:
        say(f"  {label:<{label_width}}  {value:>{value_width}}   {note}")
    warn(result.warnings)
    say(f"Report: {out / 'report.html'}")
    say(f"Beside it: {', '.join(sorted(result.files.keys() - {'report.html'}))}")
