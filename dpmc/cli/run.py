"""`dpmc run`: the plant controller."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def run(site: Annotated[Path, Argument(help="The site file.")]) -> None:
    """Run the plant controller until SIGTERM or Ctrl-C."""
    import signal
    import threading

    from dpmc.runtime.plant import RunningPlant
    from dpmc.site.load import load_site

    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    with RunningPlant(load_site(site)) as plant:
        print(plant.ready_line, flush=True)
        stopping.wait()
