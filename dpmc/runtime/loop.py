"""The tick: on a fixed beat, and at once after a write."""

import threading
import time

from dpmc.runtime.station import Station

MIN_PUBLISH_GAP_S = 0.05  # of real time: a fast simulation ticks more often than anybody can look


class TickLoop:
    """Runs on a thread of its own."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="tick", daemon=True)
        self.missed_ticks = 0

    def start(self) -> None:
        """Tick once, so that the first snapshot is real, and go on in the background."""
        self._station.tick(self._station.clock.now())
        self._thread.start()

    def stop(self) -> None:
        """Finish the tick under way."""
        self._stopping = True
        self._station.written.set()
        self._thread.join()

    def _run(self) -> None:
        station, clock = self._station, self._station.clock
        tick_s = station.site.control.tick_s
        due_s = clock.now().mono_s + tick_s
        published_s = 0.0
        while not self._stopping:
            woken = station.written.wait(max(0.0, due_s - clock.now().mono_s) / clock.speed)
            station.written.clear()
            now = clock.now()
            if now.mono_s >= due_s:
                missed = int((now.mono_s - due_s) // tick_s)
                self.missed_ticks += missed
                due_s += (missed + 1) * tick_s
            publish = woken or time.monotonic() - published_s >= MIN_PUBLISH_GAP_S
            station.tick(now, publish=publish)
            if publish:
                published_s = time.monotonic()
