"""A live station on the simulated plant, for testing an interface in the same process."""

import socket
import time
from contextlib import contextmanager

from dpmc.runtime.clock import Clock
from dpmc.runtime.loop import TickLoop
from dpmc.runtime.station import Station
from dpmc.simulator.live import SimulatedEquipment
from dpmc.simulator.plant import SimulatedPlant
from support.plant import MW, NOON_S


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=30, what="the condition"):
    """Poll until the condition gives something true, and return that."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


@contextmanager
def live_station(site, pv_mw=50, soc_pct=50, speed=10, start_s=NOON_S):
    """Yields a ticking Station. Set its `sun_mw` to change the weather; `plant` is the truth."""
    plant = SimulatedPlant(site.nameplate, soc_pct)
    equipment = SimulatedEquipment(plant, lambda utc_s: station.sun_mw * MW)
    station = Station(site, Clock(start_s, speed), site.controller(), equipment)
    station.sun_mw, station.plant = pv_mw, plant
    loop = TickLoop(station)
    loop.start()
    try:
        yield station
    finally:
        loop.stop()
