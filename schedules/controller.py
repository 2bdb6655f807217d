"""The schedule controller: many schedules in, one value per setting out."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from reprlib import repr as shown
from types import MappingProxyType
from typing import Any
from zoneinfo import ZoneInfo

from logical_nodes.declare import Value
from logical_nodes.errors import InputError
from logical_nodes.fscc import FSCC
from logical_nodes.fsch import FSCH, ScheduleState
from schedules import file
from schedules.model import DAY_S, LAST_START_S, MAX_SCHEDULES, Schedule, is_number
from schedules.timeline import Position, Timeline

KEEP_ENDED_S = 2 * DAY_S
_STATE_VERSION = 1


@dataclass(frozen=True, slots=True)
class Evaluation:
    """The scheduled values, which hold while `valid_from_s <= time < valid_until_s`."""

    values: dict[str, Value]
    winners: dict[str, str]  # the id of the schedule behind each value
    valid_from_s: float
    valid_until_s: float


@dataclass(frozen=True, slots=True)
class ScheduleStatus:
    """A schedule and what it is doing."""

    schedule: Schedule
    node: FSCH


class ScheduleController:
    """Holds the schedules and says what they ask for at any time.

    Answers depend on the time asked about, never on earlier questions, so a clock that steps
    either way cannot lose or double an entry. Use it from one thread.
    """

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._timelines: dict[str, Timeline] = {}  # in natural order of id

    @property
    def schedules(self) -> Mapping[str, Schedule]:
        """A read-only snapshot, in natural order of id."""
        return MappingProxyType({id: line.schedule for id, line in self._timelines.items()})

    def get(self, id: str) -> Schedule | None:
        """The schedule with this id, if there is one."""
        line = self._timelines.get(id)
        return line.schedule if line else None

    def put(self, schedule: Schedule) -> None:
        """Add or replace a schedule. One that has changed waits for its event afresh."""
        old = self._timelines.get(schedule.id)
        if old is None and len(self._timelines) >= MAX_SCHEDULES:
            raise InputError(
                f"no room for schedule {schedule.id!r}: the limit is {MAX_SCHEDULES}, "
                "so cancel one first"
            )
        if old and old.triggered_s is not None and old.schedule == schedule:
            return
        self._timelines[schedule.id] = Timeline(schedule, self._zone)
        if old is None:
            self._timelines = _in_natural_order(self._timelines)

    def cancel(self, id: str) -> bool:
        """Remove a schedule and its defaults. Return whether there was one."""
        return self._timelines.pop(id, None) is not None

    def set_enabled(self, id: str, enabled: bool) -> None:
        """A disabled schedule is kept but gives no values, and forgets its event."""
        schedule = self.get(id)
        if schedule is None:
            raise InputError(f"there is no schedule {shown(id)}")
        self.put(replace(schedule, enabled=enabled))

    def trigger(self, event: str, utc_s: float) -> tuple[str, ...]:
        """Start, or start again, the enabled schedules that wait for an event. Return their ids."""
        _check_time("the time", utc_s, 0)
        started = {
            id: Timeline(line.schedule, self._zone, utc_s, line.triggered_s is not None)
            for id, line in self._timelines.items()
            if line.schedule.trigger == event
            and line.schedule.enabled
            and (line.schedule.start is None or line.schedule.start.timestamp() <= utc_s)
        }
        self._timelines.update(started)
        return tuple(started)

    def evaluate(self, utc_s: float) -> Evaluation:
        """Give each setting the value of the strongest schedule that names it."""
        values: dict[str, Value] = {}
        winners: dict[str, str] = {}
        from_s, until_s = -math.inf, math.inf
        ranked = sorted(self._positions(utc_s), key=_strength, reverse=True)  # ties keep id order
        for schedule, position in reversed(ranked):  # so that the stronger overwrite
            from_s, until_s = max(from_s, position.from_s), min(until_s, position.until_s)
            if position.entry is not None:
                given = {**schedule.common, **schedule.entries[position.entry].values}
            elif position.on_defaults:
                given = dict(schedule.defaults)
            else:
                continue
            values.update(given)
            winners.update(dict.fromkeys(given, schedule.id))
        return Evaluation(values, winners, from_s, until_s)

    def status(self, utc_s: float) -> tuple[ScheduleStatus, ...]:
        """Every schedule in natural order of id. Nodes are numbered by place and titled by id."""
        return tuple(
            ScheduleStatus(schedule, _fsch(number, schedule, position))
            for number, (schedule, position) in enumerate(self._positions(utc_s), 1)
        )

    def fscc(self, utc_s: float) -> FSCC:
        """The controller's own node, which names the strongest running schedule."""
        running = [placed for placed in self._positions(utc_s) if placed[1].running]
        return FSCC(
            name="FSCC1",
            active_schedule=max(running, key=_strength)[0].id if running else None,
            schedule_count=len(self._timelines),
        )

    def prune(self, utc_s: float, age_s: float = KEEP_ENDED_S) -> tuple[str, ...]:
        """Drop the schedules that ended over `age_s` ago and can have no further effect.

        Those that repeat, wait for an event or have defaults stay. Return the ids dropped.
        """
        _check_time("the time", utc_s)
        spent = tuple(
            id
            for id, schedule in self.schedules.items()
            if not (schedule.repeat or schedule.trigger or schedule.defaults)
            and schedule.start is not None
            and schedule.start.timestamp() + schedule.duration_s + max(age_s, 0) < utc_s
        )
        for id in spent:
            self.cancel(id)
        return spent

    def export_state(self) -> dict[str, Any]:
        """Everything needed to carry on after a restart, as data that JSON can hold."""
        return {
            "version": _STATE_VERSION,
            "schedules": [file.to_dict(line.schedule) for line in self._timelines.values()],
            "triggered": {
                id: {"utc_s": line.triggered_s, "ran_before": line.ran_before}
                for id, line in self._timelines.items()
                if line.triggered_s is not None
            },
        }

    def restore_state(self, data: object) -> None:
        """Replace everything with an exported state or, if any of it is bad, change nothing."""
        place = "stored schedules"
        file.check_version(data, place, _STATE_VERSION)
        state = file.check_keys(data, place, ("version", "schedules", "triggered"))
        schedules = file.from_list(state["schedules"], place)
        lines = {schedule.id: Timeline(schedule, self._zone) for schedule in schedules}
        waiting = [schedule.id for schedule in schedules if schedule.trigger]
        triggered = file.check_keys(state["triggered"], f"{place}: triggered", (), waiting)
        for id, item in triggered.items():
            event = file.check_keys(item, f"{place}: trigger of {id!r}", ("utc_s", "ran_before"))
            _check_time(f"{place}: the trigger time of {id!r}", event["utc_s"], 0)
            lines[id] = Timeline(
                lines[id].schedule, self._zone, event["utc_s"], bool(event["ran_before"])
            )
        self._timelines = _in_natural_order(lines)

    def _positions(self, utc_s: float) -> list[tuple[Schedule, Position]]:
        _check_time("the time", utc_s)
        return [(line.schedule, line.at(utc_s)) for line in self._timelines.values()]


def _check_time(what: str, utc_s: float, least_s: float = -LAST_START_S) -> None:
    if not (is_number(utc_s) and least_s <= utc_s < 2 * LAST_START_S):
        raise InputError(f"{what} must be in seconds since 1970, not {shown(utc_s)}")


def _in_natural_order(lines: dict[str, Timeline]) -> dict[str, Timeline]:
    """Numbers inside ids compare as numbers, so that slot 2 comes before slot 10."""

    def key(id: str) -> tuple[list[int | str], str]:
        parts = re.split("([0-9]+)", id)
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], id

    return {id: lines[id] for id in sorted(lines, key=key)}


def _priority(schedule: Schedule, position: Position) -> int:
    own = None if position.entry is None else schedule.entries[position.entry].priority
    return schedule.priority if own is None else own


def _strength(placed: tuple[Schedule, Position]) -> tuple[bool, int, float]:
    """Any entry beats any default; then the higher priority wins, then the later start."""
    schedule, position = placed
    return position.entry is not None, _priority(schedule, position), position.run_start_s


def _fsch(number: int, schedule: Schedule, position: Position) -> FSCH:
    starts_again = position.next_start_s < math.inf
    if not schedule.enabled:
        state = ScheduleState.NOT_READY
    elif position.running:
        state = ScheduleState.RUNNING
    elif starts_again or schedule.trigger:
        state = ScheduleState.READY
    else:
        state = ScheduleState.START_TIME_REQUIRED
    return FSCH(
        name=f"FSCH{number}",
        title=schedule.id,
        state=state,
        active_entry=0 if position.entry is None else position.entry + 1,
        actual_start_s=position.run_start_s if position.running else None,
        next_start_s=position.next_start_s if starts_again else None,
        priority=_priority(schedule, position),
        entry_count=len(schedule.entries),
        event_triggered=schedule.trigger is not None,
        reusable=bool(schedule.repeat or schedule.trigger),
    )
