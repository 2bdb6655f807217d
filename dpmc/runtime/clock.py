"""The plant's clock: the machine's, or a simulated one that may start anywhere and run fast."""

import threading
import time
from collections import deque
from typing import Literal, NamedTuple

from dpmc.core.signals import Instant

STEP_S = 2.0  # a smaller change is an adjustment
PLAUSIBLE_S = (946_684_800, 7_258_118_400)  # the years 2000 to 2199


class Step(NamedTuple):
    """A change of the plant's time, or one that was asked for and ignored."""

    cause: Literal["master", "machine", "ignored"]
    by_s: float


class Clock:
    """Time set by a master moves an offset here, never the machine's own clock."""

    def __init__(
        self, start_s: float | None = None, speed: float = 1.0, mono_s: float = 0.0
    ) -> None:
        """`mono_s` lets monotonic time go on from an earlier run."""
        self.speed = speed
        self.simulated = start_s is not None or speed != 1
        self.offset_s = 0.0
        self._start_s = time.time() if start_s is None else start_s
        self._start_mono_s = mono_s
        self._zero_s = time.monotonic()
        self._skew_s = time.time() - time.monotonic()
        self._steps: deque[Step] = deque(maxlen=10)
        self._lock = threading.Lock()

    def now(self) -> Instant:
        """UTC and monotonic time, both at the clock's speed."""
        run_s = (time.monotonic() - self._zero_s) * self.speed
        utc_s = self._start_s + run_s if self.simulated else time.time()
        return Instant(utc_s + self.offset_s, self._start_mono_s + run_s)

    def set(self, utc_s: float) -> bool:
        """Make it this time now. A time that cannot be true is ignored, and gives False."""
        plausible = PLAUSIBLE_S[0] <= utc_s < PLAUSIBLE_S[1]
        with self._lock:
            self._watch_machine()
            by_s = utc_s - self.now().utc_s
            if plausible:
                self.offset_s += by_s
            self._steps.append(Step("master" if plausible else "ignored", by_s))
        return plausible

    def steps(self) -> list[Step]:
        """Take the changes since the last call."""
        with self._lock:
            self._watch_machine()
            return [self._steps.popleft() for _ in range(len(self._steps))]

    def _watch_machine(self) -> None:
        before_s, machine_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if self.simulated or after_s - before_s > STEP_S / 4:  # we were kept waiting in between
            return
        by_s, self._skew_s = machine_s - after_s - self._skew_s, machine_s - after_s
        if abs(by_s) >= STEP_S:
            # A master's offset corrected the old time. Kept, it would correct the new one twice.
            self._steps.append(Step("machine", by_s - self.offset_s))
            self.offset_s = 0.0
