"""Repetition, against dateutil's implementation of RFC 5545 and on the awkward days."""

import math
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise
from zoneinfo import ZoneInfo

import pytest
from dateutil import rrule
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from logical_nodes.errors import InputError
from schedules import Entry, Repeat, Schedule, ScheduleController, Unit
from schedules.recurrence import Recurrence

LA = ZoneInfo("America/Los_Angeles")
# Changes at 02:00, at midnight, by half an hour, backwards in winter, and never.
NAMES = ["America/Los_Angeles", "America/Santiago", "Australia/Lord_Howe", "Europe/Dublin", "UTC"]
zones = st.sampled_from(NAMES).map(ZoneInfo)
walls = st.datetimes(datetime(2020, 1, 1), datetime(2032, 1, 1)).map(
    lambda wall: wall.replace(microsecond=0, fold=0)
)
masks = st.frozensets(st.integers(0, 6))
REF = "DWFL1.FolWTgt"


def local(text, zone=LA):
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def running(start, repeat, offsets_h=(0,), duration_s=60, zone=LA):
    """A controller with one schedule, whose value is its entry's offset in hours."""
    entries = tuple(Entry(hours * 3600, {REF: hours}) for hours in offsets_h)
    controller = ScheduleController(zone)
    controller.put(Schedule("a", start, duration_s, entries, repeat=repeat))
    return controller


def starts(controller, count, time_s=0):
    return [time_s := controller.status(time_s)[0].node.next_start_s for _ in range(count)]


def exists(moment):
    return moment.astimezone(UTC).astimezone(moment.tzinfo).time() == moment.time()


def changes(controller, start, end):
    time_s, found = local(start).timestamp(), []
    while time_s < local(end).timestamp():
        now = controller.evaluate(time_s)
        found.append((datetime.fromtimestamp(time_s, LA).strftime("%H:%M %Z"), now.values.get(REF)))
        time_s = now.valid_until_s
    return found


def rule(start, every, unit, mask):
    """The same repetition in RFC 5545's terms, with "or the nearest" spelt as a set position."""
    options = {"freq": rrule.MONTHLY}
    if unit in ("day", "week"):
        frequency = rrule.DAILY if unit == "day" else rrule.WEEKLY
        options = {"freq": frequency, "byweekday": sorted(mask) or None, "wkst": rrule.SU}
    elif unit in ("month", "year"):
        options |= {"bymonthday": range(1, start.day + 1), "bysetpos": -1}
        if unit == "year":
            options |= {"freq": rrule.YEARLY, "bymonth": start.month}
    else:
        sign = 1 if unit == "weekday_from_month_start" else -1
        nth = sum((start - timedelta(weeks=sign * n)).month == start.month for n in range(5))
        days = [rrule.weekday(start.weekday(), sign * n) for n in range(1, nth + 1)]
        options |= {"byweekday": days, "bysetpos": -sign}
    return rrule.rrule(dtstart=start, interval=every, **options)


def assert_runs_at(controller, expected_s):
    for this_s, next_s in pairwise(expected_s):
        for time_s in (next_s - 0.5, this_s):
            assert controller.status(time_s)[0].node.next_start_s == next_s
        assert controller.status(this_s)[0].node.actual_start_s == this_s


@pytest.mark.parametrize("unit", list(Unit)[3:])
@settings(max_examples=60)
@given(wall=walls, zone=zones, every=st.integers(1, 15), mask=masks)
def test_calendar_units_agree_with_rrule(unit, wall, zone, every, mask):
    start = wall.replace(tzinfo=zone)
    mask = mask if unit in ("day", "week") else frozenset()
    assume(not (unit == "day" and every % 7 == 0 and mask and wall.weekday() not in mask))
    expected = list(islice(rule(start, every, unit, mask), 25))
    assume(all(map(exists, [start, *expected])))
    controller = running(start, Repeat(every, unit, mask), zone=zone)
    assert starts(controller, 1) == [expected[0].timestamp()]
    assert_runs_at(controller, [moment.timestamp() for moment in expected])


@given(
    walls,
    zones,
    masks,
    st.tuples(st.just("hour"), st.just(rrule.HOURLY), st.integers(1, 24))
    | st.tuples(st.just("minute"), st.just(rrule.MINUTELY), st.integers(60, 1440))
    | st.tuples(st.just("second"), st.just(rrule.SECONDLY), st.integers(3600, 86400)),
)
def test_short_units_agree_with_rrule_in_utc(wall, zone, mask, interval):
    unit, frequency, every = interval
    start = wall.replace(tzinfo=UTC)
    allowed = (
        moment.timestamp()
        for moment in rrule.rrule(frequency, start, every)
        if not mask or moment.astimezone(zone).weekday() in mask
    )
    expected_s = list(islice(allowed, 30))
    controller = running(start, Repeat(every, unit, mask), zone=zone)
    assert starts(controller, 1) == expected_s[:1]
    assert_runs_at(controller, expected_s)


@pytest.mark.parametrize(
    ("unit", "days"),
    [
        ("month", "2024-01-31 2024-02-29 2024-03-31 2024-04-30 2024-05-31"),
        ("year", "2024-02-29 2025-02-28 2026-02-28 2027-02-28 2028-02-29"),
        ("weekday_from_month_start", "2024-01-09 2024-02-13 2024-03-12"),
        ("weekday_from_month_start", "2024-01-29 2024-02-26 2024-03-25 2024-04-29"),
        ("weekday_from_month_end", "2024-01-26 2024-02-23 2024-03-29"),
        ("weekday_from_month_end", "2024-01-01 2024-02-05 2024-03-04 2024-04-01"),
    ],
)
def test_months_of_different_shapes(unit, days):
    expected = [local(f"{day}T17:00") for day in days.split()]
    controller = running(expected[0], Repeat(1, unit))
    assert starts(controller, len(expected)) == [moment.timestamp() for moment in expected]


def test_daily_entries_follow_the_wall_clock_on_short_and_long_days():
    controller = running(local("2023-01-01"), Repeat(1, "day"), (0, 1.5, 2.25, 2.5, 17), 86400)
    assert changes(controller, "2023-03-12", "2023-03-13T00:01") == [
        ("00:00 PST", 0),
        ("01:30 PST", 1.5),
        ("03:00 PDT", 2.5),
        ("17:00 PDT", 17),
        ("00:00 PDT", 0),
    ]
    assert changes(controller, "2023-11-05", "2023-11-06T00:01") == [
        ("00:00 PDT", 0),
        ("01:30 PDT", 1.5),
        ("02:15 PST", 2.25),
        ("02:30 PST", 2.5),
        ("17:00 PST", 17),
        ("00:00 PST", 0),
    ]


def test_a_one_off_counts_elapsed_seconds():
    controller = running(local("2023-11-05"), None, (0, 1, 2, 17), 25 * 3600)
    assert changes(controller, "2023-11-05", "2023-11-07") == [
        ("00:00 PDT", 0),
        ("01:00 PDT", 1),
        ("01:00 PST", 2),
        ("16:00 PST", 17),
        ("00:00 PST", None),
    ]


@pytest.mark.parametrize(
    ("duration_s", "expected"),
    [
        (3600, [("00:00 PST", None), ("03:00 PDT", 0), ("03:30 PDT", None)]),
        (900, [("00:00 PST", None), ("03:00 PDT", None)]),
    ],
)
def test_only_the_part_of_a_run_that_the_clock_shows_happens(duration_s, expected):
    controller = running(local("2023-03-01T02:30"), Repeat(1, "day"), duration_s=duration_s)
    assert changes(controller, "2023-03-12", "2023-03-13") == expected


def test_a_start_in_the_second_pass_of_the_repeated_hour_is_not_early():
    controller = running(local("2023-11-05T01:15-08:00"), Repeat(1, "day"), (0, 0.5), 3600)
    assert changes(controller, "2023-11-05", "2023-11-06") == [
        ("00:00 PDT", None),
        ("01:15 PST", 0),
        ("01:45 PST", 0.5),
        ("02:15 PST", None),
    ]


@pytest.mark.parametrize("name", [*NAMES, "Pacific/Apia"])  # Apia left out 30 December 2011
@pytest.mark.parametrize("time", ["00:00", "01:30:00.1", "02:15", "23:30"])
def test_a_daily_24_hour_schedule_leaves_no_hole_in_a_year(name, time):
    zone = ZoneInfo(name)
    start = local(f"2011-01-10T{time}", zone)
    controller = running(start, Repeat(1, "day"), (0, 1), 86400, zone)
    time_s = start.timestamp()
    while time_s < start.timestamp() + 366 * 86400:
        now = controller.evaluate(time_s)
        assert REF in now.values
        assert now.valid_from_s == time_s < now.valid_until_s
        time_s = now.valid_until_s


def test_a_new_run_cuts_short_the_one_before():
    controller = running(local("2023-06-01"), Repeat(2, "hour"), (0, 1, 3), math.inf)
    found = changes(controller, "2023-06-01", "2023-06-01T05:00")
    assert [value for _, value in found] == [0, 1, 0, 1, 0]


def test_work_does_not_grow_with_repetitions_or_entries(monkeypatch):
    entries = tuple(Entry(n / 10_000, {REF: n}) for n in range(10_000))
    controller = ScheduleController(LA)
    controller.put(Schedule("a", local("1971-01-01"), 1, entries, repeat=Repeat(1, "second", [2])))
    calls, time_s = [], Recurrence.time_s
    monkeypatch.setattr(Recurrence, "time_s", lambda *args: calls.append(1) or time_s(*args))
    assert controller.evaluate(local("2090-06-07T23:59:59.5").timestamp()).values == {REF: 5000}
    assert 14 < len(calls) < 60


@pytest.mark.parametrize("unit", list(Unit)[2:])
def test_the_longest_interval_that_scada_can_write_just_never_comes(unit):
    start = local("2023-06-01")
    node = running(start, Repeat(2**31 - 1, unit)).status(start.timestamp())[0].node
    assert (node.active_entry, node.next_start_s) == (1, None)


def test_weekdays_that_never_come_are_refused():
    with pytest.raises(InputError, match="'a' would never run"):
        running(local("2023-06-05"), Repeat(14, "day", [4]))
