"""The adapter's lines in the event log, rationed so that no client can fill it."""

import threading
import time

from dpmc.core.events import Kind, Severity
from dpmc.iec61850.model import SOURCE_PREFIX
from dpmc.runtime.station import Station

MAX_LINES = 30  # of each kind
WINDOW_S = 60.0


class Journal:
    """Safe to call from any thread."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._lock = threading.Lock()
        self._windows: dict[Kind, tuple[float, int]] = {}

    def log(self, kind: Kind, host: str, text: str, severity: Severity = Severity.WARNING) -> None:
        """Record something about the client at this address."""
        now_s = time.monotonic()
        with self._lock:
            since_s, count = self._windows.get(kind, (now_s, 0))
            if now_s - since_s > WINDOW_S:
                since_s, count = now_s, 0
            self._windows[kind] = since_s, count + 1
        if count == MAX_LINES - 1:
            text += " (more of this kind go unlogged for up to a minute)"
        if count < MAX_LINES:
            self._station.log(kind, SOURCE_PREFIX + host, text, severity)
