"""Where one schedule stands at a given time."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from logical_nodes.errors import InputError
from schedules.model import Schedule
from schedules.recurrence import Recurrence


@dataclass(frozen=True, slots=True)
class Position:
    """What holds from `from_s` up to, but not including, `until_s`."""

    from_s: float = -math.inf
    until_s: float = math.inf
    running: bool = False
    entry: int | None = None  # index of the entry in force
    on_defaults: bool = False
    run_start_s: float = -math.inf  # of the present run, or else the last one
    next_start_s: float = math.inf


class Timeline:
    """A schedule placed in a time zone, with the time of the event that last started it."""

    def __init__(
        self,
        schedule: Schedule,
        zone: ZoneInfo,
        triggered_s: float | None = None,
        ran_before: bool = False,
    ) -> None:
        self.schedule = schedule
        self.triggered_s = triggered_s
        self.ran_before = ran_before  # an earlier event started it too
        start_s = triggered_s
        if schedule.trigger is None and schedule.start is not None:
            start_s = schedule.start.timestamp()
        self._runs = None if start_s is None else Recurrence(start_s, schedule.repeat, zone)
        if self._runs and not self._runs.ever_starts and schedule.trigger is None:
            raise InputError(
                f"schedule {schedule.id!r} would never run: it repeats on its start's weekday, "
                "which is not among its weekdays"
            )
        self._last: Position | None = None

    def at(self, utc_s: float) -> Position:
        """The last answer is kept with its span, because status is asked for on every tick."""
        if self._last is None or not self._last.from_s <= utc_s < self._last.until_s:
            self._last = self._locate(utc_s)
        return self._last

    def _locate(self, utc_s: float) -> Position:
        schedule, runs = self.schedule, self._runs
        if runs is None or not schedule.enabled:
            return Position()
        run, next_s = runs.around(utc_s)
        if run is None:
            return Position(until_s=next_s, on_defaults=self.ran_before, next_start_s=next_s)
        start_s = runs.time_s(run)
        end_s = min(runs.time_s(run, schedule.duration_s), next_s)
        if utc_s >= end_s:
            return Position(end_s, next_s, False, None, True, start_s, next_s)
        entries = schedule.entries
        begun = bisect_right(entries, utc_s, key=lambda entry: runs.time_s(run, entry.offset_s))
        if begun < len(entries):
            end_s = min(end_s, runs.time_s(run, entries[begun].offset_s))
        if begun:
            from_s = runs.time_s(run, entries[begun - 1].offset_s)
            return Position(from_s, end_s, True, begun - 1, False, start_s, next_s)
        # Until its first entry, a later run leaves the defaults in force.
        earlier, _ = runs.around(math.nextafter(start_s, -math.inf))
        on_defaults = self.ran_before or earlier is not None
        return Position(start_s, end_s, True, None, on_defaults, start_s, next_s)
