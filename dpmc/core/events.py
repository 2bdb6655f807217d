"""Things worth logging, and the alarms that stand until their cause has gone."""

from collections import deque
from dataclasses import dataclass, replace
from enum import StrEnum

MAX_UNREAD_EVENTS = 10_000


class Kind(StrEnum):
    """What an event is about."""

    SYSTEM = "system"  # start, stop, clock, storage
    COMMAND = "command"
    LIMIT = "limit"
    DEVIATION = "deviation"
    EQUIPMENT = "equipment"
    PLAN = "plan"
    LINK = "link"
    ACCESS = "access"


class Severity(StrEnum):
    """An alarm needs somebody now; a warning can wait."""

    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


@dataclass(frozen=True, slots=True)
class Event:
    """One line of the log. For a standing alarm: when it was raised, and its latest text."""

    utc_s: float
    kind: Kind
    severity: Severity
    source: str
    text: str

    def __post_init__(self) -> None:
        # A refused command is quoted, and half a surrogate pair is legal JSON but not UTF-8.
        for name in ("source", "text"):
            valid = getattr(self, name).encode(errors="backslashreplace").decode()
            object.__setattr__(self, name, valid)


class Annunciator:
    """Holds the standing alarms, and the events that nobody has collected yet."""

    def __init__(self) -> None:
        self.alarms: dict[str, Event] = {}
        self.faults: dict[str, str] = {}  # the texts of those that `show_fault` has raised
        self._unread: deque[Event] = deque(maxlen=MAX_UNREAD_EVENTS)

    def log(self, event: Event) -> None:
        """Record something that happened once."""
        self._unread.append(event)

    def raise_alarm(self, key: str, event: Event) -> None:
        """Only the first call for a key is logged, so a lasting fault cannot flood the log.

        Later calls keep the alarm's text current.
        """
        if (raised := self.alarms.get(key)) is None:
            self.alarms[key] = event
            self.log(event)
        elif raised.text != event.text:
            self.alarms[key] = replace(raised, text=event.text)

    def clear(self, key: str, utc_s: float) -> None:
        """Log the return to normal, if the alarm was standing."""
        if (raised := self.alarms.pop(key, None)) is not None:
            text = f"Cleared: {raised.text}"
            self.log(Event(utc_s, raised.kind, Severity.INFO, raised.source, text))

    def show_fault(self, key: str, source: str, text: str, utc_s: float) -> None:
        """Keep an equipment alarm standing while there is a text. Another text is a new alarm."""
        if text != self.faults.pop(key, ""):
            self.clear(key, utc_s)
            if text:
                self.raise_alarm(key, Event(utc_s, Kind.EQUIPMENT, Severity.ALARM, source, text))
        if text:
            self.faults[key] = text

    def collect(self) -> list[Event]:
        """Take the events logged since the last call."""
        return [self._unread.popleft() for _ in range(len(self._unread))]
