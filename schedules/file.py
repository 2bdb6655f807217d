"""The schedule file: versioned JSON. Every version ever written must stay readable."""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from difflib import get_close_matches
from os import PathLike
from reprlib import repr as shown
from typing import Any

from logical_nodes.errors import InputError
from logical_nodes.files import read_bounded
from schedules.model import MAX_ENTRIES, MAX_NAME_CHARS, MAX_SCHEDULES, Entry, Repeat, Schedule

__all__ = ["MAX_FILE_BYTES", "VERSION", "dumps", "from_dict", "load", "loads", "to_dict"]

FORMAT = "dpmc-schedules"
VERSION = 1
MAX_FILE_BYTES = 8 * 2**20
MAX_NESTING = 16  # a point of a curve, the deepest thing in the format, is at 8

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OPTIONAL = ("start", "priority", "repeat", "common", "defaults", "enabled", "trigger", "owner")
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_BRACKETS = re.compile(r"[^\[\]{}]+")


def to_dict(schedule: Schedule) -> dict[str, Any]:
    """One schedule as it stands in a file. Optional parts that are empty are left out."""
    data: dict[str, Any] = {
        "id": schedule.id,
        "start": schedule.start.isoformat() if schedule.start else None,
        "duration_s": None if schedule.duration_s == math.inf else schedule.duration_s,
        "priority": schedule.priority,
        "enabled": schedule.enabled,
    }
    optional = {
        "owner": schedule.owner,
        "trigger": schedule.trigger,
        "repeat": schedule.repeat and _repeat_to_dict(schedule.repeat),
        "common": dict(schedule.common),
        "defaults": dict(schedule.defaults),
    }
    data.update((key, value) for key, value in optional.items() if value)
    data["entries"] = [
        {"offset_s": entry.offset_s, "values": dict(entry.values)}
        | ({} if entry.priority is None else {"priority": entry.priority})
        for entry in schedule.entries
    ]
    return data


def from_dict(data: object, place: str = "schedule") -> Schedule:
    """Read one schedule. Messages begin with `place`."""
    fields = dict(check_keys(data, place, ("id", "duration_s", "entries"), _OPTIONAL))
    with _at(place):
        if "start" not in fields and fields.get("trigger") is None:
            raise InputError("it needs a start or a trigger")
        fields["start"] = _start(fields.get("start"))
        if fields["duration_s"] is None:
            fields["duration_s"] = math.inf
        if fields.get("repeat") is not None:
            fields["repeat"] = _repeat(fields["repeat"])
        entries = _list(fields["entries"], "entries", MAX_ENTRIES)
        fields["entries"] = [_entry(item, f"entry {n}") for n, item in enumerate(entries, 1)]
        return Schedule(**_whole(fields, "priority"))


def dumps(schedules: Iterable[Schedule]) -> str:
    """The text of a schedule file. Refuses to write what `loads` would refuse to read."""
    listed = list(schedules)
    _check_ids(_list(listed, "schedules", MAX_SCHEDULES))
    document = {"format": FORMAT, "version": VERSION, "schedules": [to_dict(s) for s in listed]}
    text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    _check_size(text)
    return text


def loads(text: str | bytes, name: str = "schedules") -> tuple[Schedule, ...]:
    """Read the contents of a schedule file. Messages begin with `name`."""
    with _at(name):
        document = _parse(text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f'not a schedule file: it must be an object with "format": "{FORMAT}"')
    check_version(document, name, VERSION)
    check_keys(document, name, ("format", "version", "schedules"))
    return from_list(document["schedules"], name)


def load(path: str | PathLike[str]) -> tuple[Schedule, ...]:
    """Read a schedule file."""
    return loads(read_bounded(path, MAX_FILE_BYTES, "schedule file"), str(path))


def from_list(data: object, place: str) -> tuple[Schedule, ...]:
    """Read a list of schedules, whose ids must differ."""
    schedules = []
    with _at(place):
        for number, item in enumerate(_list(data, "schedules", MAX_SCHEDULES), 1):
            id = item.get("id") if isinstance(item, dict) else None
            named = isinstance(id, str) and 0 < len(id) <= MAX_NAME_CHARS
            schedules.append(from_dict(item, f"schedule {id if named else number!r}"))
        _check_ids(schedules)
    return tuple(schedules)


def check_version(data: object, place: str, newest: int) -> None:
    """Call this first: a newer version's unknown keys would hide the real cause."""
    version = _whole(data, "version").get("version") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f'{place}: "version" must be a whole number from 1, not {shown(version)}')
    if version > newest:
        raise InputError(
            f"{place}: version {shown(version)} needs a newer dpmc; this one reads up to {newest}"
        )


def check_keys(
    data: object, place: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """An unknown key is an error, because a misspelt one would silently change what runs."""
    if not isinstance(data, dict):
        raise InputError(f"{place}: must be an object, not {shown(data)}")
    for key in data:
        if key not in required and key not in optional:
            close = get_close_matches(str(key)[:80].lower(), [*required, *optional], n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{place}: unknown key {shown(key)}{hint}")
    for key in required:
        if key not in data:
            raise InputError(f"{place}: {key!r} is missing")
    return data


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _list(data: object, what: str, most: int) -> list[Any]:
    if not isinstance(data, list):
        raise InputError(f"{what} must be a list, not {shown(data)}")
    if len(data) > most:
        raise InputError(f"there are {len(data)} {what}, and the limit is {most}")
    return data


def _check_ids(schedules: Iterable[Schedule]) -> None:
    seen = set()
    for schedule in schedules:
        if schedule.id in seen:
            raise InputError(f"two schedules have the id {schedule.id!r}")
        seen.add(schedule.id)


def _whole(fields: dict[str, Any], key: str) -> dict[str, Any]:
    """JSON has one kind of number, and some programs write 5 as 5.0."""
    value = fields.get(key)
    return fields | {key: int(value)} if isinstance(value, float) and value.is_integer() else fields


def _start(text: object) -> datetime | None:
    if text is None:
        return None
    try:
        if isinstance(text, str):
            return datetime.fromisoformat(text.strip().upper())
    except ValueError:
        pass
    raise InputError(f"start must be like 2025-06-10T00:00:00-07:00, not {shown(text)}")


def _entry(data: object, place: str) -> Entry:
    fields = check_keys(data, place, ("offset_s", "values"), ("priority",))
    with _at(place):
        return Entry(**_whole(fields, "priority"))


def _repeat(data: object) -> Repeat:
    fields = _whole(check_keys(data, "repeat", ("every", "unit"), ("weekdays",)), "every")
    with _at("repeat"):
        days = _list(fields.get("weekdays", []), "weekdays", len(_WEEKDAYS))
        unit = fields["unit"]
        if isinstance(unit, str):
            unit = unit.strip().lower()
        return Repeat(fields["every"], unit, [_weekday(day) for day in days])


def _weekday(name: object) -> int:
    """Names only, because people disagree on which day is 0."""
    for number, day in enumerate(_WEEKDAYS):
        if isinstance(name, str) and name.strip().lower() in (day, day[:3]):
            return number
    raise InputError(f"a weekday must be a name such as 'monday' or 'mon', not {shown(name)}")


def _repeat_to_dict(repeat: Repeat) -> dict[str, Any]:
    data: dict[str, Any] = {"every": repeat.every, "unit": str(repeat.unit)}
    if repeat.weekdays:
        data["weekdays"] = [_WEEKDAYS[day] for day in sorted(repeat.weekdays)]
    return data


def _check_size(contents: str | bytes) -> None:
    if len(contents) > MAX_FILE_BYTES:
        raise InputError(f"a schedule file may be at most {MAX_FILE_BYTES // 2**20} MiB")


def _decode(contents: bytes) -> str:
    try:
        return contents.decode(json.detect_encoding(contents))
    except UnicodeDecodeError as error:
        line = contents.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: not UTF-8 or UTF-16 text; save it as UTF-8") from None


def _check_nesting(text: str) -> None:
    """Done before parsing, because the parser recurses."""
    depth = 0
    for bracket in _NOT_BRACKETS.sub("", _STRING.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"nested more than {MAX_NESTING} levels deep")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(
                f"the key {shown(key)} appears twice in one object, "
                f"as {shown(data[key])} and as {shown(value)}"
            )
        data[key] = value
    return data


def _float(text: str) -> float:
    """Let infinity through as NaN, which every field refuses with its place named."""
    number = float(text)
    return number if math.isfinite(number) else math.nan


def _int(text: str) -> int | float:
    return int(text) if len(text) < 20 else _float(text)


def _parse(contents: str | bytes) -> object:
    _check_size(contents)
    text = (contents if isinstance(contents, str) else _decode(contents)).lstrip("\ufeff")
    if not text.strip():
        raise InputError("it is empty")
    _check_nesting(text)
    try:
        return json.loads(
            text,
            object_pairs_hook=_object,
            parse_float=_float,
            parse_int=_int,
            parse_constant=_float,
        )
    except json.JSONDecodeError as error:
        near = text[error.pos : error.pos + 20]
        found = f"found {near!r}" if near else "the file ends there"
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); {found}"
        ) from None
