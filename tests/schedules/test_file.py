import json
import math
import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from logical_nodes.errors import InputError
from schedules import Entry, Repeat, Schedule, ScheduleController, file

# Users hold files like this one. Never edit it: a new version gets a fixture of its own.
VERSION_1 = Path(__file__).with_name("version-1.json")
TEXT = VERSION_1.read_text(encoding="utf-8")
LA = ZoneInfo("America/Los_Angeles")
TARGET = "DWFL1.FolWTgt"
STORM = {"DVVR1.VVArCrv": ((92, 44), (108, -44)), "DWGC1.ModEna": True, "DWFL1.EcpRef": "PCC"}
EXPECTED = (
    Schedule(
        "evening peak",
        datetime(2025, 6, 2, tzinfo=LA),
        86400,
        (Entry(0, {TARGET: None}), Entry(61200, {TARGET: 40500000.5}, 30), Entry(75600, {})),
        priority=10,
        repeat=Repeat(1, "week", {0, 4}),
        common={"DWFL1.FolWPct": 100},
        defaults={TARGET: 0},
        owner="Zoë's desk",
    ),
    Schedule("storm", None, math.inf, (Entry(0.5, STORM),), enabled=False, trigger="storm warning"),
)


def test_version_1_opens_and_is_what_we_write():
    assert file.load(VERSION_1) == EXPECTED
    assert json.loads(file.dumps(EXPECTED)) == json.loads(TEXT)


def test_the_manuals_example_opens():
    manual = (Path(__file__).parents[2] / "docs" / "schedules.md").read_text(encoding="utf-8")
    controller = ScheduleController(LA)
    controller.put(*file.loads(re.search(r"```json\n(.*?)```", manual, re.DOTALL)[1]))
    friday_s = datetime(2025, 12, 5, 17, tzinfo=LA).timestamp()
    assert controller.evaluate(friday_s).values["DWFL2.FolWTgt"] == 40e6


def test_a_start_in_the_repeated_hour_comes_back_as_the_same_moment():
    start = datetime(2023, 11, 5, 1, 30, 0, 250, LA, fold=1)
    schedule = Schedule("a", start, 1, (Entry(0, {}),))
    assert file.from_dict(file.to_dict(schedule), "here") == schedule
    assert schedule.start.timestamp() == start.timestamp()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_as_windows_saves_it(encoding):
    assert file.loads(TEXT.replace("\n", "\r\n").encode(encoding), "s.json") == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('{\n  "format"', '\ufeff{"format"'),
        ('"priority": 10', '"priority": 10.0'),
        ('"priority": 30', '"priority": 3e1'),
        ('"version": 1', '"version": 1.0'),
        ('"monday"', '"Mon"'),
        ('"week"', '"Week"'),
        ("2025-06-02T00:00:00-07:00", "2025-06-02 07:00z"),
    ],
)
def test_other_spellings(clean, typed):
    assert clean in TEXT
    assert file.loads(TEXT.replace(clean, typed)) == EXPECTED


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ('"version": 1', '"version": 2, "new": 1', "version 2 needs a newer dpmc"),
        ('"version": 1,', "", '"version" must be'),
        ("dpmc-schedules", "other", "not a schedule file"),
        (
            '"priority": 10',
            '"priorty": 10',
            "peak': unknown key 'priorty'; did you mean 'priority'",
        ),
        ('"priority": 10', '"priority": 10, "priority": 3', "'priority' appears twice"),
        ('"priority": 10', '"priority": 10.5', "priority must be a whole number"),
        ('"duration_s": 86400,', "", "'duration_s' is missing"),
        ('"start": "2025-06-02T00:00:00-07:00",', "", "needs a start or a trigger"),
        ("86400", "1e999", "duration_s must be"),
        ("40500000.5", "NaN", "entry 2: values: 'DWFL1.FolWTgt': must be a finite number"),
        ("40500000.5", "-Infinity", "entry 2: .* finite"),
        pytest.param("40500000.5", "9" * 5000, "entry 2: .* finite", id="5000 digits"),
        ("40500000.5", "40500000,5", "line 17, column .*not valid JSON"),
        ("-07:00", "", "UTC offset"),
        ("2025-06-02T", "06/02/2025 ", "start must be like"),
        ('"monday"', "1", "a weekday must be a name"),
        ('"week"', '"month"', "weekdays go with units up to a week"),
        ('"week"', '"fortnight"', "repeat: unit must be one of second, "),
        ('1, "unit": "week"', '25, "unit": "hour"', "longer than a day in days"),
        ('"id": "storm"', '"id": "evening peak"', "two schedules have the id"),
        ('"PCC"', r'"\ud800"', "valid text"),
        ("[92, 44]", "[92]", "pair"),
    ],
)
def test_a_fault_is_named_with_its_place(good, bad, message):
    assert good in TEXT
    with pytest.raises(InputError, match=rf"^s\.json: .*{message}"):
        file.loads(TEXT.replace(good, bad), "s.json")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b" \r\n", "empty"),
        (TEXT.encode("cp1252"), "line 11: not UTF-8"),
        (TEXT[:-10].encode(), "the file ends there"),
        (b"[" * 100_000, "nested more than 16"),
        (b'"' + b'\\"' * 500_000, "not valid JSON"),
        (b" " * (file.MAX_FILE_BYTES + 1), "at most 8 MiB"),
        (None, "cannot read the schedule file"),
    ],
    ids=["empty", "code page", "cut short", "deep", "open string", "large", "absent"],
)
def test_an_unusable_file(tmp_path, contents, message):
    path = tmp_path / "s.json"
    if contents is not None:
        path.write_bytes(contents)
    with pytest.raises(InputError, match=rf"s\.json: .*{message}"):
        file.load(path)


@pytest.mark.parametrize("name", ["no\xa0break", "joined\u200dletters", "夕方", "<b>=1+1"])
def test_names_stay_as_typed(name):
    schedule = file.loads(TEXT.replace("evening peak", name).replace("Zoë's desk", name))[0]
    assert (schedule.id, schedule.owner) == (name, name)


def test_brackets_in_text_are_not_nesting():
    assert file.loads(TEXT.replace("Zoë's desk", '\\"' + "[" * 50))[0].owner == '"' + "[" * 50


def test_we_never_write_what_we_could_not_read(monkeypatch):
    with pytest.raises(InputError, match="two schedules"):
        file.dumps(EXPECTED * 2)
    monkeypatch.setattr(file, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="at most"):
        file.dumps(EXPECTED)


def with_one_part_replaced(data, other):
    yield other
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            for part in with_one_part_replaced(data[key], other):
                changed = data.copy()
                changed[key] = part
                yield changed


@pytest.mark.parametrize(
    "other",
    [None, True, -1, 0.5, 1e308, 10**400, "", "x" * 999, [], [[]], {}, {"a": {}}],
    ids=lambda other: repr(other)[:9],
)
def test_any_part_of_any_type_is_refused_briefly_or_runs_and_survives_saving(other):
    for document in with_one_part_replaced(json.loads(TEXT), other):
        try:
            schedules = file.loads(json.dumps(document))
        except InputError as error:
            assert len(str(error)) < 300
            continue
        assert file.loads(file.dumps(schedules)) == schedules
        controller = ScheduleController(LA)
        for schedule in schedules:
            controller.put(schedule)
        assert len(controller.status(1.8e9)) == len(schedules)
