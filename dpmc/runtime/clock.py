"""The plant's clock: the machine's, or a simulated one that may start anywhere and run fast."""

import time

from dpmc.core.signals import Instant


class Clock:
    """Time set by a master moves an offset here, never the machine's own clock."""

    def __init__(self, start_s: float | None = None, speed: float = 1.0) -> None:
        self.speed = speed
        self.simulated = start_s is not None or speed != 1
        self.offset_s = 0.0
        self._start_s = time.time() if start_s is None else start_s
        self._zero_s = time.monotonic()

    def now(self) -> Instant:
        """UTC and monotonic time, both at the clock's speed."""
        mono_s = (time.monotonic() - self._zero_s) * self.speed
        utc_s = self._start_s + mono_s if self.simulated else time.time()
        return Instant(utc_s + self.offset_s, mono_s)

    def set(self, utc_s: float) -> None:
        """Make it this time now."""
        self.offset_s += utc_s - self.now().utc_s
