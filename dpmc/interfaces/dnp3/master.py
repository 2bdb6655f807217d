"""Everything that belongs to one master: its outstation, its link, and whether it is there."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from dpmc.core.commands.batch import Source
from dpmc.core.events import Kind, Severity
from dpmc.interfaces.dnp3.commands import Commands
from dpmc.interfaces.dnp3.links import SerialLink, TcpLink
from dpmc.interfaces.dnp3.memory import StoredMemory
from dpmc.interfaces.dnp3.outstation import Outstation
from dpmc.interfaces.dnp3.session import PlantSession
from dpmc.interfaces.dnp3.sources import Health, Served, View
from dpmc.interfaces.dnp3.writer import Writer
from dpmc.interfaces.peer_log import PeerLog
from dpmc.runtime.station import LinkState, Station
from dpmc.site.dnp3 import Dnp3

MAX_LINES = 5  # in the log each minute, on one topic
PRESENT_S = 60.0  # after its last frame on a serial line, where silence_s is 0
_ROUTINE = ("opened", "closed", "configured")  # topics


class Master:
    """Used on the service's thread only, except `link_state`. `number` is 1 or 2."""

    def __init__(
        self,
        station: Station,
        config: Dnp3,
        number: int,
        points: Sequence[Served],
        stored_memory: StoredMemory,
        writer: Writer,
        health: Callable[[], Health],
        set_time: Callable[[int], bool],
        since_s: float,
    ) -> None:
        self.config = link = config.links[number - 1]
        self.label, table = (("dnp3", "dnp3"), ("dnp3-second", "dnp3.second"))[number - 1]
        self.source = Source(f"{self.label}:{link.master_address}")
        self.silent = f"silent:{self.label}" in station.snapshot.alarms  # by a start that failed
        self.sets_time = config.time_sync and not link.read_only
        self._station, self._stored_memory, self._health = station, stored_memory, health
        self._view = View(station.snapshot, stored_memory.memory, number, replace(health()))
        self._peer_log = PeerLog(station, MAX_LINES)
        # A master that left commands in force is missed from the start; any other, once heard.
        commanded = any(o.source == self.source.name for o in station.snapshot.overrides.values())
        self._expected_s = since_s if commanded or self.silent else None
        commands = Commands(
            station, stored_memory, writer, points, self.source, link.read_only, config.is_1815_2
        )
        self.outstation = Outstation(
            station.site.name,
            points,
            config,
            link,
            self.view,
            commands.run,
            lambda: round(station.clock.now().utc_s * 1000),
            partial(self._report, "configured"),
        )
        self.session = PlantSession(
            self.outstation,
            set_time if self.sets_time else None,
            anomaly_observer=lambda anomaly: self._report("anomaly", anomaly.message),
        )
        self.session.on_refusal = commands.log_refusal
        self.link: SerialLink | TcpLink
        if link.serial is not None:
            self.link = SerialLink(self.session, link, table, self._report)
        else:
            self.link = TcpLink(self.session, link, table, self._report)

    def view(self) -> View:
        """The same object for as long as nothing has changed."""
        view, health = self._view, self._health()
        snapshot, memory = self._station.snapshot, self._stored_memory.memory
        if snapshot is not view.snapshot or memory is not view.memory or health != view.health:
            self._view = View(snapshot, memory, view.link, replace(health))
        return self._view

    def link_state(self, address: str) -> LinkState:
        """A serial line has no connection, so there the master must have spoken lately."""
        link, heard_s = self.link, self.session.heard_s
        if isinstance(link, TcpLink):
            peer = link.peer if link.connected else None
        elif link.failed:
            return LinkState("down", address)
        else:
            lately = heard_s and time.monotonic() - heard_s < (self.config.silence_s or PRESENT_S)
            peer = f"master {self.config.master_address}" if lately else None
        return LinkState("connected", address, (peer,)) if peer else LinkState("listening", address)

    def watch(self) -> None:
        """Raise or clear the alarm for a master that has gone quiet."""
        last_s, limit_s = self.session.heard_s or self._expected_s, self.config.silence_s
        silent = bool(limit_s) and last_s is not None and time.monotonic() - last_s > limit_s
        if silent == self.silent:
            return
        self.silent, key = silent, f"silent:{self.label}"
        if silent:
            text = f"The DNP3 master has been silent for {limit_s:g} s"
            severity = Severity.WARNING if self.config.read_only else Severity.ALARM
            self._station.raise_alarm(key, Kind.LINK, self.source.name, text, severity)
        else:
            self._station.clear_alarm(key)

    def _report(self, topic: str, text: str) -> None:
        kind = Kind.ACCESS if topic == "refused" else Kind.LINK
        severity = Severity.INFO if topic in _ROUTINE else Severity.WARNING
        self._peer_log.log(kind, self.source.name, text, severity, topic)
