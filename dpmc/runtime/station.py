"""The running plant as every interface sees it: a snapshot to read and one path to write by."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from dpmc.core.commands import PLANNER, Batch, Refused
from dpmc.core.controller import Controller
from dpmc.core.events import Event, Kind, Severity
from dpmc.core.signals import Equipment, Instant
from dpmc.core.snapshot import Snapshot
from dpmc.runtime.clock import Clock
from dpmc.site.model import Site
from logical_nodes.outlook import Outlook

_log = logging.getLogger(__name__)


class Station:
    """Safe to call from any thread."""

    def __init__(self, site: Site, clock: Clock, controller: Controller, equipment: Equipment):
        self.site = site
        self.clock = clock
        self.catalog = controller.catalog
        self.titles = {name: node.title for name, node in controller.nodes.by_name.items()}
        self.snapshot = controller.snapshot()
        self.written = threading.Event()  # asks the loop for a tick at once
        self._controller = controller
        self._equipment = equipment
        self._core_lock = threading.Lock()  # held for microseconds, and never across I/O
        self._write_lock = threading.Lock()
        self._kept: dict[str, Any] = {}
        self._subscribers: list[Callable[[Snapshot], None]] = []

    def subscribe(self, callback: Callable[[Snapshot], None]) -> None:
        """Hear of each new snapshot. The callback runs in the tick: hand over and return."""
        self._subscribers.append(callback)

    def check(self, batch: Batch) -> None:
        """Raise Refused if `write` would. Changes nothing, so it serves a select."""
        with self._core_lock:
            self._controller.check(batch)

    def write(self, batch: Batch) -> None:
        """Check, store, apply and log a batch, or raise Refused having changed nothing.

        On return `snapshot` shows it. This waits for the disk, so never call it from the tick.
        """
        with self._write_lock:
            try:
                self.check(batch)
            except Refused as error:
                text = f"Refused ({error}): {batch.describe()}"
                self.log(Kind.COMMAND, batch.source.name, text, Severity.WARNING)
                raise
            with self._core_lock:
                self._controller.apply(batch, self.clock.now())
                self._publish()
            if batch.source != PLANNER:
                self.log(Kind.COMMAND, batch.source.name, f"Accepted: {batch.describe()}")
        self.written.set()

    def keep(self, key: str, data: Any) -> None:
        """Store an interface's own JSON state. Raises Refused if it cannot be stored."""
        self._kept[key] = data

    def kept(self, key: str) -> Any:
        """What `keep` last stored under this key, before a restart too, or None."""
        return self._kept.get(key)

    def expect(self, chargeable: Outlook, dischargeable: Outlook) -> None:
        """Pass the planner's forecast to the controller."""
        with self._core_lock:
            self._controller.expect(chargeable, dischargeable)

    def log(self, kind: Kind, source: str, text: str, severity: Severity = Severity.INFO) -> None:
        """Add a line to the event log."""
        event = Event(self.clock.now().utc_s, kind, severity, source, text)
        with self._core_lock:
            self._controller.annunciator.log(event)

    def raise_alarm(
        self, key: str, kind: Kind, source: str, text: str, severity: Severity = Severity.ALARM
    ) -> None:
        """Raise a standing alarm. Raising it again does nothing."""
        event = Event(self.clock.now().utc_s, kind, severity, source, text)
        with self._core_lock:
            self._controller.annunciator.raise_alarm(key, event)

    def clear_alarm(self, key: str) -> None:
        """Clear an alarm, if it stands."""
        with self._core_lock:
            self._controller.annunciator.clear(key, self.clock.now().utc_s)

    def collect_events(self) -> list[Event]:
        """Take the events logged since the last call."""
        with self._core_lock:
            return self._controller.annunciator.collect()

    def tick(self, now: Instant, *, publish: bool = True) -> None:
        """Read, decide and write once."""
        measured = self._equipment.read(now)
        with self._core_lock:
            self._equipment.write(self._controller.tick(now, measured))
            if publish:
                self._publish()
        if publish:
            for callback in self._subscribers:
                try:
                    callback(self.snapshot)
                except Exception:  # an interface's fault must not stop the tick
                    _log.exception("a snapshot subscriber failed")

    def _publish(self) -> None:
        self.snapshot = self._controller.snapshot()
