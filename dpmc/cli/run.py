"""`dpmc run`: the plant controller."""

import signal
import sys
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from logical_nodes.errors import InputError

_POLL_S = 0.1


def run(
    site: Annotated[Path, Argument(help="The site file.")],
    alone: Annotated[
        bool,
        Option(
            "--alone",
            help="With [standby]: control the plant though etcd has no quorum, until it has one. "
            "Stop the other controller first.",
        ),
    ] = False,
) -> None:
    """Run the plant controller until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""
    # A list, not an Event: a handler may interrupt the very thread that holds an Event's lock.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    hangups: list[int] = []
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda received, _: hangups.append(received))

    from dpmc.runtime.heap import Heap

    heap = Heap()

    from dpmc.app.plant import RunningPlant
    from dpmc.runtime.logs import JsonLog
    from dpmc.runtime.reload import reload_in_background, repeat_if_cut_short
    from dpmc.runtime.systemd import Notifier
    from dpmc.site.load import load_site

    loaded = load_site(site)
    loaded.check_controllable()
    if loaded.simulator is None and not loaded.devices:
        raise InputError(f"{site}: needs [[devices]] or a [simulator] table to be run")
    pair = None
    if loaded.standby is not None:
        from dpmc.app.pair import PairedController

        pair = PairedController(loaded, loaded.standby, alone=alone)
    elif alone:
        raise InputError(f"{site}: has no [standby] table, so it runs alone without --alone")
    log, notifier = JsonLog(), Notifier()
    log.install()
    try:
        with pair or RunningPlant(loaded) as running:
            log.open()
            due_s, announced = 0.0, None
            while not signals:
                plant = running if isinstance(running, RunningPlant) else running.plant
                if plant is not announced:
                    plant.station.reloads.site_file = site
                    if announced is not None:
                        repeat_if_cut_short(announced.station, plant.station)
                    announced = plant
                    heap.settle()
                    print(plant.ready_line, flush=True)
                    notifier.ready(plant.ready_line)
                if hangups and not plant.station.reloads.lock.locked():
                    hangups.clear()
                    reload_in_background(plant.station, "SIGHUP")
                if time.monotonic() >= due_s:
                    due_s = time.monotonic() + notifier.period_s
                    notifier.feed(plant.station.stats)
                heap.trim_if_due()
                time.sleep(min(_POLL_S, notifier.period_s))
                if pair is not None:
                    pair.poll(notifier.restarting)
            notifier.stopping()
    finally:
        log.finish()
