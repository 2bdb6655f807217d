import json
import math
import pickle
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from logical_nodes.errors import InputError
from schedules import KEEP_ENDED_S, MAX_SCHEDULES, Entry, Repeat, Schedule, ScheduleController

T0 = 1_686_380_400
A, B = "DWFL1.FolWTgt", "DWFL1.FolWPct"


def make(id="a", start_s=0, duration_s=100, entries=None, **options):
    start = None if start_s is None else datetime.fromtimestamp(T0 + start_s, UTC)
    return Schedule(id, start, duration_s, entries or (Entry(0, {A: id}),), **options)


def holding(*schedules):
    controller = ScheduleController(ZoneInfo("America/Los_Angeles"))
    for schedule in schedules:
        controller.put(schedule)
    return controller


def values(controller, *times_s):
    return [controller.evaluate(T0 + time_s).values.get(A, "-") for time_s in times_s]


def test_an_entry_switches_its_values_together_over_the_common_ones():
    entries = (Entry(0, {A: 1.0}), Entry(10, {A: None, B: 50}), Entry(20, {}))
    controller = holding(make(entries=entries, common={B: 100}), make("weak", -1))
    assert controller.evaluate(T0 + 9.999).values == {A: 1.0, B: 100}
    second = controller.evaluate(T0 + 10)
    assert second.values == {A: None, B: 50}
    assert (second.valid_from_s, second.valid_until_s) == (T0 + 10, T0 + 20)
    assert controller.evaluate(T0 + 20).winners == {A: "weak", B: "a"}


@pytest.mark.parametrize(
    ("winner", "loser"),
    [
        (make("z", priority=2), make("a", 5, priority=1)),
        (make("z", 5), make("a")),
        (make("slot2"), make("slot10")),
        (make("z", entries=[Entry(0, {A: "z"}, 9)]), make("a", priority=8)),
        (make("z", priority=1), make("a", entries=[Entry(0, {A: "a"}, 0)], priority=8)),
        (make("z", -55, repeat=Repeat(1, "minute")), make("a")),
        (make("z"), make("a", 1, 5, priority=99, defaults={A: "default"})),
    ],
)
def test_who_wins(winner, loser):
    for controller in (holding(winner, loser), holding(loser, winner)):
        assert controller.evaluate(T0 + 10).winners == {A: winner.id}
        assert values(controller, 10) == [winner.id]
        assert controller.fscc(T0 + 10).active_schedule == winner.id


def test_defaults_fill_every_gap_from_the_first_end():
    late = [Entry(10, {A: 1})]
    controller = holding(make("a", 0, 30, late, repeat=Repeat(1, "minute"), defaults={A: 0}))
    assert values(controller, -1, 0, 10, 30, 60, 70, 90) == ["-", "-", 1, 0, 0, 1, 0]
    assert controller.fscc(T0 + 30).active_schedule is None


def test_disable_replace_and_cancel():
    controller = holding(make(defaults={A: 0}))
    controller.set_enabled("a", False)
    assert values(controller, 50, 150) == ["-", "-"]
    controller.set_enabled("a", True)
    assert values(controller, 50, 150) == ["a", 0]
    controller.put(make(duration_s=math.inf))
    assert values(controller, 150, 1e9) == ["a", "a"]
    assert [controller.cancel("a"), controller.cancel("a")] == [True, False]
    assert (values(controller, 50), controller.get("a")) == (["-"], None)
    with pytest.raises(InputError, match="no schedule 'a'"):
        controller.set_enabled("a", True)


def test_an_event_starts_and_restarts_a_schedule():
    schedule = make("a", None, 100, [Entry(5, {A: 1})], trigger="storm", defaults={A: 0})
    controller = holding(schedule)
    assert controller.trigger("calm", T0) == ()
    assert values(controller, 10) == ["-"]
    assert controller.trigger("storm", T0) == ("a",)
    controller.put(schedule)
    assert values(controller, 0, 5, 100) == ["-", 1, 0]
    controller.trigger("storm", T0 + 200)
    assert values(controller, 199, 200, 205, 300) == [0, 0, 1, 0]
    controller.set_enabled("a", False)
    assert controller.trigger("storm", T0 + 200) == ()
    controller.set_enabled("a", True)
    assert values(controller, 205) == ["-"]


def test_an_event_counts_only_from_the_start_and_anchors_the_repetition():
    controller = holding(make(trigger="storm", repeat=Repeat(1, "day")))
    assert controller.trigger("storm", T0 - 1) == ()
    assert values(controller, 0) == ["-"]
    controller.trigger("storm", T0 + 500.123)
    assert values(controller, 500.123, 700, 86_901) == ["a", "-", "a"]


def test_status_reports_each_state():
    controller = holding(
        make("1", enabled=False),
        make("2", -500),
        make("3", None),
        make("4", 500),
        make("5", None, trigger="storm"),
        make("10", entries=[Entry(0, {}), Entry(5, {}, 7)], repeat=Repeat(1, "hour")),
    )
    assert [
        (n.title, n.state, n.active_entry, n.actual_start_s, n.next_start_s, n.priority)
        for n in (status.node for status in controller.status(T0 + 10))
    ] == [
        ("1", 1, 0, None, None, 0),
        ("2", 2, 0, None, None, 0),
        ("3", 2, 0, None, None, 0),
        ("4", 3, 0, None, T0 + 500, 0),
        ("5", 3, 0, None, None, 0),
        ("10", 4, 2, T0, T0 + 3600, 7),
    ]


def test_prune_drops_only_what_can_have_no_further_effect():
    controller = holding(
        make("spent"),
        make("defaults", defaults={A: 0}),
        make("repeats", repeat=Repeat(1, "year")),
        make("event", trigger="storm"),
        make("endless", duration_s=math.inf),
        make("draft", None),
    )
    assert controller.prune(T0 + 100 + KEEP_ENDED_S) == ()
    assert controller.prune(T0 + 101 + KEEP_ENDED_S) == ("spent",)
    assert len(controller.schedules) == 5


def test_a_full_controller_refuses_a_new_id_but_takes_a_replacement():
    controller = holding(*(make(str(n)) for n in range(MAX_SCHEDULES)))
    with pytest.raises(InputError, match="the limit is 256"):
        controller.put(make("more"))
    controller.put(make("7", priority=1))
    assert values(controller, 0) == ["7"]


STATE_1 = """{"version": 1, "triggered": {"a": {"utc_s": 1686380400, "ran_before": true}},
"schedules": [{"id": "a", "start": null, "duration_s": 100, "priority": 0, "enabled": true,
"trigger": "storm", "defaults": {"DWFL1.FolWTgt": 0},
"entries": [{"offset_s": 5, "values": {"DWFL1.FolWTgt": 1}}]}]}"""


def test_a_version_1_state_replaces_what_was_held():
    controller = holding(make("old", priority=9))
    controller.restore_state(json.loads(STATE_1))
    assert values(controller, 0, 5, 100) == [0, 1, 0]


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ('"version": 1', '"version": 2', "needs a newer dpmc"),
        ("1686380400", "NaN", "trigger time of 'a'"),
        ('{"a":', '{"b":', "unknown key 'b'"),
        ("100", "0", "schedule 'a': duration_s"),
    ],
)
def test_a_bad_state_changes_nothing(good, bad, message):
    controller = holding(make("old"))
    with pytest.raises(InputError, match=message):
        controller.restore_state(json.loads(STATE_1.replace(good, bad)))
    assert list(controller.schedules) == ["old"]


def test_a_schedule_keeps_its_own_values_and_can_go_to_another_process():
    given = {A: 1.0}
    schedule = make(entries=[Entry(0, given)], common={B: 1}, defaults={"DTCD1.ModEna": False})
    given[A] = 2.0
    assert values(holding(pickle.loads(pickle.dumps(schedule))), 0) == [1.0]
    assert schedule.refs() == {A, B, "DTCD1.ModEna"}


@pytest.mark.parametrize("time_s", [math.nan, math.inf, T0 * 1000])
def test_a_time_that_is_not_seconds_is_refused(time_s):
    with pytest.raises(InputError, match="seconds since 1970"):
        holding().evaluate(time_s)


@st.composite
def schedule_lists(draw):
    settings = st.dictionaries(st.sampled_from([A, B]), st.none() | st.integers(0, 99))
    priorities = st.integers(0, 2)
    return [
        make(
            str(number),
            draw(st.integers(0, 6)),
            duration_s := draw(st.integers(1, 12)),
            [
                Entry(offset_s, draw(settings), draw(st.none() | priorities))
                for offset_s in sorted(
                    draw(st.sets(st.integers(0, duration_s - 1), min_size=1, max_size=3))
                )
            ],
            priority=draw(priorities),
            repeat=draw(st.none() | st.builds(Repeat, st.integers(1, 15), st.just("second"))),
            common=draw(settings),
            defaults=draw(settings),
        )
        for number in range(draw(st.integers(1, 4)))
    ]


def played(schedules, seconds):
    """The documented rules, played forward one second at a time."""
    offers = [[] for _ in range(seconds)]
    for place, schedule in enumerate(schedules):
        due = schedule.start.timestamp() - T0
        begun, entry, ended = None, None, False
        for now in range(seconds):
            if begun is not None and now in (due, begun + schedule.duration_s):
                entry, ended = None, True
            if now == due:
                begun, due = now, schedule.repeat and now + schedule.repeat.every
            entry = next((e for e in schedule.entries if now - e.offset_s == begun), entry)
            if entry:
                priority = schedule.priority if entry.priority is None else entry.priority
                offers[now].append((1, priority, begun, -place, schedule.common | entry.values))
            elif ended:
                offers[now].append((0, schedule.priority, begun, -place, schedule.defaults))
    return [{k: v for offer in sorted(made) for k, v in offer[-1].items()} for made in offers]


@given(schedule_lists(), st.permutations(range(40)))
def test_jumping_about_in_time_after_a_restart_equals_playing_forward(schedules, order):
    expected = played(schedules, 40)
    controller = holding()
    controller.restore_state(json.loads(json.dumps(holding(*schedules).export_state())))
    for now in order:
        result = controller.evaluate(T0 + now)
        span = [t for t in range(40) if result.valid_from_s <= T0 + t < result.valid_until_s]
        assert now in span
        assert all(expected[t] == result.values for t in span)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"id": ""}, "id must be text"),
        ({"id": "a\nb"}, "id must be text"),
        ({"start": datetime(2023, 1, 1)}, "UTC offset"),
        ({"start": datetime(1969, 1, 1, tzinfo=UTC)}, "1970 to 2999"),
        ({"duration_s": math.nan}, "duration_s"),
        ({"priority": True}, "priority must be a whole number"),
        ({"entries": ()}, "1 to 10000 entries"),
        ({"entries": (Entry(5, {}), Entry(5, {}))}, "entry 2: offset_s 5 must be after"),
        ({"entries": (Entry(100, {}),)}, "less than duration_s"),
        ({"common": {"FolWTgt": 1}}, "'FolWTgt' is not a reference"),
        ({"common": {f"A.b{n}": 1 for n in range(256)}}, "257 settings"),
        ({"defaults": {A: math.inf}}, "finite"),
    ],
)
def test_a_schedule_that_cannot_run_cannot_be_made(change, message):
    with pytest.raises(InputError, match=message):
        replace(make(), **change)
