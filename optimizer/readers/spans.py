"""Arithmetic on sorted spans of time that do not overlap."""

from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.readers.options import standard_time

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

DAY_S = 86_400
EPOCH = date(1970, 1, 1)
TYPICAL_YEAR = 2001  # any year of 365 days would do


class Spans(NamedTuple):
    start_s: Ints
    end_s: Ints
    values: Floats


def clip(spans: Spans, low: int, high: int) -> Spans:
    """The part from low to high, found by bisection."""
    first = spans.end_s.searchsorted(low, side="right")
    last = spans.start_s.searchsorted(high, side="left") if high > low else first
    return Spans(
        np.maximum(spans.start_s[first:last], low),
        np.minimum(spans.end_s[first:last], high),
        spans.values[first:last],
    )


def holes(spans: Spans, low: int, high: int) -> list[tuple[int, int]]:
    """What spans that lie within low..high leave uncovered."""
    starts = np.concatenate(([low], spans.end_s))
    ends = np.concatenate((spans.start_s, [high]))
    empty = starts < ends
    return list(zip(starts[empty].tolist(), ends[empty].tolist(), strict=True))


def join(parts: Sequence[Spans]) -> Spans:
    if len(parts) == 1:
        return parts[0]
    start_s, end_s, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(start_s, kind="stable")
    return Spans(start_s[order], end_s[order], values[order])


def means(spans: Spans, start_s: int, step_s: int, count: int) -> Floats:
    """Time-weighted means over periods that the spans cover exactly."""
    starts = start_s + step_s * np.arange(count)
    base = spans.values[spans.start_s.searchsorted(starts, side="right") - 1]
    inner = spans.start_s[(spans.start_s - start_s) % step_s != 0]
    if not len(inner):
        return base
    # Summing the steps inside each period keeps a constant value exact to the last bit.
    row = spans.start_s.searchsorted(inner)
    period, elapsed_s = np.divmod(inner - start_s, step_s)
    change = (spans.values[row] - spans.values[row - 1]) * (1 - elapsed_s / step_s)
    result: Floats = base + np.bincount(period, change, count)
    return result.clip(spans.values.min(), spans.values.max())


def usual_step_s(lengths_s: Ints) -> int:
    """The commonest length; the shorter of two that are equally common."""
    lengths, counts = np.unique(lengths_s, return_counts=True)
    return int(lengths[counts.argmax()])


def standard_offset_s(zone: tzinfo) -> int:
    return int(standard_time(zone).utcoffset(None).total_seconds())


def typical_shift_s(day_number: int) -> int:
    """From a date's twin in the typical year to the date. 29 February repeats the 28th."""
    day = EPOCH + timedelta(day_number)
    twin = date(TYPICAL_YEAR, day.month, min(day.day, 28) if day.month == 2 else day.day)
    return (day - twin).days * DAY_S


def repeat_year(year: Spans, zone: tzinfo, low: int, high: int) -> Spans:
    """A typical year laid over low..high, day by day in standard time, as the sun keeps it."""
    offset_s = standard_offset_s(zone)
    parts = [clip(year, 0, 0)]
    for day in range((low + offset_s) // DAY_S, (high + offset_s - 1) // DAY_S + 1):
        midnight_s, shift_s = day * DAY_S - offset_s, typical_shift_s(day)
        part = clip(year, max(low, midnight_s) - shift_s, min(high, midnight_s + DAY_S) - shift_s)
        parts.append(Spans(part.start_s + shift_s, part.end_s + shift_s, part.values))
    return join(parts)


def fold_year(spans: Spans, zone: tzinfo) -> Spans:
    """Each day moved to its twin in the typical year. Of several years, the latest wins."""
    offset_s = standard_offset_s(zone)
    days: dict[int, Spans] = {0: clip(spans, 0, 0)}
    edges_s = np.concatenate((spans.start_s, spans.end_s - 1))
    for day in np.unique((edges_s + offset_s) // DAY_S).tolist():
        if (EPOCH + timedelta(day)).strftime("%m-%d") == "02-29":
            continue
        midnight_s, shift_s = day * DAY_S - offset_s, typical_shift_s(day)
        part = clip(spans, midnight_s, midnight_s + DAY_S)
        part = Spans(part.start_s - shift_s, part.end_s - shift_s, part.values)
        twin_s = midnight_s - shift_s
        older = days.get(twin_s, days[0])
        gaps = holes(part, twin_s, twin_s + DAY_S)
        days[twin_s] = join([part, *(clip(older, *gap) for gap in gaps)])
    return join(list(days.values()))
