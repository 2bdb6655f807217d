"""A whole running plant: the state, the tick, the planner and the interfaces, started in order."""

import time
from contextlib import ExitStack, closing
from importlib.metadata import version
from math import inf
from typing import Self

from dpmc.app.interfaces import Interfaces
from dpmc.app.simulation import Simulation
from dpmc.core.events import Kind, Severity
from dpmc.core.signals import Equipment
from dpmc.runtime.clock import STEP_S, Clock
from dpmc.runtime.loop import TickLoop
from dpmc.runtime.recorder import Recorder
from dpmc.runtime.reload import FAULT_KEY
from dpmc.runtime.resume import LastRun, equipment_mark
from dpmc.runtime.service import Service
from dpmc.runtime.site_orders import load_schedules, log_overridden, read_schedules
from dpmc.runtime.standby.term import Term
from dpmc.runtime.station import RUNTIME, Station
from dpmc.runtime.store.store import Store
from dpmc.site.model import Site
from logical_nodes.errors import InputError

FIRST_READ_S = 5.0
POLL_S = 0.02


class RunningPlant:
    """A context manager. A start that fails stops whatever it had started.

    Inside it, `station`, `planner`, `equipment`, `services` and `ready_line` are there to use.
    """

    def __init__(
        self,
        site: Site,
        store: Store | None = None,
        term: Term | None = None,
        *,
        unattended: bool = False,
    ) -> None:
        """One of a pair brings its own store, and the term under which it is active. It is
        `unattended` at a change of role, which an interface that cannot start must not stop."""
        self.site = site
        self._store, self._term = store, term
        self._unattended = unattended
        self.ready_line = "ready"
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        # Slow to import, and better done before the plant is left waiting for its first setpoint.
        from dpmc.planning.service import PlannerService

        with ExitStack() as stack:
            station = self._resume(stack)
            loop = TickLoop(station)
            loop.start(hold=True)
            stack.callback(loop.stop)
            self.planner = PlannerService(station)
            self._start(self.planner, stack)
            self._take_control(loop)
            self.interfaces = Interfaces(station, self.planner)
            stack.callback(self.interfaces.stop)
            self.interfaces.start(unattended=self._unattended)
            self.ready_line = " ".join([self.ready_line, *self.interfaces.words])
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def services(self) -> list[Service]:
        return self.interfaces.services

    def _resume(self, stack: ExitStack) -> Station:
        """Everything up to the first tick. No setpoint leaves here."""
        site = self.site
        if site.simulator is None and not site.devices:
            raise InputError("the site file needs [[devices]] or a [simulator] table to be run")
        simulation = Simulation(site, site.simulator) if site.simulator else None
        controller = site.controller(seed=0 if simulation else None)
        schedules, fault = [], ""
        try:
            schedules = read_schedules(site, controller)
        except InputError as error:
            if self._store is None:
                raise
            fault = f"The stored schedules stay in force, since a file is bad: {error}"

        store = self._store or stack.enter_context(closing(Store(site.state_dir, site.state)))
        if (term := self._term) is None:
            store.unshare()
        last = LastRun(store)
        clock = _clock(last, simulation, site.simulator.speed if site.simulator else 1.0)
        last.restore(controller, clock.now(), _fresh_s(site, last, simulation) * clock.speed)
        self.equipment: Equipment
        fleet = None
        if simulation is not None:
            self.equipment = simulation.equipment
        else:
            from dpmc.equipment.fleet import Fleet

            self.equipment = fleet = Fleet(site, term)

        may_write = term.may_write if term else None
        station = Station(
            site, clock, controller, self.equipment, store, last.last_batch, may_write
        )
        self.station = station
        stack.callback(station.retire)
        recorder = Recorder(station, store, lambda: simulation and simulation.export_state())
        if last.stamp is None or last.checkpoint.get("stopped"):
            station.log(Kind.SYSTEM, RUNTIME, f"Started dpmc {version('dpmc')}")
        else:
            text = f"Started dpmc {version('dpmc')}; the last run did not stop cleanly"
            station.log(Kind.SYSTEM, RUNTIME, text, Severity.WARNING)
        if last.stamp and (back_s := last.stamp.machine_s - time.time()) > STEP_S:
            recorder.warn_of_clock(f"The machine's clock is {back_s:.0f} s behind the last run's")
        log_overridden(station)
        if fault:  # it has gone bad since the pair started, and must not stop a takeover
            station.raise_alarm(FAULT_KEY, Kind.SYSTEM, RUNTIME, fault, Severity.WARNING)
        else:
            load_schedules(station, schedules)
        recorder.start()
        stack.callback(recorder.stop)
        stack.callback(station.log, Kind.SYSTEM, RUNTIME, "Stopped")
        if fleet is not None:
            fleet.attach(station)
            self._start(fleet, stack)
            _await_measurements(station)
        return station

    def _start(self, service: Service, stack: ExitStack) -> None:
        words = service.start()
        stack.callback(service.stop)
        self.ready_line = f"{self.ready_line} {words}".strip()

    def _take_control(self, loop: TickLoop) -> None:
        """Let the tick run, and see one through, so that interfaces start from what was sent."""
        stats, term = self.station.stats, self._term
        while term and not (term.may_write() or term.ended):
            time.sleep(POLL_S)
        ticks, deadline_s = stats.ticks, time.monotonic() + stats.stall_s
        loop.release()
        while stats.ticks == ticks and time.monotonic() < deadline_s:
            time.sleep(POLL_S / 10)


def _clock(last: LastRun, simulation: Simulation | None, speed: float) -> Clock:
    """Monotonic time goes on from the last run, down time included, so timeouts run through it."""
    utc_s, mono_s = None, 0.0
    if (stamp := last.stamp) is not None:
        utc_s, mono_s = stamp.utc_s, stamp.mono_s + max(0.0, time.time() - stamp.machine_s) * speed
    simulated = last.checkpoint.get("simulation")
    clock = simulation.resume(simulated, utc_s, mono_s) if simulation else Clock(mono_s=mono_s)
    if not clock.simulated and bool(simulated) == bool(simulation):
        clock.offset_s = last.checkpoint.get("clock_offset_s", 0.0)
    return clock


def _fresh_s(site: Site, last: LastRun, simulation: Simulation | None) -> float:
    """The longest down time through which the plant holds our last orders, and so our place."""
    if last.stamp and last.stamp.machine_s - time.time() > STEP_S:
        return -inf  # the clock was set back, so nobody knows how long we were down
    if last.checkpoint.get("equipment") != equipment_mark(site):
        return -inf  # other devices, another timeout in them, or orders that were never sent
    simulated = last.checkpoint.get("simulation")
    same_plant = simulation.continues(simulated) if simulation else not simulated
    return site.equipment.reversion_s if same_plant else -inf


def _await_measurements(station: Station) -> None:
    """A blind first tick would stop a battery that is doing just what it should."""
    deadline_s = time.monotonic() + FIRST_READ_S
    while time.monotonic() < deadline_s:
        measured = station.guard.read(station.clock.now())
        if None not in (measured.pv.power_w, measured.ess.power_w, measured.soc_pct):
            return
        time.sleep(POLL_S)
