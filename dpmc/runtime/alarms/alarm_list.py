"""The states of ISA-18.2: an alarm stays until it is both clear and acknowledged."""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from dpmc.core.events import Event, Kind, Severity
from logical_nodes.errors import InputError

QUIET_S = 300.0  # back within this time of clearing, an alarm is the same one again
CHATTER_COUNT = 3
CLEARED_S = 60.0  # clear for this long, it is worth telling those who are not at the screen
LONGEST_SHELF_S = 86_400.0

News = Literal["raised", "cleared"]


@dataclass(slots=True)
class Alarm:
    """`event` has the latest text, and the time of the latest of `count` raisings."""

    id: str
    event: Event
    first_s: float
    active: bool = True
    cleared_s: float | None = None  # None too for something that happened once and never stood
    count: int = 1
    in_a_row: int = 1  # raisings, each soon after the last had cleared
    interrupted: bool = False  # it stood when dpmc stopped, and has not been seen since
    acknowledged_by: str = ""
    acknowledged_s: float | None = None
    shelved_by: str = ""
    shelved_until_s: float | None = None
    untold: News | None = "raised"  # what the webhook is to hear next

    @property
    def chattering(self) -> bool:
        return self.in_a_row >= CHATTER_COUNT

    @property
    def listed(self) -> bool:
        return self.active or self.acknowledged_s is None

    def clear_for_s(self, utc_s: float) -> float:
        """Either way round, since the clock may have been set back."""
        return 0.0 if self.active else abs(utc_s - (self.cleared_s or self.event.utc_s))


class AlarmList:
    """Safe to call from any thread. Only `save` waits, and it holds up nothing but itself."""

    def __init__(
        self, stored: Any, utc_s: float, keep: Callable[[Any], None], log: Callable[[Event], None]
    ) -> None:
        """`stored` is what `keep` was last given, or None."""
        self._keep, self._log = keep, log
        self._lock, self._saving = threading.Lock(), threading.Lock()
        self._standing: dict[str, Event] = {}
        self._alarms = _restored(stored, utc_s)
        self._changes = self._saved = 0

    def listed(self) -> list[Alarm]:
        """Copies of those that stand or are not yet acknowledged."""
        with self._lock:
            return [replace(alarm) for alarm in self._alarms.values() if alarm.listed]

    def observe(self, standing: Mapping[str, Event], utc_s: float) -> None:
        """Take in the alarms that stand now. It runs in the tick."""
        if standing == self._standing:
            return
        with self._lock:
            for key in self._standing.keys() - standing.keys():
                self._alarms[key].active, self._alarms[key].cleared_s = False, utc_s
                self._changes += 1
            for key, event in standing.items():
                if key in self._standing and self._standing[key].utc_s == event.utc_s:
                    self._alarms[key].event = event
                else:
                    self._raise(key, event)
            self._standing = dict(standing)

    def note(self, key: str, event: Event) -> None:
        """List something that is over already, but that somebody must see."""
        with self._lock:
            alarm = self._raise(key, event)
            alarm.active, alarm.in_a_row = False, 1

    def _raise(self, key: str, event: Event) -> Alarm:
        self._changes += 1
        if (alarm := self._alarms.get(key)) is None:
            return self._alarms.setdefault(key, Alarm(key, event, event.utc_s))
        soon = alarm.clear_for_s(event.utc_s) <= QUIET_S
        if not (alarm.interrupted and soon):
            if not (soon or alarm.listed):
                alarm.first_s, alarm.count = event.utc_s, 0
            # Whoever acknowledged it as chattering knows that it will be back.
            if not (soon and alarm.chattering and event.severity is alarm.event.severity):
                alarm.acknowledged_by, alarm.acknowledged_s = "", None
            alarm.count += 1
            alarm.in_a_row = alarm.in_a_row + 1 if soon else 1
        alarm.event, alarm.active, alarm.cleared_s, alarm.interrupted = event, True, None, False
        alarm.untold = alarm.untold or "raised"
        return alarm

    def acknowledge(self, ids: Collection[str], who: str, utc_s: float) -> None:
        """All of them, or none and InputError. An earlier acknowledgement stands."""
        with self._lock:
            for alarm in self._chosen(ids):
                if alarm.acknowledged_s is None:
                    alarm.acknowledged_by, alarm.acknowledged_s = who, utc_s
                    self._changed(alarm, "Acknowledged", who, utc_s)

    def shelve(self, ids: Collection[str], for_s: float, who: str, utc_s: float) -> None:
        """Silence them for a time, however often they come and go. No time ends the shelving."""
        with self._lock:
            for alarm in self._chosen(ids):
                if for_s:
                    alarm.shelved_by, alarm.shelved_until_s = who, utc_s + for_s
                    self._changed(alarm, f"Shelved for {for_s / 60:g} min", who, utc_s)
                elif alarm.shelved_until_s is not None:
                    self._unshelve(alarm, who, utc_s)

    def review(self, utc_s: float) -> None:
        """End the shelvings whose time is up, and forget what is long over."""
        with self._lock:
            for alarm in list(self._alarms.values()):
                clear_for_s = alarm.clear_for_s(utc_s)
                seen_for_s = abs(utc_s - (alarm.acknowledged_s or utc_s))
                if (until_s := alarm.shelved_until_s) is not None:
                    if not 0 < until_s - utc_s <= LONGEST_SHELF_S + QUIET_S:
                        self._unshelve(alarm, "dpmc", utc_s)
                elif not alarm.listed and min(clear_for_s, seen_for_s) > 2 * QUIET_S:
                    del self._alarms[alarm.id]
                    self._changes += 1
                if clear_for_s > QUIET_S:
                    alarm.in_a_row = 1

    def _unshelve(self, alarm: Alarm, who: str, utc_s: float) -> None:
        alarm.shelved_by, alarm.shelved_until_s = "", None
        if alarm.active:  # it may have been forgotten, so it is announced afresh
            alarm.acknowledged_by, alarm.acknowledged_s, alarm.untold = "", None, "raised"
        self._changed(alarm, "No longer shelved", who, utc_s)

    def _chosen(self, ids: Collection[str]) -> list[Alarm]:
        if unknown := set(ids) - self._alarms.keys():
            raise InputError(f"ids: there is no alarm {min(unknown)!r}")
        return [self._alarms[id] for id in dict.fromkeys(ids)]

    def _changed(self, alarm: Alarm, what: str, who: str, utc_s: float) -> None:
        self._changes += 1
        self._log(Event(utc_s, alarm.event.kind, Severity.INFO, who, f"{what}: {alarm.event.text}"))

    def news(self, utc_s: float) -> list[Alarm]:
        """Copies of those whose `untold` is due. Give them to `told` once it has arrived."""

        def due(alarm: Alarm) -> bool:
            if alarm.untold == "cleared":
                doubtful = alarm.chattering or alarm.interrupted
                return alarm.clear_for_s(utc_s) >= (QUIET_S if doubtful else CLEARED_S)
            return alarm.untold is not None and alarm.shelved_until_s is None

        with self._lock:
            return [replace(alarm) for alarm in self._alarms.values() if due(alarm)]

    def told(self, news: list[Alarm]) -> None:
        """These have been delivered as they then stood."""
        with self._lock:
            self._changes += 1
            for sent in news:
                if alarm := self._alarms.get(sent.id):
                    if sent.untold == "raised":
                        alarm.untold = "cleared" if alarm.active or alarm.cleared_s else None
                    else:
                        alarm.untold = None if alarm.event.utc_s == sent.event.utc_s else "raised"

    def inherit(self, before: "AlarmList", stored: Any, utc_s: float) -> None:
        """Go on with the alarms of this controller's last role, as after a restart. `stored` is
        the pair's list: only the active controller can tell whether one of those has cleared."""
        with before._lock:
            alarms = [_interrupted(replace(alarm), utc_s) for alarm in before._alarms.values()]
        shared = _restored(stored, utc_s)
        with self._lock:
            for alarm in alarms:
                if not any(_covers(each.get(alarm.id), alarm) for each in (shared, self._alarms)):
                    self._alarms[alarm.id] = alarm
                    self._changes += 1

    def leave_to(self, stored: Any) -> None:
        """Forget the inherited alarms that the active controller has since found for itself."""
        shared = _restored(stored, 0.0)
        with self._lock:
            for alarm in list(self._alarms.values()):
                if alarm.interrupted and _covers(shared.get(alarm.id), alarm):
                    del self._alarms[alarm.id]

    def save(self) -> None:
        """Store the list if a state in it has changed. Raises what `keep` raises."""
        with self._saving:
            with self._lock:
                if (changes := self._changes) == self._saved:
                    return
                alarms = [replace(alarm) for alarm in self._alarms.values()]
            self._keep([asdict(alarm) for alarm in alarms])
            self._saved = changes


def _restored(stored: Any, utc_s: float) -> dict[str, Alarm]:
    alarms = {}
    for row in stored or ():
        event = row["event"]
        event = Event(
            **event | {"kind": Kind(event["kind"]), "severity": Severity(event["severity"])}
        )
        alarms[row["id"]] = _interrupted(replace(Alarm(**row), event=event), utc_s)
    return alarms


def _interrupted(alarm: Alarm, utc_s: float) -> Alarm:
    """Nothing stands until this run has found it again."""
    if alarm.active:
        alarm.active, alarm.cleared_s, alarm.interrupted = False, utc_s, True
    return alarm


def _covers(other: Alarm | None, alarm: Alarm) -> bool:
    """Whoever holds `other` will tell the webhook how this alarm ends, or has done so."""
    return other is not None and (
        other.untold is not None or other.event.utc_s >= alarm.event.utc_s
    )
