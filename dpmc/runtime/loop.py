"""The tick: on a fixed beat, and at once after a write."""

import threading
import time

from dpmc.core.events import Kind
from dpmc.runtime.station import RUNTIME, Station

# All of real time.
MIN_PUBLISH_GAP_S = 0.05  # a fast simulation ticks more often than anybody can look
MIN_EXTRA_GAP_S = 0.01  # a flood of writes shares its extra ticks
MAX_HOLD_S = 10.0  # well inside the devices' reversion timeouts
WATCH_S = 0.25


class TickLoop:
    """Runs on a thread of its own, with a second one to notice if that hangs."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._stopping = threading.Event()
        self._released = threading.Event()
        self._beat_s: float | None = None  # when the thread last came round
        self._thread = self._new_thread()
        self._watcher = threading.Thread(target=self._watch, name="tick watch", daemon=True)

    @property
    def missed_ticks(self) -> int:
        return self._station.stats.missed_ticks

    def start(self, *, hold: bool = False) -> None:
        """Tick once, so that the first snapshot is real, and go on in the background.

        With `hold`, that tick only measures, and the plant is left as it is until `release`.
        """
        self._station.tick(self._station.clock.now(), send=not hold)
        if not hold:
            self._released.set()
        self._thread.start()
        self._watcher.start()

    def release(self) -> None:
        """Take control of the plant. This happens anyway after MAX_HOLD_S."""
        self._station.written.set()
        self._released.set()

    def stop(self) -> None:
        """Finish the tick under way, unless it hangs."""
        self._stopping.set()
        self.release()
        self._watcher.join(self._station.stats.stall_s)
        self._thread.join(self._station.stats.stall_s)

    def _new_thread(self) -> threading.Thread:
        return threading.Thread(target=self._run, name="tick", daemon=True)

    def _run(self) -> None:
        station, clock = self._station, self._station.clock
        tick_s = station.site.control.tick_s
        self._released.wait(MAX_HOLD_S)
        due_s = clock.now().mono_s + tick_s
        published_s = extra_s = 0.0
        while self._thread is threading.current_thread():
            self._beat_s = time.monotonic()
            left_s = max(0.0, due_s - clock.now().mono_s) / clock.speed
            if woken := station.written.wait(left_s):
                if (pause_s := min(extra_s + MIN_EXTRA_GAP_S - time.monotonic(), left_s)) > 0:
                    time.sleep(pause_s)
                station.written.clear()
                extra_s = time.monotonic()
            if self._stopping.is_set():
                return
            now = clock.now()
            if now.mono_s >= due_s:
                missed = int((now.mono_s - due_s) // tick_s)
                station.stats.missed_ticks += missed
                due_s += (missed + 1) * tick_s
            publish = woken or time.monotonic() - published_s >= MIN_PUBLISH_GAP_S
            station.tick(now, publish=publish)
            if publish:
                published_s = time.monotonic()

    def _watch(self) -> None:
        station, stats = self._station, self._station.stats
        abandoned: set[str] = set()
        late = stalled = False
        while not self._stopping.wait(WATCH_S):
            # Here, since the recorder would be waiting for the same disk.
            if station.store is not None and station.store.ledger.waited_s > stats.stall_s:
                text = "The disk does not answer, so commands wait"
                station.raise_alarm("state:slow", Kind.SYSTEM, RUNTIME, text)
            else:
                station.clear_alarm("state:slow")
            hung = station.guard.hung()
            if hung - abandoned:
                # A thread cannot be interrupted. A new one goes on without the call that hangs.
                stats.missed_ticks += int(stats.stall_s / stats.period_s)
                self._beat_s = time.monotonic()
                self._thread = self._new_thread()
                self._thread.start()
            abandoned = hung
            was_late = late  # twice running, so that waking from a pause of us all does not count
            quiet_s = time.monotonic() - self._beat_s if self._beat_s else 0.0
            late = quiet_s > stats.stall_s + stats.period_s
            if late and was_late and not stalled:
                stalled = True
                station.report_stall()
            elif stalled and not late:
                stalled = False
                station.log(Kind.SYSTEM, RUNTIME, "The tick runs again")
