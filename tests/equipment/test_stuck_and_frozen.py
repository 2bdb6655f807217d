"""Inverters that are stuck below their limit or repeat old readings, and sound ones like them."""

import csv
import random
from itertools import pairwise

import pytest
from pytest import approx

from dpmc.equipment.pinned import Trial
from dpmc.equipment.unit import DEAF, FROZEN, PINNED
from dpmc.plant_sim.physics import Machine
from dpmc.simulator.units import PvUnit
from support.equipment import Bench, devices
from support.plant import MW

# Neither a state nor an energy counter.
BARE = """version = 1
[read]
power_w = {{ address = 0, type = "int32", scale = {step_w} }}
[write]
power_pct = {{ address = 10, type = "uint16", scale = {step_pct} }}
fallback_pct = {{ address = 11, type = "uint16" }}
reversion_s = {{ address = 12, type = "uint16" }}
"""


@pytest.fixture
def plant(tmp_path):
    """Four inverters of 25 MW that have run freely for a while."""

    def build(family="7xx", inverters=4, step_w=1000, step_pct=0.01, **more):
        tables = devices(inverters, 1)
        if family == "bare":
            path = tmp_path / "inverter.toml"
            path.write_text(BARE.format(step_w=step_w, step_pct=step_pct))
            for table in tables[1:-1]:
                table |= {"registers": str(path), "rating_mw": 100 / inverters}
        bench = Bench(family.replace("bare", "7xx"), devices=tables, **more)
        bench.run(5, ess_mw=0)
        return bench

    return build


def until(bench, faults, most_s, pv_mw=100):
    """The PCC's MW for each second until the alarms are these. No others may come first."""
    before, trace = bench.faults, []
    while bench.faults == before and len(trace) < most_s:
        trace += bench.run(1, ess_mw=0, pv_mw=pv_mw)
    assert bench.faults == faults
    return trace


def quiet(bench, seconds, pv_mw=100):
    """The PCC's MW for each second of a time with no alarm."""
    assert not bench.faults
    return until(bench, {}, seconds, pv_mw)


def stick(bench, pv_mw, names="pv1"):
    bench.run(12, ess_mw=0, pv_mw=pv_mw)
    bench.do(f"on deaf {names}")


def ratchet(bench, pv_mw):
    """From this limit on, the first inverter follows only lower ones."""
    bench.run(12, ess_mw=0, pv_mw=pv_mw)
    machine = bench.physics.machines["pv1"]
    machine.command = lambda power_w: Machine.command(machine, min(power_w, machine.command_w))
    return machine


def limits(bench):
    return [unit.wanted.power_w / MW for unit in bench.steering.inverters]


def reach(bench, trial, more_s=0, pv_mw=100):
    """Run until the first inverter is this far into a trial."""
    for _ in range(500):
        watch = bench.steering.watches.open.get(bench.units["pv1"])
        if watch and watch.trial is trial:
            return quiet(bench, more_s, pv_mw)
        quiet(bench, 1, pv_mw)
    raise AssertionError("it was never tried")


def derate(bench, name, share):
    """It then calls itself throttled, as many hot inverters do."""
    machine = bench.physics.machines[name]
    machine.pv.rating_w = share * machine.ratings.power_w


def record(shared, name, column, full):
    with (shared / "data/pv/measured" / name).open() as file:
        return [max(0.0, float(row[column]) / full) for row in csv.DictReader(file)]


def clouds(shared):
    return record(shared, "hope_melpitz_2013-09-08_1s.csv", "ghi_one_sensor_w_m2", 800)


def light(bench, shares):
    bench.physics.sun_w = lambda: 100 * MW
    for n, share in enumerate(shares):
        bench.physics.machines[f"pv{n + 1}"].sun_share = share


@pytest.mark.parametrize(
    ("family", "held_mw", "fault", "most_s"),
    [
        ("7xx", 40, DEAF, 220),
        ("bare", 40, DEAF, 220),
        ("1xx", 0, PINNED, 370),
        ("bare", 0, PINNED, 370),
    ],
)
def test_an_inverter_that_ignores_its_release_is_named_and_taken_back(
    plant, family, held_mw, fault, most_s
):
    bench = plant(family, inverters=2)
    stick(bench, held_mw)
    until(bench, {"pv1": fault}, most_s)
    assert bench.mw("pv1") == approx(held_mw / 2, abs=0.05)
    bench.do("off deaf pv1")
    until(bench, {}, 15)
    quiet(bench, 15)
    assert bench.mw("pv1") == approx(40, abs=0.05)


def test_a_whole_plant_that_is_stuck_at_nothing_needs_no_peers(plant):
    bench = plant(inverters=2)
    stick(bench, 0, "pv*")
    until(bench, {"pv1": PINNED, "pv2": PINNED}, 370)


def test_it_is_found_by_a_controller_that_never_gave_the_old_limit(plant):
    bench = plant()
    stick(bench, 40)
    bench.restart()
    until(bench, {"pv1": DEAF}, 205)


def test_one_that_only_ever_goes_down_is_dipped_just_once(plant):
    bench = plant()
    ratchet(bench, 40)
    until(bench, {"pv1": PINNED}, 240)
    until(bench, {"pv1": PINNED}, 100)
    assert bench.mw("pv1") == approx(10 - 0.06 * 25, abs=0.05)


def test_it_is_found_under_measured_cloud(plant, shared):
    bench = plant()
    stick(bench, 40)
    for share in clouds(shared)[:600]:
        light(bench, [share] * 4)
        bench.run(1, ess_mw=0)
        if bench.faults:
            break
    assert bench.faults == {"pv1": DEAF}


@pytest.mark.parametrize("export_mw", [100, 70])
def test_a_stuck_inverter_that_lets_go_passes_no_limit(plant, export_mw):
    bench = plant(sun_mw=100, grid={"export_limit_mw": export_mw})
    machine = ratchet(bench, 40)
    trace = until(bench, {"pv1": PINNED}, 260, pv_mw=70)
    trace += until(bench, {"pv1": PINNED}, 15, pv_mw=70)
    assert trace[-1] == approx(45 + 10 - 0.06 * 25, abs=0.05)
    machine.command_w = 25 * MW
    machine.switches.add("deaf")
    assert max(trace + until(bench, {"pv1": DEAF}, 20, pv_mw=70)) <= 70.01


def test_a_stuck_inverter_gets_only_its_share_and_is_cleared_if_it_follows_that(plant):
    bench = plant()
    ratchet(bench, 40)
    until(bench, {"pv1": PINNED}, 240)
    bench.run(1, ess_mw=0, pv_mw=20)
    assert limits(bench)[0] == approx(5)
    trace = until(bench, {}, 10, pv_mw=20) + quiet(bench, 10, pv_mw=20)
    assert trace[-1] == approx(20, abs=0.05)


def test_no_trial_and_no_recovery_passes_a_limit(plant):
    bench = plant(sun_mw=100)
    stick(bench, 40)
    trace = until(bench, {"pv1": DEAF}, 220, pv_mw=70)
    bench.do("off deaf pv1")
    trace += until(bench, {}, 15, pv_mw=70) + quiet(bench, 20, pv_mw=70)
    assert (max(trace), trace[-1]) == approx((70, 70), abs=0.02)


@pytest.mark.parametrize("trial", [Trial.DIP, Trial.RETURN])
@pytest.mark.parametrize(
    ("order", "each_mw"), [({"pv_mw": 20}, 10), ({"pv_mw": 0}, 0), ({"energize": False}, 0)]
)
def test_a_new_limit_cuts_through_a_trial(plant, trial, order, each_mw):
    bench = plant(inverters=2)
    derate(bench, "pv1", 0.6)
    reach(bench, trial, 5)
    bench.run(1, ess_mw=0, **order)
    assert limits(bench) == approx([each_mw] * 2, abs=0.01)
    assert bench.run(15, ess_mw=0, **order)[-1] == approx(2 * each_mw, abs=0.02)
    assert quiet(bench, 15)[-1] == approx(70, abs=0.02)


def test_a_trial_hides_no_deaf_inverter_from_a_new_limit(plant):
    bench = plant(inverters=2)
    stick(bench, 40)
    reach(bench, Trial.DIP, 5)
    assert bench.run(8, ess_mw=0, pv_mw=30)[-1] <= 30.3


@pytest.mark.parametrize("trial", [Trial.DIP, Trial.RETURN])
def test_a_release_cuts_through_a_trial(plant, trial):
    bench = plant(inverters=1)
    derate(bench, "pv1", 0.6)
    reach(bench, trial, 10, pv_mw=70)
    assert limits(bench)[0] < 60
    bench.run(1, ess_mw=0)
    assert limits(bench) == approx([100])


@pytest.mark.parametrize("family", ["7xx", "1xx"])
@pytest.mark.parametrize("upset", ["restart", "link", "dusk"])
def test_an_interrupted_trial_leaves_no_dip_and_no_alarm(plant, family, upset):
    bench = plant(family, inverters=1)
    derate(bench, "pv1", 0.6)
    reach(bench, Trial.RETURN)
    if upset == "restart":
        bench.restart()
    elif upset == "link":
        bench.do("on hang pv1")
        bench.run(10, ess_mw=0)
        bench.do("off hang pv1")
    else:  # the sun sinks to just where the dip went, and stays
        bench.do("sun 54")
        quiet(bench, 220)
        bench.do("sun 80")
    assert bench.run(12, ess_mw=0)[-1] == approx(60, abs=0.02)
    assert not bench.faults


def test_a_sun_that_creeps_back_through_an_old_dip_is_no_fault(plant):
    bench = plant("bare", inverters=1)
    derate(bench, "pv1", 0.6)
    quiet(bench, 12, pv_mw=60)
    reach(bench, Trial.RETURN)
    bench.do("sun 40")
    quiet(bench, 5)
    for second in range(300):
        light(bench, [0.535 + second / 30_000])
        quiet(bench, 1)


@pytest.mark.parametrize("pct_s", [2, 0.5])
def test_an_inverter_that_ramps_its_limit_passes_its_trial(plant, pct_s):
    class Ramping(PvUnit):
        def follow(self, limit_w, dt_s):
            self.limit_w += max(-pct_s * MW, min(pct_s * MW, limit_w - self.limit_w))

    bench = plant(inverters=1)
    bench.physics.machines["pv1"].pv = Ramping(40 * MW, 0.0, 100 * MW)
    trace = quiet(bench, 330)
    assert (min(trace), trace[-1], *limits(bench)) == approx((34, 40, 100), abs=0.05)


@pytest.mark.parametrize(("inverters", "trouble"), [(1, "hot"), (4, "hot"), (4, "frozen")])
def test_neither_a_trial_nor_a_verdict_breaks_the_ramp_limit(plant, inverters, trouble):
    bench = plant(inverters=inverters, sun_mw=60)
    derate(bench, "pv1", 0.5 if trouble == "hot" else 1)
    bench.run(13)
    bench.write({"DWRL1.ModEna": True})
    bench.run(20)
    if trouble == "frozen":
        bench.do("on frozen pv1")
    trace = bench.run(230 if inverters == 1 else 90)
    assert max(abs(b - a) for a, b in pairwise(trace)) <= 10 / 60
    assert trace[-1] == approx(trace[0], abs=0.05)
    if trouble == "frozen":
        assert bench.faults == {"pv1": FROZEN}
    else:
        assert min(trace) == approx(trace[0] - 6 / inverters, abs=0.1)


def test_a_trial_slows_down_for_a_tight_ramp_limit(plant):
    bench = plant(inverters=4, sun_mw=60)
    derate(bench, "pv1", 0.5)
    bench.run(13)
    bench.write({"DWRL1.ModEna": True, "DWRL1.WRmpRte": 2})
    bench.run(20)
    trace = bench.run(160)
    assert max(abs(b - a) for a, b in pairwise(trace)) <= 2 / 60
    assert min(trace) == approx(trace[0] - 1.5, abs=0.1)


def test_with_trials_off_no_limit_moves_and_a_stopped_counter_still_alarms(plant):
    bench = plant(inverters=2, equipment={"trials": False})
    derate(bench, "pv1", 0.6)
    for _ in range(100):
        quiet(bench, 1)
        assert limits(bench) == approx([50, 50])
    bench.do("on frozen pv2")
    until(bench, {"pv2": FROZEN}, 32)


def test_an_inverter_that_was_never_written_to_is_not_tried(plant):
    """As with `monitor_only`."""
    bench = plant(inverters=1)
    bench.restart()
    bench._send = lambda again=False: None
    derate(bench, "pv1", 0.6)
    for _ in range(100):
        quiet(bench, 1)
        assert limits(bench) == approx([100])


def test_snow_after_a_night_is_not_taken_for_the_limit_of_the_day_before(plant):
    bench = plant("bare", inverters=2)
    quiet(bench, 12, pv_mw=0)
    light(bench, [0, 0])
    quiet(bench, 910)
    light(bench, [0, 0.8])
    assert max(quiet(bench, 380)) == approx(40, abs=0.05)


def test_the_alarm_lapses_once_nothing_has_borne_it_out_for_long(plant):
    bench = plant("bare", inverters=2)
    ratchet(bench, 40)
    until(bench, {"pv1": PINNED}, 290)
    bench.do("sun 10")
    assert len(until(bench, {}, 910)) > 890


@pytest.mark.parametrize("family", ["7xx", "1xx", "float"])
def test_frozen_readings_are_dropped_until_they_move(plant, family):
    bench = plant(family)
    bench.do("on frozen pv1", "sun 40")
    until(bench, {"pv1": FROZEN}, 32)
    assert bench.measured.devices[1].reading.power_w is None
    assert bench.measured.pv.power_w == approx(40 * MW, rel=1e-3)
    bench.do("sun 100")
    assert bench.run(10, ess_mw=0)[-1] == approx(100, abs=0.05)
    # Nothing shows whether it still obeys, so all that it could give is kept free.
    bench.do("on deaf pv1")
    assert bench.run(15, ess_mw=0, pv_mw=60)[-1] == approx(60, abs=0.05)
    bench.do("off deaf pv1", "off frozen pv1")
    until(bench, {}, 2, pv_mw=60)
    assert quiet(bench, 20, pv_mw=60)[-1] == approx(60, abs=0.05)


def test_readings_that_froze_before_the_start_are_found(plant):
    bench = plant(inverters=2)
    bench.do("on frozen pv1")
    bench.restart()
    until(bench, {"pv1": FROZEN}, 530)


def test_readings_that_froze_at_night_are_found_by_the_meter(plant):
    bench = plant(sun_mw=0)
    bench.do("on frozen pv1")
    quiet(bench, 40)
    bench.do("sun 60")
    until(bench, {"pv1": FROZEN}, 310)


@pytest.mark.parametrize("sun_mw", [80, 100])
def test_frozen_readings_with_no_counter_fail_a_trial(plant, sun_mw):
    bench = plant("bare", sun_mw=sun_mw)
    bench.do("on frozen pv1", "sun 10")
    until(bench, {"pv1": DEAF}, 510)


def test_a_battery_with_frozen_readings_shows_as_deaf_once_its_setpoint_moves(plant):
    bench = plant(sun_mw=0)
    bench.do("on frozen ess1")
    bench.run(20, ess_mw=20)
    assert bench.faults == {"ess1": DEAF}


@pytest.mark.parametrize("family", ["1xx", "bare"])
def test_measured_cloud_on_unequal_arrays_under_changing_limits(plant, shared, family):
    bench = plant(family, lag_s=3.0, step_w=500_000, step_pct=1, faults=["coarse-limit"])
    derate(bench, "pv2", 0.45)
    sun, dice = clouds(shared), random.Random(1)
    for second in range(1200, 2100):
        if second % 150 == 0:
            pv_mw = dice.choice([0, 30, 50, 100, 100])
        light(bench, [1.6 * sun[second], sun[second - 20], sun[second - 40], sun[second] / 3])
        quiet(bench, 1, pv_mw)


@pytest.mark.parametrize("family", ["7xx", "bare"])
def test_a_curtailed_night_and_a_dawn_with_one_array_under_snow(plant, shared, family):
    bench = plant(family, inverters=2, sun_mw=0, faults=["night-markers"])
    quiet(bench, 20, pv_mw=0)
    # Each second is half a minute of the morning.
    for share in record(shared, "srrl_golden_2012-05-17_1min_ghi.csv", "ghi_w_m2", 800)[240:480]:
        light(bench, [0, share])
        quiet(bench, 2)
    light(bench, [0, 0.8])
    assert max(quiet(bench, 380)) == approx(40, abs=0.05)


def test_a_steady_sun_on_clipping_and_shaded_arrays_is_never_disturbed(plant):
    bench = plant(inverters=2, sun_mw=120)
    bench.do("shade 50 pv2")
    quiet(bench, 15, pv_mw=60)  # its limit is now just what its sun gives
    assert quiet(bench, 400)[10:] == approx([80] * 390, abs=0.02)


def test_a_derated_plant_is_tried_once_and_one_inverter_at_a_time(plant):
    bench = plant()
    quiet(bench, 12, pv_mw=60)
    for n in range(1, 5):
        derate(bench, f"pv{n}", 0.6)  # just where the old limit was
    trace = quiet(bench, 200)
    assert min(trace) == approx(60 - 0.06 * 25, abs=0.3)
    assert quiet(bench, 330) == approx([60] * 330, abs=0.02)


def test_an_inverter_that_says_it_is_derated_is_not_tried(plant):
    bench = plant(inverters=1)
    derate(bench, "pv1", 0.6)
    served = bench.sim.served["pv1"]
    state = served._state
    served._state = lambda block: state(block) | {"ThrotSrc": 1 << 14}
    assert quiet(bench, 100)[2:] == approx([60] * 98, abs=0.02)


@pytest.mark.parametrize("every_s", [100, 10**6])
def test_a_lazy_or_dead_energy_counter_is_not_taken_for_frozen_readings(plant, every_s):
    bench = plant(inverters=1)
    bench.restart()
    machine, shown_wh = bench.physics.machines["pv1"], 0.0
    for second in range(500):
        shown_wh += 1e6 * (second % every_s == every_s - 1)
        machine.exported_wh = shown_wh
        quiet(bench, 1)
