"""Stops and starts: dpmc starts only what it stopped, and says so."""

import random
from pathlib import Path

import pytest
from pytest import approx

from dpmc.core.commands.batch import Refused
from dpmc.core.inverter_settings import NO_SETTINGS
from dpmc.core.signals import Setpoints
from dpmc.equipment.stepped import finish
from dpmc.equipment.switching import HANDED_OVER
from dpmc.equipment.unit import LOCAL, STOPPED
from support.equipment import Bench, devices

KINDS = ["7xx", "1xx", "write-only", "table", "watchdog"]


def plant(kind):
    """The first of two batteries is of this kind."""
    tables = devices(1, 2)
    if kind == "table":
        tables[2] |= {"registers": str(Path(__file__).with_name("battery.toml")), "rating_mw": 20}
    faults = {"write-only": ["write-only-stop"], "watchdog": ["watchdog ess1"]}.get(kind, [])
    bench = Bench("1xx" if kind in ("1xx", "write-only") else "7xx", 50, faults, devices=tables)
    bench.run(3, ess_mw=10)
    return bench


def runs(bench, name="ess1"):
    return bench.plant.devices[name].run


def lines(bench, name="ess1"):
    return [line.removeprefix(f"{name}: ") for line in bench.keeper.lines if line.startswith(name)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_unit_that_a_technician_stopped_stays_stopped(kind):
    bench = plant(kind)
    bench.do("stop ess1")
    bench.run(12, ess_mw=10)
    bench.do("on hang *")
    bench.run(6, ess_mw=10)
    bench.do("off hang *")
    bench.run(3, ess_mw=10)
    bench.restart()
    bench.run(3, ess_mw=10)
    bench.run(3, ess_mw=10, connect=False)
    assert not runs(bench, "pv1")
    bench.run(8, ess_mw=10)
    assert (runs(bench), runs(bench, "ess2"), lines(bench)) == (False, True, [])
    assert (bench.faults, bench.states["ess1"]) == ({"ess1": STOPPED}, "stopped")
    bench.fleet.start_unit("ess1", "ana")
    bench.run(12, ess_mw=10)
    assert (bench.mw("ess1"), bench.faults) == (approx(5, abs=0.2), {})
    assert lines(bench) == ["told to start (ana)"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stop_just_before_ours_is_not_taken_for_ours(kind):
    bench = plant(kind)
    bench.do("stop ess1")
    bench.idle(1)
    bench.run(2, ess_mw=10, energize=False)
    bench.run(8, ess_mw=10)
    assert (runs(bench), runs(bench, "ess2")) == (False, True)


@pytest.mark.parametrize("kind", KINDS)
def test_our_own_stop_is_enforced_remembered_and_logged(kind):
    bench = plant(kind)
    bench.run(3, ess_mw=10, energize=False)
    assert not runs(bench)
    bench.restart()
    bench.run(7, ess_mw=10, energize=False)
    bench.do("start pv1")
    bench.run(7, ess_mw=10, energize=False)
    assert not runs(bench, "pv1")
    bench.restart()
    bench.run(12, ess_mw=10)
    assert (bench.pcc_mw, bench.mw("ess1")) == approx((60, 5), abs=0.2)
    assert (bench.faults, bench.keeper.kept("equipment:stopped")) == ({}, {})
    assert lines(bench) == [
        "stopped by dpmc, to cease to energize",
        "started by dpmc, which had stopped it",
    ]


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_no_order_of_events_starts_a_unit_that_somebody_else_stopped(seed):
    bench, dice, theirs, run = plant(KINDS[seed]), random.Random(seed), False, True
    for _ in range(20):
        event = dice.choice(["technician", "order", "order", "restart", "drop"])
        if event == "technician" and (theirs or runs(bench)):
            bench.do(f"{'start' if theirs else 'stop'} ess1")
            bench.idle(1)
            theirs = not theirs
        elif event == "order":
            run = not run
        elif event == "restart":
            bench.restart()
        elif event == "drop":
            bench.do("on hang ess1")
            bench.run(5, ess_mw=10, energize=run)
            bench.do("off hang ess1")
        bench.run(7, ess_mw=10, energize=run)
        assert runs(bench) == (run and not theirs)


def test_a_unit_that_refuses_to_stop_is_held_at_nothing_with_an_alarm():
    bench = plant("write-only")
    conn = bench.sim.registers["pv1"].models[123]
    conn.store("Conn", conn.points["Conn"].missing)
    bench.run(12, ess_mw=0, connect=False)
    assert bench.faults["pv1"].startswith("cannot be stopped, so it is only held at 0 W: illegal")
    assert (bench.pv_mw, bench.units["pv1"].opened) == (approx(0, abs=0.01), set())
    bench.run(12, ess_mw=0)
    assert (bench.pv_mw, bench.faults) == (approx(50, abs=0.01), {})


def test_a_unit_that_ignores_a_stop_raises_an_alarm():
    bench = plant("write-only")
    bench.do("on deaf pv1")
    bench.run(40, ess_mw=0, connect=False)
    assert bench.faults == {"pv1": "was told to stop, but still runs"}


def switched(bench):
    return [name for name in bench.points_written("ess1") if name in ("ES", "OpCtl", "SetOp")]


def test_a_battery_s_contactors_open_only_to_disconnect_and_never_under_load():
    bench = plant("watchdog")
    bench.run(1, ess_mw=10, connect=False)
    assert switched(bench) == ["ES", "OpCtl"]
    bench.run(2, ess_mw=10, connect=False)
    assert switched(bench) == ["SetOp"]
    bench.run(1, ess_mw=10)
    assert switched(bench) == ["SetOp"]  # and then it waits for them to close
    bench.run(2, ess_mw=10)
    assert (switched(bench), runs(bench)) == (["OpCtl", "ES"], True)
    bench.run(8, ess_mw=10, energize=False)
    assert switched(bench) == ["ES", "OpCtl"]


def test_a_stop_cuts_a_start_short():
    bench = plant("watchdog")
    bench.run(3, ess_mw=10, connect=False)
    bench.run(1, ess_mw=10)
    switched(bench)
    bench.run(5, ess_mw=10, connect=False)
    assert (switched(bench), runs(bench)) == (["ES", "OpCtl", "SetOp"], False)


def test_heartbeats_keep_a_battery_running_only_while_the_controller_ticks():
    bench = plant("watchdog")
    bench.writes("ess1")
    bench.run(30, ess_mw=10)
    written = bench.points_written("ess1")
    assert (written.count("ControllerHb"), written.count("CtrlHb")) == (30, 30)
    assert bench.mw("ess1") == approx(5, abs=0.05)
    for _ in range(14):
        bench.poll()
        finish(bench.fleet.sessions["ess1"].beat())
        bench.idle(1)
    bench.run(3, ess_mw=10)
    assert (runs(bench), bench.faults) == (False, {"ess1": STOPPED})


@pytest.mark.parametrize("kind", ["7xx", "watchdog"])
def test_a_battery_under_local_control_is_left_alone_and_made_up_for(kind):
    bench = plant(kind)
    bench.run(8, ess_mw=10)
    bench.do("on local ess1")
    bench.run(8, ess_mw=2)
    assert (bench.mw("ess1"), bench.ess_mw) == approx((5, 2), abs=0.05)
    assert (bench.faults, bench.states["ess1"]) == ({"ess1": LOCAL}, "local")
    bench.run(2, ess_mw=2, energize=False)
    assert (switched(bench), bench.units["ess1"].opened) == ([], set())


def test_only_a_person_resets_a_fault():
    bench = plant("watchdog")
    bench.do("on trip ess*")
    bench.run(20, ess_mw=10)
    assert list(bench.faults) == ["ess1", "ess2"]
    with pytest.raises(Refused, match="ess2: it has no reset command"):
        bench.fleet.reset("ess2", "ana")
    bench.fleet.reset("ess1", "ana")
    bench.run(10, ess_mw=10)
    assert (list(bench.faults), bench.mw("ess1")) == (["ess2"], approx(10, abs=0.05))


def test_nobody_starts_a_unit_while_the_plant_is_told_to_stop():
    bench = plant("7xx")
    bench.run(1, ess_mw=0, energize=False)
    with pytest.raises(Refused, match="has been told to stop"):
        bench.fleet.start_unit("ess1", "ana")


def test_a_converter_stopped_at_its_panel_is_not_started_by_our_return_to_service():
    """Its OpCtl still shows the last command, which was to start."""
    bench = plant("watchdog")
    bench.sim.registers["ess1"].models[715].store("OpCtl", [1])
    bench.plant.devices["ess1"].run = False
    bench.run(3, ess_mw=10)
    switched(bench)
    bench.run(7, ess_mw=10, energize=False)
    bench.run(7, ess_mw=10)
    assert switched(bench) == ["ES", "ES"]


@pytest.mark.parametrize("hands", ["out of service", "local"])
def test_our_stop_gives_no_right_to_start_a_unit_that_has_since_been_in_other_hands(hands):
    bench = plant("7xx")
    bench.run(3, ess_mw=10, energize=False)
    bench.do("on local ess1") if hands == "local" else bench.fleet.take_out("ess1", "ana")
    bench.run(3, ess_mw=10, energize=False)
    bench.restart()
    bench.do("off local ess1") if hands == "local" else bench.fleet.put_back("ess1", "ana")
    bench.run(12, ess_mw=10)
    assert (runs(bench), bench.faults) == (False, {"ess1": STOPPED})
    assert HANDED_OVER in lines(bench)


def test_a_start_that_is_refused_is_given_up_once_somebody_else_has_started_the_unit():
    bench = plant("7xx")
    bench.run(3, ess_mw=10, energize=False)
    answer = bench.answer
    at = (block := bench.sim.registers["ess1"].models[703]).address + block.points["ES"].offset

    def locked(device, pdu):
        refuse = device.name == "ess1" and pdu[0] > 4 and int.from_bytes(pdu[1:3]) == at
        return bytes([pdu[0] | 0x80, 4]) if refuse else answer(device, pdu)

    bench.answer = locked
    bench.restart()
    bench.run(3, ess_mw=10)
    assert bench.faults["ess1"].startswith("did not start")
    bench.do("start ess1")
    bench.run(12, ess_mw=10)
    bench.do("stop ess1")
    bench.answer = answer
    bench.restart()
    bench.run(7, ess_mw=10)
    assert (runs(bench), bench.faults) == (False, {"ess1": STOPPED})


def test_after_a_stall_no_heartbeat_revives_the_old_order():
    bench = plant("watchdog")
    session = bench.fleet.sessions["ess1"]
    bench.idle(40)
    bench.steering.steer(Setpoints(0, 0), 0.0, bench.now_s)
    bench.poll()
    session.ticked(NO_SETTINGS)  # and the new order has not got through yet
    bench.writes("ess1")
    finish(session.beat())
    assert bench.writes("ess1") == []
