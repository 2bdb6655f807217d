"""The outstation as a service, on a thread of its own so that the tick never waits for it."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack, suppress
from functools import partial
from itertools import product

from dpmc.core.commands.batch import Authority, Source
from dpmc.core.events import Kind, Severity
from dpmc.core.reports.snapshot import Snapshot
from dpmc.interfaces.dnp3.action_editor import stopped_schedules
from dpmc.interfaces.dnp3.handover import HANDOVER, superseded
from dpmc.interfaces.dnp3.links import TcpLink
from dpmc.interfaces.dnp3.master import Master
from dpmc.interfaces.dnp3.memory import StoredMemory
from dpmc.interfaces.dnp3.plant_sources import (
    FREEZE_EVERY,
    FREEZE_UNIT,
    FREEZE_UNITS_S,
    dispatch_commands,
)
from dpmc.interfaces.dnp3.points import served_points
from dpmc.interfaces.dnp3.slots import ACTIONS, TYPED, schedule_id
from dpmc.interfaces.dnp3.sources import Health
from dpmc.interfaces.dnp3.writer import Writer
from dpmc.loop_thread import LoopThread
from dpmc.runtime.clock import Clock
from dpmc.runtime.service import Apply
from dpmc.runtime.station import Station
from dpmc.site.dnp3 import MOST_SLOTS, Dnp3
from dpmc.site.model import Site

WATCH_S = 0.25
STALL_TICKS = 5
MIN_STALL_S = 5.0
STOP_S = 5.0
MACHINE_CLOCK, MASTER_CLOCK, SIMULATED_CLOCK = range(3)
SILENCE = Source("dnp3:silence", Authority.SYSTEM)
STOP_TIME = Source("dnp3:stop time", Authority.SYSTEM)

_log = logging.getLogger(__name__)


def clock_source(clock: Clock) -> int:
    """Whose time the plant keeps, as its point numbers it."""
    return MASTER_CLOCK if clock.offset_s else SIMULATED_CLOCK if clock.simulated else MACHINE_CLOCK


class Dnp3Service:
    """Serves each master in the site's [dnp3] table."""

    def __init__(self, station: Station, since_s: float | None = None) -> None:
        """`since_s` is the monotonic time of the first attempt to start. Even one that fails makes
        a cycle, so silence and stop times are acted on while no master can reach us."""
        self._since_s = since_s or time.monotonic()
        self._station = station
        self._config = station.site.dnp3 or Dnp3()
        self._thread = LoopThread[str]("dnp3", self._serve)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._wake = asyncio.Event()
        self._stopping = False
        self.masters: list[Master] = []
        self._health = Health()
        self._ticks, self._ticked_s = -1, time.monotonic()
        self._synced_s: float | None = None
        self._freeze_period: tuple[float, float] | None = None
        self._writer = Writer(station)

    def start(self) -> str:
        """Return once every link is open."""
        # py1815 logs a warning for each bad frame. We log them ourselves, at a bounded rate.
        logging.getLogger("py1815").setLevel(logging.ERROR)
        self._thread.start()
        words = self._thread.ready.result()
        self._station.subscribe(self._nudge)
        self._station.reloads.parts.append(self._prepare_reload)
        return words

    def stop(self) -> None:
        """Close the links."""
        self._stopping = True
        self._nudge()
        if self._thread.is_alive():
            self._thread.join(STOP_S)

    def _prepare_reload(self, site: Site) -> Apply:
        assert site.dnp3 is not None and self._loop is not None
        loop, links = self._loop, zip(self.masters, site.dnp3.links, strict=True)
        steps = [
            (m, new, m.link.prepare_reload(new)) for m, new in links if isinstance(m.link, TcpLink)
        ]

        async def apply() -> None:
            for master, link, step in steps:
                step()
                master.config = link
                self._warn_if_open(master)

        return lambda: asyncio.run_coroutine_threadsafe(apply(), loop).result(STOP_S)

    def _nudge(self, snapshot: Snapshot | None = None) -> None:
        if self._loop is not None and not self._wake.is_set():
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._wake.set)

    def assemble(self) -> None:
        """Make each master's outstation. No link is opened yet."""
        station, config = self._station, self._config
        points, stored_memory = served_points(station.site, station.catalog), StoredMemory(station)
        self.masters = [
            Master(
                station,
                config,
                n,
                points,
                stored_memory,
                self._writer,
                self._present_health,
                self._set_time,
                self._since_s,
            )
            for n in range(1, len(config.links) + 1)
        ]
        self._warn_of_hidden_slots()
        self.cycle()

    async def _serve(self) -> None:
        self.assemble()
        async with AsyncExitStack() as links:
            words, addresses = [], []
            for master in self.masters:
                addresses.append(await master.link.open())
                links.push_async_callback(master.link.stop)
            for master, address in zip(self.masters, addresses, strict=True):
                words.append(f"{master.label}={address}")
                self._station.links[master.label] = partial(master.link_state, address)
                self._warn_if_open(master)
            self._loop = asyncio.get_running_loop()
            self._thread.ready.set_result(" ".join(words))
            while not self._stopping:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), WATCH_S)
                self._wake.clear()
                try:
                    self.cycle()
                except Exception:  # the links must outlive a fault in one round
                    _log.exception("the DNP3 outstation could not follow the plant")

    def _warn_if_open(self, master: Master) -> None:
        link = master.config
        if not (link.serial or link.bind.loopback or link.tls or link.allow or link.read_only):
            text = f"Anyone who can reach {link.bind} can command the plant: set allow or tls"
            self._station.log(Kind.ACCESS, master.source.name, text, Severity.WARNING)

    def _warn_of_hidden_slots(self) -> None:
        stored = {s.schedule.id for s in self._station.snapshot.schedules if s.schedule.enabled}
        for bank, slot in product((TYPED, ACTIONS), range(1, MOST_SLOTS + 1)):
            if bank == ACTIONS and not self._config.is_1815_2:
                remedy = 'set dnp3.edition = "1815.2"'
            else:
                remedy = "raise dnp3.schedule_slots" * (slot > self._config.schedule_slots)
            if remedy and (name := schedule_id(slot, bank)) in stored:
                text = f"Slot {slot} is still armed: {remedy} to disarm it"
                self._station.log(Kind.COMMAND, name, text, Severity.WARNING)

    def cycle(self) -> None:
        """Catch up with the plant and with the time."""
        for master in self.masters:
            master.watch()
        self._health.master_silent = any(master.silent for master in self.masters)
        self._release_if_silent()
        view = self.masters[0].view()
        due = superseded(view.snapshot, view.memory, self._station.catalog)
        self._writer.release(HANDOVER, due)
        stopped = stopped_schedules(view, self._station.site.control.tick_s)
        self._writer.release(STOP_TIME, cancel=stopped)
        self._ask_for_time()
        for master in self.masters:
            master.outstation.poll()
        self._freeze_if_due()
        for master in self.masters:
            if master.outstation.events.total:
                master.link.notify()
            master.link.keep_alive()

    def _present_health(self) -> Health:
        station, now_s = self._station, time.monotonic()
        if (ticks := station.snapshot.ticks) != self._ticks:
            self._ticks, self._ticked_s = ticks, now_s
        limit_s = max(MIN_STALL_S, STALL_TICKS * station.site.control.tick_s / station.clock.speed)
        self._health.stalled = now_s - self._ticked_s > limit_s
        self._health.standby = station.role == "standby"
        clock = station.clock
        self._health.clock_offset_ms = round(clock.offset_s * 1000)
        self._health.clock_source = clock_source(clock)
        self._health.clock_synchronised = station.clock_synchronised
        return self._health

    def _release_if_silent(self) -> None:
        """Only when no commanding master is left, since a standby may rely on those writes."""
        commanding = [master for master in self.masters if not master.config.read_only]
        if self._config.on_silence != "release":
            return
        heard = [master for master in commanding if master.silent or master.session.heard_s]
        if not heard or not all(master.silent for master in heard):
            return
        snapshot, names = self._station.snapshot, {master.source.name for master in commanding}
        refs = dispatch_commands(snapshot, self._station.catalog)
        theirs = tuple(ref for ref in refs if snapshot.overrides[ref].source in names)
        self._writer.release(SILENCE, theirs)

    def _set_time(self, utc_ms: int) -> bool:
        if taken := self._station.clock.set(utc_ms / 1000):  # the runtime logs it either way
            self._synced_s = time.monotonic()
            self._station.clock_synchronised = True
        return taken

    def _ask_for_time(self) -> None:
        if self._synced_s is None:
            return
        age = (time.monotonic() - self._synced_s) / self._config.time_sync_s
        self._station.clock_synchronised = age < 2
        for master in self.masters:
            if master.sets_time and age >= 1:
                master.session.need_time = True

    def _freeze_if_due(self) -> None:
        """At start-up, and then on whole multiples of the interval in UTC."""
        view = self.masters[0].view()
        every, unit = FREEZE_EVERY.read(view) or 0, int(FREEZE_UNIT.read(view) or 0)
        interval_s = every * FREEZE_UNITS_S[unit]
        count = view.snapshot.utc_s // max(interval_s, 1.0) if interval_s else 0.0
        last, self._freeze_period = self._freeze_period, (interval_s, count)
        if last is None or (last[0] == interval_s and last[1] != count):
            for master in self.masters:
                master.outstation.freeze_all()
