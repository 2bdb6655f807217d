"""How the tick is doing, for /metrics, /healthz and the watchdog. Times are real seconds."""

import time
from dataclasses import dataclass, field

MIN_STALL_S = 3.0
STALL_TICKS = 3


@dataclass(slots=True)
class TickStats:
    """Written by the tick, and read by anybody without a lock."""

    period_s: float  # between ticks
    ticks: int = 0  # those that ran to their end
    missed_ticks: int = 0
    last_tick_s: float = 0.0  # how long it took
    worst_tick_s: float = 0.0
    _ended_s: float = field(default_factory=time.monotonic)

    @property
    def age_s(self) -> float:
        """Since the last tick that ran to its end."""
        return time.monotonic() - self._ended_s

    @property
    def stall_s(self) -> float:
        """A tick that takes longer than this has hung."""
        return max(MIN_STALL_S, STALL_TICKS * self.period_s)

    @property
    def healthy(self) -> bool:
        """Ticks are advancing."""
        return self.ticks > 0 and self.age_s < self.stall_s

    def count(self, began_s: float) -> None:
        """Record a whole tick that began at this monotonic time."""
        self._ended_s = time.monotonic()
        self.last_tick_s = self._ended_s - began_s
        self.worst_tick_s = max(self.worst_tick_s, self.last_tick_s)
        self.ticks += 1
