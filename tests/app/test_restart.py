"""What a plant knows after a stop or a kill."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from dpmc.core.commands.batch import Authority, Reason, Refused, Source
from dpmc.core.events import Severity
from dpmc.core.signals import Instant
from dpmc.planning.service import PlannerService
from dpmc.runtime.clock import Clock
from dpmc.runtime.recorder import Recorder
from dpmc.runtime.station import Station
from dpmc.runtime.store.store import Store
from dpmc.simulator.live import SimulatedEquipment
from logical_nodes.errors import InputError
from schedules import Entry, Schedule, file
from support.plant import MW, NOON_S, Loop, make_site
from support.running import (
    LIMIT_30,
    START,
    alarm,
    as_if_killed,
    command,
    logged,
    running,
    settle,
)
from support.station import wait_for

FOLLOW = Schedule(
    id="follow",
    start=START,
    duration_s=6 * 3600,
    entries=(Entry(0, {"DWFL2.ModEna": True, "DWFL2.FolWTgt": 60 * MW}),),
)


@pytest.fixture(params=["stop", "kill"])
def restart(request, tmp_path, monkeypatch):
    """Runs `act` on one plant, ends it, and gives the folder for the next. After a kill, all that
    `act` did is in the journal only."""

    def first_run(act, **tables):
        with monkeypatch.context() as patch:
            if request.param == "kill":
                patch.setattr(Recorder, "_run", lambda self: None)
            with running(tmp_path, **tables) as plant:
                act(plant.station)
                if request.param == "kill":
                    return as_if_killed(plant.station, tmp_path / "next")
        return tmp_path

    first_run.killed = request.param == "kill"
    return first_run


@pytest.fixture
def later(monkeypatch):
    """Move the machine's clock."""
    real = time.time
    return lambda by_s: monkeypatch.setattr(time, "time", lambda: real() + by_s)


def ids(station):
    return {s.schedule.id: s.schedule.enabled for s in station.snapshot.schedules}


def test_settings_schedules_and_kept_data_come_back(restart):
    waiting = replace(FOLLOW, id="waiting", start=None, trigger="go", priority=5)

    def act(station):
        command(station, LIMIT_30 | {"DWGC1.RpuMax": 5}, put=(FOLLOW, waiting))
        command(station, put=(replace(FOLLOW, id="gone"),), release=("DWGC1",))
        command(station, cancel=("gone",), enable={"follow": False}, trigger=("go",))
        command(station, {"LLN0.LocSta": True}, Source("ana", Authority.LOCAL))
        station.keep("dnp3", {"slots": [1, 2]})

    with running(restart(act)) as plant:
        station, snapshot = plant.station, plant.station.snapshot
        assert {ref: (o.value, o.source) for ref, o in snapshot.overrides.items()} == {
            "DWMX1.ModEna": (True, "test"),
            "DWMX1.WMaxSptPct": (30, "test"),
            "LLN0.LocSta": (True, "ana"),
        }
        assert ids(station) == {"follow": False, "waiting": True}
        assert snapshot.active_schedule == "waiting"
        assert station.kept("dnp3") == {"slots": [1, 2]}
        settle(plant, 30)
        assert len(station.store.events(text="Accepted")) == 4  # none lost, none twice
        started = station.store.events(text="Started")[0]
        assert ("did not stop cleanly" in started.text) == restart.killed
        assert station.store.journalled() == []


@pytest.mark.parametrize(("down_s", "left_s"), [(400, 600), (1100, None), (-5000, 1000)])
def test_a_timeout_runs_on_while_the_plant_is_down(restart, later, down_s, left_s):
    folder = restart(lambda s: command(s, LIMIT_30 | {"DWMX1.RvrtTms": 1000}), speed=1)
    later(down_s)
    with running(folder, speed=1) as plant:
        snapshot = plant.station.snapshot
        assert snapshot.values["DWMX1.ModEna"] == (left_s is not None)
        if left_s is None:
            assert snapshot.values["DWMX1.RvrtTmExp"]
            logged(plant.station, "timeout ran out")
        else:
            assert left_s - 60 < snapshot.timeouts_s["DWMX1"] - snapshot.utc_s <= left_s
        assert ("clock" in snapshot.alarms) == (down_s < 0)


def test_a_write_after_a_timeout_does_not_bring_the_lapsed_enable_back(restart):
    def act(station):
        command(station, LIMIT_30 | {"DWMX1.RvrtTms": 1})
        wait_for(lambda: not station.snapshot.values["DWMX1.ModEna"])
        command(station, {"DWMX1.RvrtTms": 0, "DWMX1.WMaxSptPct": 20})

    with running(restart(act)) as plant:
        values = plant.station.snapshot.values
        assert (values["DWMX1.ModEna"], values["DWMX1.WMaxSptPct"]) == (False, 20)


def test_what_a_changed_site_refuses_is_dropped_and_the_rest_of_its_batch_kept(restart):
    folder = restart(lambda s: command(s, LIMIT_30 | {"DSTO1.DschWMax": 35 * MW}))
    with running(folder, storage={"discharge_mw": 20}) as plant:
        assert set(plant.station.snapshot.overrides) == set(LIMIT_30)
        dropped = logged(plant.station, "no longer fits")
        assert "DSTO1.DschWMax" in dropped.text and dropped.severity is Severity.WARNING


def test_a_stored_write_outranks_the_site_file_until_released(restart):
    settings = {"DWGC1": {"RpuMax": 10, "RpdMax": 7}}
    with running(restart(lambda s: command(s, {"DWGC1.RpuMax": 5})), settings=settings) as plant:
        station = plant.station
        assert [station.snapshot.values[f"DWGC1.{name}"] for name in settings["DWGC1"]] == [5, 7]
        [line] = station.store.events(text="in the site file")
        assert line.text.startswith("DWGC1.RpuMax is 5.0, as stored from test, not 10.0")
        command(station, release=("DWGC1.RpuMax",))
        assert station.snapshot.values["DWGC1.RpuMax"] == 10


@pytest.mark.parametrize(
    "orders",
    [
        {},
        {"DWFL2.RpuMax": 3, "DWFL2.RpdMax": 3, "DWFL2.RmpTms": 20},
        LIMIT_30,
        LIMIT_30 | {"DWMX1.RmpTms": 20, "DWMX1.WinTms": 5},
        {"DWGC1.ModEna": True, "DWGC1.WSptPct": 25, "DWGC1.RmpTms": 20},
    ],
)
def test_a_restart_makes_no_power_step(tmp_path, monkeypatch, orders):
    tables = {"simulator": {"lag_s": 1}, "speed": 100}
    with running(tmp_path, **tables) as plant:
        command(plant.station, orders | {"DWGC1.RpuMax": 20}, put=(FOLLOW,))
        ticks = plant.station.stats.ticks
        wait_for(lambda: plant.station.stats.ticks > ticks + 60)
    old, truth = plant.station.snapshot, plant.equipment.plant
    assert abs(truth.ess_w) > 5 * MW

    seen, planned = [], []
    write, start = SimulatedEquipment.write, PlannerService.start

    def spy(self, setpoints):
        seen.append((bool(planned), setpoints.ess_w, self.plant.pcc_w))
        write(self, setpoints)

    def slow_start(self):
        time.sleep(0.1)
        return planned.append(start(self)) or ""

    monkeypatch.setattr(SimulatedEquipment, "write", spy)
    monkeypatch.setattr(PlannerService, "start", slow_start)
    with running(tmp_path, **tables) as plant:
        new = plant.station.snapshot
        wait_for(lambda: len(seen) > 30)
    for after_plan, ess_w, pcc_w in seen:
        assert after_plan
        assert (ess_w, pcc_w) == pytest.approx((truth.ess_w, truth.pcc_w), abs=0.4 * MW)
    assert new.utc_s > old.utc_s
    assert (new.soc_pct - 50) / (old.soc_pct - 50) >= 1  # it went on, from where it was
    assert new.values["MMTR0.SupWh"] >= old.values["MMTR0.SupWh"] > 0
    minutes = plant.station.store.history(NOON_S, NOON_S + 3600)
    assert minutes[-1].pcc_w == pytest.approx(truth.pcc_w, abs=2 * MW)
    assert minutes[-1].target_w == pytest.approx(60 * MW)


@pytest.mark.parametrize(("down_s", "droops"), [(0, 1), (4000, 2), (-4000, 2)])
def test_a_restart_in_a_frequency_event_keeps_its_origin_while_that_is_fresh(
    tmp_path, later, down_s, droops
):
    events = [{"at_s": 0, "duration_s": 80_000, "frequency_hz": 60.636}]  # a quarter of the power
    tables = {"simulator": {"events": events}, "equipment": {"reversion_s": 3600}, "speed": 100}
    with running(tmp_path, **tables) as plant:
        settle(plant, 80)
        command(plant.station, {"DHFW1.ModEna": True, "DHFW1.SnptEna": True, "DHFW1.WGra": 125 / 3})
        settle(plant, 60)
    later(down_s)
    with running(tmp_path, **tables) as plant:
        wait_for(lambda: plant.station.stats.ticks > 30)
        assert plant.equipment.plant.pcc_w == pytest.approx(80 * 0.75**droops * MW, abs=0.2 * MW)


@pytest.mark.parametrize("ramp_s", [0, 20])
def test_a_kill_loses_little_of_a_ramp_and_steady_running_costs_no_checkpoints(
    tmp_path, monkeypatch, ramp_s
):
    monkeypatch.setattr("dpmc.runtime.recorder.CHECKPOINT_S", 1e9)
    monkeypatch.setattr("dpmc.runtime.recorder.MOVING_S", 0)
    site, loop = make_site(tmp_path), Loop(80)
    with closing(Store(site.state_dir, site.state)) as store:
        equipment = SimulatedEquipment(loop.plant, lambda utc_s: 80 * MW)
        station = Station(site, Clock(NOON_S), site.controller(), equipment, store)
        recorder = Recorder(station, store, lambda: None)
        command(station, {"DWGC1.ModEna": True, "DWGC1.RpuMax": 5, "DWGC1.WSptPct": 50})
        command(station, {"DWGC1.RmpTms": ramp_s, "DWGC1.WSptPct": 40})
        began = station.clock.now()
        for second in range(6):
            station.tick(Instant(began.utc_s + second, began.mono_s + second))
            recorder.record()
        memory = store.part("checkpoint")["controller"]["memory"]
    assert memory["mono_s"] - began.mono_s == pytest.approx(5 if ramp_s else 0)


def test_a_new_simulator_start_begins_the_simulation_afresh_but_keeps_commands(tmp_path):
    with running(tmp_path) as plant:
        command(plant.station, LIMIT_30)
        plant.equipment.plant.battery.soc_pct = 80
    naive = (START - timedelta(hours=3)).replace(tzinfo=None)
    with running(tmp_path, simulator={"start": naive}, speed=1) as plant:
        snapshot = plant.station.snapshot
        assert snapshot.utc_s == pytest.approx(NOON_S - 3 * 3600, abs=60)
        assert (round(snapshot.soc_pct), snapshot.values["DWMX1.ModEna"]) == (50, True)


def test_a_schedule_file_is_applied_only_where_it_has_changed(tmp_path):
    def start(*schedules):
        (tmp_path / "schedules.json").write_text(file.dumps(schedules))
        return running(tmp_path, schedules=["schedules.json"])

    other = replace(FOLLOW, id="other")
    with start(FOLLOW, other) as plant:
        command(plant.station, enable={"follow": False}, put=(replace(FOLLOW, id="scada"),))
    with start(FOLLOW, other) as plant:
        assert ids(plant.station) == {"follow": False, "other": True, "scada": True}
    with start(replace(FOLLOW, priority=1)) as plant:
        assert ids(plant.station) == {"follow": True, "scada": True}
    bad = replace(FOLLOW, entries=(Entry(0, {"DWFL2.Nothing": 1}),))
    with pytest.raises(InputError, match=r"schedules\.json: schedule follow"), start(bad):
        pass


def test_ended_schedules_are_pruned(tmp_path):
    with running(tmp_path) as plant:
        command(plant.station, put=(FOLLOW, replace(FOLLOW, id="old", start=START - timedelta(9))))
    with running(tmp_path) as plant:
        wait_for(lambda: list(ids(plant.station)) == ["follow"])


def test_a_limit_survives_a_damaged_database_and_the_alarm_stands_until_it_is_taken_away(
    restart, monkeypatch
):
    monkeypatch.setattr("dpmc.runtime.recorder.CHECKPOINT_S", 0)
    folder = restart(lambda station: command(station, LIMIT_30))
    for path in (folder / "state").glob("state.db*"):
        path.write_bytes(b"\xff" * 8192)
    with running(folder) as plant:
        settle(plant, 30)
        assert "restored from the other copy" in alarm(plant.station, "state:damaged").text
        (folder / "state" / "damaged").rename(folder / "examined")
        wait_for(lambda: "state:damaged" not in plant.station.snapshot.alarms)


def test_the_loss_of_both_copies_is_an_alarm(tmp_path):
    with running(tmp_path) as plant:
        command(plant.station, LIMIT_30)
    for name in ("state.db", "spare.db"):
        (tmp_path / "state" / name).unlink()
    with running(tmp_path) as plant:
        assert "send any limit again" in alarm(plant.station, "state:damaged").text


def test_a_failed_start_stops_what_it_had_started(tmp_path, monkeypatch):
    class Taken:
        def start(self):
            raise InputError("the port is taken")

    attempt = running(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("dpmc.app.interfaces._makers", lambda *_: [("web", Taken)])
        with pytest.raises(InputError, match="the port is taken"), attempt:
            pass
    ticks = attempt.station.stats.ticks
    with pytest.raises(Refused) as refusal:
        command(attempt.station, LIMIT_30)
    assert refusal.value.reason is Reason.NOT_STORED
    with running(tmp_path) as plant:
        wait_for(lambda: plant.station.stats.ticks > 5)
    assert attempt.station.stats.ticks == ticks


def test_version_1_opens_for_ever(tmp_path):
    """The files beside this one were dumped from a killed plant. They are never regenerated."""
    (tmp_path / "state").mkdir()
    for name in ("state", "log"):
        with closing(sqlite3.connect(tmp_path / "state" / f"{name}.db")) as db:
            db.executescript(Path(__file__).with_name(f"version-1-{name}.sql").read_text())
    with running(tmp_path) as plant:
        station = plant.station
        settle(plant, 30)
        assert station.snapshot.values["DWGC1.RpuMax"] == 5  # from the journal
        assert ids(station) == {"follow": True, "journalled": False}
        assert station.kept("example") == {"slots": [1, 2]}
        assert len(station.store.events(text="Accepted")) == 2
        assert station.store.history(NOON_S, NOON_S + 60)[0].target_w == pytest.approx(60 * MW)
        assert "state:damaged" not in station.snapshot.alarms
