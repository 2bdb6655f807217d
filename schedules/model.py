"""What a schedule is. Every check is made on construction, so one that exists can run.

The planner builds a schedule every period, so the checks are plain comparisons. Whether a
reference exists and its value is in range is for the plant to say: see `Schedule.refs`.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from enum import StrEnum
from reprlib import repr as shown

from logical_nodes.declare import MAX_TEXT_CHARS, DataObject, Value
from logical_nodes.errors import InputError

MAX_SCHEDULES = 256
MAX_ENTRIES = 10_000  # a leap year of hours, or three months of quarter hours
MAX_REFS = 256
MAX_NAME_CHARS = 64
MAX_WHOLE = 2**31 - 1  # the most that a DNP3 point carries
DAY_S = 86_400
MAX_SPAN_S = 36_525 * DAY_S  # a century
LAST_START_S = 32_503_680_000  # the year 3000

_REFERENCE = re.compile(r"[A-Za-z]\w{0,63}(\.\w{1,64}){1,3}", re.ASCII)
_SURROGATE = re.compile("[\ud800-\udfff]")
# Controls, line breaks and direction overrides would let a name garble a log or a table.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_CURVE = DataObject("", "CSG", "", tuple)


class Unit(StrEnum):
    """What a repetition counts. The first three are elapsed time, the rest local time."""

    SECOND = "second"
    MINUTE = "minute"
    HOUR = "hour"
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    YEAR = "year"
    WEEKDAY_FROM_MONTH_START = "weekday_from_month_start"  # as in "the second Tuesday"
    WEEKDAY_FROM_MONTH_END = "weekday_from_month_end"  # as in "the last Friday"


ELAPSED_UNITS_S: Mapping[str, int] = {Unit.SECOND: 1, Unit.MINUTE: 60, Unit.HOUR: 3600}


@dataclass(frozen=True, slots=True)
class Repeat:
    """Start again every so many units, until cancelled.

    `weekdays` (0 is Monday, as in `datetime`) are the local days on which a run may start.
    Empty means no restriction, or for weeks the start's own weekday.
    """

    every: int
    unit: Unit | str
    weekdays: Collection[int] = frozenset()

    def __post_init__(self) -> None:
        _check_whole("every", self.every, 1, MAX_WHOLE)
        if self.unit not in tuple(Unit):
            raise InputError(f"unit must be one of {', '.join(Unit)}, not {shown(self.unit)}")
        for day in self.weekdays:
            _check_whole("a weekday (0 is Monday)", day, 0, 6)
        object.__setattr__(self, "unit", Unit(self.unit))
        object.__setattr__(self, "weekdays", frozenset(self.weekdays))
        if not self.weekdays or self.unit in (Unit.DAY, Unit.WEEK):
            return
        if self.unit not in ELAPSED_UNITS_S:
            raise InputError(f"weekdays go with units up to a week, not with {self.unit}")
        if self.every * ELAPSED_UNITS_S[self.unit] > DAY_S:
            raise InputError("with weekdays, give a repetition longer than a day in days")


@dataclass(frozen=True, slots=True)
class Entry:
    """Values that come into force together and hold until the next entry or the run's end.

    None is a value ("not set"). A reference that is left out falls to weaker schedules.
    """

    offset_s: float
    values: Mapping[str, Value]
    priority: int | None = None  # None: the schedule's

    def __post_init__(self) -> None:
        offset_s = self.offset_s
        if not ((type(offset_s) is float or is_number(offset_s)) and 0 <= offset_s < MAX_SPAN_S):
            raise InputError(
                f"offset_s must be a number of seconds from 0 to 100 years, not {shown(offset_s)}"
            )
        if self.priority is not None:
            _check_whole("priority", self.priority, 0, MAX_WHOLE)
        object.__setattr__(self, "values", _checked_values("values", self.values))


@dataclass(frozen=True, slots=True)
class Schedule:
    """Entries timed from a start, which is a date, an event, or a repetition of either.

    A `duration_s` of `math.inf` holds the last entry until the next run, or for ever. With a
    `trigger`, `start` is the earliest time at which the event counts.
    """

    id: str
    start: datetime | None
    duration_s: float
    entries: tuple[Entry, ...]
    priority: int = 0
    repeat: Repeat | None = None
    common: Mapping[str, Value] = field(default_factory=dict)  # part of every entry
    defaults: Mapping[str, Value] = field(default_factory=dict)  # in force once a run has ended
    enabled: bool = True
    trigger: str | None = None
    owner: str = ""

    def __post_init__(self) -> None:
        _check_name("id", self.id)
        if self.trigger is not None:
            _check_name("trigger", self.trigger)
        if not _is_text(self.owner) or _CONTROL.search(self.owner):
            raise InputError(f"owner must be one line of at most {MAX_TEXT_CHARS} characters")
        _check_whole("priority", self.priority, 0, MAX_WHOLE)
        if not isinstance(self.enabled, bool):
            raise InputError(f"enabled must be true or false, not {shown(self.enabled)}")
        if not (self.repeat is None or isinstance(self.repeat, Repeat)):
            raise InputError(f"repeat must be a Repeat, not {shown(self.repeat)}")
        if self.start is not None:
            object.__setattr__(self, "start", _checked_start(self.start))
        object.__setattr__(self, "entries", tuple(self.entries))
        object.__setattr__(self, "common", _checked_values("common", self.common))
        object.__setattr__(self, "defaults", _checked_values("defaults", self.defaults))
        self._check_times()
        self._check_refs()

    def refs(self) -> set[str]:
        """Every setting that this schedule can write."""
        return set(self.common).union(self.defaults, *[entry.values for entry in self.entries])

    def _check_times(self) -> None:
        duration_s = self.duration_s
        if not (is_number(duration_s) and (0 < duration_s <= MAX_SPAN_S or duration_s == math.inf)):
            raise InputError(
                "duration_s must be a number of seconds above 0 and up to 100 years, "
                f"not {shown(duration_s)}"
            )
        if not 1 <= len(self.entries) <= MAX_ENTRIES:
            raise InputError(f"there must be 1 to {MAX_ENTRIES} entries, not {len(self.entries)}")
        previous_s = -1.0
        for number, entry in enumerate(self.entries, 1):
            if not isinstance(entry, Entry):
                raise InputError(f"entry {number} must be an Entry, not {shown(entry)}")
            if not previous_s < entry.offset_s < duration_s:
                bound = (
                    f"after the entry before it ({previous_s:.12g})"
                    if entry.offset_s <= previous_s
                    else f"less than duration_s ({duration_s:.12g})"
                )
                raise InputError(f"entry {number}: offset_s {entry.offset_s:.12g} must be {bound}")
            previous_s = entry.offset_s

    def _check_refs(self) -> None:
        refs = self.refs()
        if len(refs) > MAX_REFS:
            raise InputError(f"it writes {len(refs)} settings, and the limit is {MAX_REFS}")
        bad = [
            shown(ref) for ref in refs if not (isinstance(ref, str) and _REFERENCE.fullmatch(ref))
        ]
        if bad:
            raise InputError(f"{min(bad)} is not a reference to a setting, such as DWFL2.FolWTgt")


def is_number(value: object) -> bool:
    """True and False are ints to Python, but never what was meant."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_text(value: object) -> bool:
    # Half a surrogate pair is legal in JSON, but cannot be stored or sent as UTF-8.
    return isinstance(value, str) and len(value) <= MAX_TEXT_CHARS and not _SURROGATE.search(value)


def _check_whole(what: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(
            f"{what} must be a whole number from {least} to {most}, not {shown(value)}"
        )


def _check_name(what: str, name: object) -> None:
    if not (
        isinstance(name, str)
        and 0 < len(name) <= MAX_NAME_CHARS
        and not _CONTROL.search(name)
        and name == name.strip()
    ):
        raise InputError(
            f"{what} must be text of 1 to {MAX_NAME_CHARS} printable characters with no space "
            f"at either end, not {shown(name)}"
        )


def _checked_start(start: object) -> datetime:
    if not isinstance(start, datetime) or (offset := start.utcoffset()) is None:
        raise InputError("start must be a time with a UTC offset, as in 2025-06-10T00:00:00-07:00")
    if not 0 <= start.timestamp() < LAST_START_S:
        raise InputError(f"start must be in the years 1970 to 2999, not {start.year}")
    # A fixed offset is what a file can hold, so a stored schedule comes back equal.
    return start.replace(tzinfo=timezone(offset), fold=0)


def _checked_values(what: str, values: Mapping[str, Value]) -> dict[str, Value]:
    """Return a copy, so that the caller cannot change a schedule after it has been checked."""
    if not (type(values) is dict or isinstance(values, Mapping)):
        raise InputError(f"{what} must map references to values, not be {shown(values)}")
    checked = dict(values)
    for ref, value in values.items():
        if type(value) is float and -1e300 <= value <= 1e300:
            continue
        try:
            checked[ref] = _checked_value(value)
        except InputError as error:
            raise InputError(f"{what}: {shown(ref)}: {error}") from None
    return checked


def _checked_value(value: Value) -> Value:
    if value is None:
        return None
    if isinstance(value, int | float):
        if not -1e300 <= value <= 1e300:
            raise InputError("must be a finite number")
        return float(value) if isinstance(value, float) else value
    if isinstance(value, list | tuple):
        return _CURVE.coerce(value)
    if not _is_text(value):
        raise InputError(
            f"must be a number, true, false, null, a curve or valid text of at most "
            f"{MAX_TEXT_CHARS} characters, not {shown(value)}"
        )
    return value
