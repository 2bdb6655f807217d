"""From wall-clock times to UTC, across the hour that is skipped and the hour that repeats."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.numbers import Where
from optimizer.readers.spans import DAY_S, Bools, Ints
from optimizer.readers.table import key, quote

_EPOCH = datetime(1970, 1, 1)
_WITNESSES = 8  # rows on each side of the repeated hour: too many to be in order by luck
_HOUR = re.compile(r"(?:he ?)?(\d{1,3})(?:[.,]0+|:00(?::00)?)? ?([x*r]?)", re.IGNORECASE)
_FLAGS = dict.fromkeys(("y", "yes", "true", "t", "1", "10"), True) | dict.fromkeys(
    ("n", "no", "false", "f", "0", "00", ""), False
)


class Placed(NamedTuple):
    utc_s: Ints
    skipped: Bools  # times that the clock jumped over
    doubtful: Bools  # repeated times, where nothing says which is the first


def offsets_s(wall_s: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The UTC offset of each time as first and as last read. They differ as the clock changes."""

    def at(time_s: int, fold: int) -> int:
        local = (_EPOCH + timedelta(seconds=time_s)).replace(tzinfo=zone, fold=fold)
        return int((local.utcoffset() or timedelta()).total_seconds())

    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    dawn = np.array([at(day * DAY_S, 0) for day in days.tolist()], dtype=np.int64)
    dusk = np.array([at((day + 1) * DAY_S - 1, 1) for day in days.tolist()], dtype=np.int64)
    first, last = dawn[day_of], dawn[day_of]
    for row in np.flatnonzero((dawn != dusk)[day_of]):
        first[row], last[row] = at(int(wall_s[row]), 0), at(int(wall_s[row]), 1)
    return first, last


def place(wall_s: Ints, zone: tzinfo, flags: Bools | None = None, *, ends: bool = False) -> Placed:
    """UTC for wall-clock times in file order. Flags mark the second of two equal times."""
    first, last = offsets_s(wall_s, zone)
    if ends:
        # An interval that ends as the clock changes may be stamped by the old clock.
        old_first, old_last = offsets_s(wall_s - 1, zone)
        old = (first < last) & (old_first == old_last)
        edge = (first == last) & (old_first > old_last)
        times, counts = np.unique(wall_s[edge], return_counts=True)
        old |= np.isin(wall_s // DAY_S, times[counts > 1] // DAY_S)
        first, last = np.where(old, old_first, first), np.where(old, old_last, last)
    repeated = first > last
    doubtful = np.zeros(len(wall_s), dtype=bool)
    if flags is None:
        second = _by_order(wall_s, repeated, doubtful)
    else:
        # A flag that is set all summer means summer time: the first of the two.
        summer = flags[~repeated & (first == first.max())]
        second = ~flags if len(summer) and summer.all() else flags
    return Placed(wall_s - np.where(second & repeated, last, first), first < last, doubtful)


def _by_order(wall_s: Ints, repeated: Bools, doubtful: Bools) -> Bools:
    """Tell the two passes through an hour apart by their place in the file, if it is in order."""
    second = np.zeros(len(wall_s), dtype=bool)
    rows = np.flatnonzero(repeated)
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
        before = wall_s[max(run[0] - _WITNESSES, 0) : run[0] + 1]
        after = wall_s[run[-1] : run[-1] + _WITNESSES + 1]
        around = np.concatenate((_steps_s(before), _steps_s(after)))
        if len(around) and (around < 0).all():
            run = run[::-1]
        elif (around < 0).any():
            doubtful[run] = True
            continue
        steps = np.diff(wall_s[run])
        turns = np.flatnonzero(steps <= 0)
        if len(turns) == 1:
            second[run[turns[0] + 1 :]] = True
        elif (steps >= 0).all():  # sorted by the clock, so each time stands beside its twin
            second[run[1:][steps == 0]] = True
        else:
            doubtful[run] = True
    # A row of a shuffled file may stand in order by luck.
    doubtful |= repeated & np.isin(wall_s // DAY_S, wall_s[doubtful] // DAY_S)
    return second


def _steps_s(wall_s: Ints) -> Ints:
    """The steps that show the rows' order. The jump between two daily files shows nothing."""
    steps_s = np.diff(wall_s)
    new_file = (np.abs(steps_s) > 7200) & (np.minimum(wall_s[:-1], wall_s[1:]) % DAY_S <= 3600)
    shown: Ints = steps_s[(steps_s != 0) & ~new_file]
    return shown


def parse_flags(cells: Sequence[str], where: Where) -> Bools:
    known = {text: _FLAGS.get(key(text)) for text in set(cells)}
    for row, text in enumerate(cells):
        if known[text] is None:
            raise InputError(f"{where(row)}: the repeated-hour flag {quote(text)} is not Y or N")
    return np.array([known[text] for text in cells], dtype=bool)


def parse_counts(cells: Sequence[str], where: Where, what: str) -> tuple[Ints, Bools]:
    """Numbered hours or intervals, and which are marked as repeats, like 02X."""
    known = {text: _HOUR.fullmatch(text) for text in set(cells)}
    numbers, marks = [], []
    for row, text in enumerate(cells):
        if not (match := known[text]):
            raise InputError(f"{where(row)}: {quote(text)} is not the number of an {what}")
        numbers.append(int(match[1]))
        marks.append(bool(match[2]))
    return np.array(numbers, dtype=np.int64), np.array(marks, dtype=bool)


def place_hours(
    day: Ints, hour: Ints, into_s: Ints, zone: tzinfo, flags: Bools | None, where: Where
) -> Placed:
    """UTC for hours numbered from 0, by the clock or, on the two odd days, by counting."""
    midnight_s = day * DAY_S - offsets_s(day * DAY_S, zone)[0]
    hours_in_day = ((day + 1) * DAY_S - offsets_s((day + 1) * DAY_S, zone)[0] - midnight_s) // 3600
    if (wrong := (hour < 0) | (hour >= np.maximum(hours_in_day, 24))).any():
        raise InputError(f"{where(int(wrong.argmax()))}: that day has no such hour in {zone}")
    hour = hour.copy()
    counted = np.zeros(len(day), dtype=bool)
    late = np.zeros(len(day), dtype=bool)
    for odd_day in np.unique(day[hours_in_day != 24]):
        rows = np.flatnonzero(day == odd_day)
        hours = hour[rows]
        first, last = offsets_s(odd_day * DAY_S + 3600 * np.arange(24), zone)
        changed = int((first != last).argmax())
        if hours_in_day[rows[0]] > 24 and 24 in hours:
            passes = hours[np.append(True, np.diff(hours) != 0)].tolist()
            if passes == [*range(changed + 1), 24, *range(changed + 1, 24)]:
                late[rows[hours == 24]] = True  # hour 25 stands in the repeated hour's place
                hour[rows[hours == 24]] = changed
            counted[rows] = not late[rows].any()
        elif hours_in_day[rows[0]] < 24 and changed in hours:
            if 23 not in hours:
                counted[rows] = True
            elif changed - 1 not in hours:  # named by its end, after the jump
                hour[rows[hours == changed]] -= 1
    if late.any():
        flags = late if flags is None else flags | late
    placed = place(day * DAY_S + hour * 3600 + into_s, zone, flags)
    return Placed(
        np.where(counted, midnight_s + hour * 3600 + into_s, placed.utc_s),
        placed.skipped & ~counted,
        placed.doubtful & ~counted,
    )
