"""Each way in which real devices stray from the SunSpec models."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dpmc.core.signals import Reading, Setpoints
from dpmc.equipment.counters import RESET_POLLS
from dpmc.equipment.driver import Sample
from dpmc.equipment.link import Rejected
from dpmc.equipment.sharing import share_above_floors
from dpmc.equipment.stepped import finish
from dpmc.equipment.sunspec import device
from dpmc.equipment.sunspec.discovery import MapChanged
from dpmc.equipment.totals import SECONDARY
from dpmc.equipment.unit import DEAF, NO_LIMITS
from dpmc.simulator.modbus.quirks import LAYOUT_QUIRKS, QUIRKS
from support.equipment import Bench, devices
from support.plant import MW

SMALL = {"devices": devices(2, 1)}
# These need a key, an alarm or a real connection, and have tests of their own.
APART = ("enable-latch", "enable-repeat", "local", "zero-limits", "reads-low")
APART += ("late-reply", "quiet-start")


def block(bench, name, model_id):
    return bench.sim.registers[name].models[model_id]


def write(bench, name, model_id, function=16, **values):
    port = bench.fleet.sessions[name]._port
    port._single_writes = function == 6
    finish(port.write_all(block(bench, name, model_id).pieces(values)))


@pytest.mark.parametrize("family", ["1xx", "7xx"])
@pytest.mark.parametrize(
    "quirks",
    [
        *([quirk] for quirk in QUIRKS | LAYOUT_QUIRKS if quirk not in APART),
        ["silent-scan", "base-50000"],
        ["short-reads", "moving-scale"],
        ["function-6-only", "busy"],
    ],
    ids="+".join,
)
def test_the_plant_follows_in_spite_of(family, quirks):
    bench = Bench(family, faults=quirks, lag_s=0, **SMALL)
    for ess_mw, pv_mw in (12, 61), (-7, 33):
        bench.run(3, ess_mw=ess_mw, pv_mw=pv_mw)
        measured = bench.poll()
        assert (bench.pv_mw, bench.ess_mw) == approx((pv_mw, ess_mw), abs=0.01)
        assert measured.pcc.power_w / MW == approx(pv_mw + ess_mw, abs=0.1)
        assert measured.pv.power_w / MW == approx(pv_mw, abs=0.1)
    assert not bench.faults


def test_the_scale_factor_really_moves():
    bench, scales = Bench("1xx", faults=["moving-scale"], **SMALL), set()
    for _ in range(6):
        assert bench.poll().pv.power_w == approx(80e6)
        scales.add(block(bench, "pv1", 103).get("W_SF"))
    assert len(scales) == 2


def test_a_changed_scale_factor_of_a_control_is_picked_up(monkeypatch):
    monkeypatch.setattr(device, "SLOW_GAP_S", 0)
    bench = Bench("1xx", lag_s=0, **SMALL)
    bench.run(1, ess_mw=0, pv_mw=50)
    block(bench, "pv1", 123).store("WMaxLimPct_SF", [0xFFFF])
    bench.run(6, ess_mw=0, pv_mw=50)
    assert (block(bench, "pv1", 123).raw("WMaxLimPct"), bench.pv_mw) == (500, approx(50))


@pytest.mark.parametrize("family", ["1xx", "float", "7xx"])
def test_markers_at_night_mean_no_power_and_no_alarm(family):
    bench = Bench(family, sun_mw=0, faults=["night-markers"], **SMALL)
    bench.run(3, ess_mw=10)
    assert (bench.measured.pv.power_w, bench.measured.pv.voltage_v, bench.faults) == (0, None, {})


def test_ratings_that_vanish_at_night_are_remembered(monkeypatch):
    monkeypatch.setattr(device, "SLOW_GAP_S", 0)
    bench = Bench("1xx", **SMALL)
    block(bench, "pv1", 121).store("WMax", [4500])
    bench.poll()
    block(bench, "pv1", 121).store("WMax", [0xFFFF])
    bench.run(6, ess_mw=0)
    assert bench.units["pv1"].ratings.power_w == 45e6


def test_the_simulated_quirks_bite():
    bench = Bench("1xx", faults=["function-16-only", "enable-repeat", "short-common"], **SMALL)
    with pytest.raises(Rejected, match="illegal function"):
        write(bench, "pv1", 123, 6, WMaxLim_Ena=1)
    write(bench, "pv1", 123, WMaxLim_Ena=1)
    write(bench, "pv1", 123, WMaxLimPct=10)
    assert bench.plant.devices["pv1"].command_w == 50e6
    write(bench, "pv1", 123, WMaxLim_Ena=1)
    assert bench.plant.devices["pv1"].command_w == 5e6
    assert block(bench, "pv1", 1).words[1] == 65


def test_a_device_with_a_fixed_timeout_is_never_asked_to_change_it():
    tables = [t | ({} if t["role"] == "meter" else {"own_timeout_s": 4}) for t in devices(2, 1)]
    bench = Bench("1xx", lag_s=0, devices=tables)
    assert bench.run(10, ess_mw=5, pv_mw=30) == approx([35] * 10)
    assert not bench.faults
    assert bench.idle(5)[-1] == 80


def test_a_battery_with_no_timeout_at_all_raises_an_alarm():
    bench = Bench("1xx", **SMALL)
    block(bench, "ess1", 124).store("InOutWRte_RvrtTms", [0xFFFF])
    bench.run(2, ess_mw=5)
    assert "no reversion timeout" in bench.faults["ess1"]


@pytest.mark.parametrize(("faults", "shown"), [([], 80), (["pf-fraction"], 0.8)])
def test_power_factor_is_a_fraction_either_way(faults, shown):
    bench = Bench("1xx", faults=faults, lag_s=0, **SMALL)
    bench.run(3, ess_mw=0, pv_mw=40, pv_var=30 * MW)
    assert block(bench, "pv1", 103).get("PF") == approx(shown)
    assert bench.measured.devices[1].details["power_factor"] == approx(0.8)


def test_energy_totals_never_fall():
    bench, raw, ours = Bench("1xx", faults=["falling-energy"], **SMALL), [], []
    for _ in range(9):
        bench.run(1, ess_mw=0)
        raw.append(block(bench, "pv1", 103).get("WH"))
        ours.append(bench.measured.devices[1].details["exported_wh"])
    assert raw != sorted(raw)
    assert ours == sorted(ours)
    assert ours[-1] == max(raw)


def test_an_energy_total_that_was_reset_counts_on_from_where_it_was():
    unit = Bench(**SMALL).units["pcc-meter"]
    for value_wh in [5000, *[0] * RESET_POLLS, 70]:
        unit.take(Sample(details={"exported_wh": value_wh}), 0)
    assert unit.sample.details["exported_wh"] == 5070


def test_a_map_that_has_moved_is_noticed_before_it_is_misread():
    bench = Bench("1xx", **SMALL)
    bench.poll()
    bench.do("on short-common pv1")
    with pytest.raises(MapChanged):
        finish(bench.drivers["pv1"].poll(0))


def test_a_rising_limit_waits_for_the_falling_ones():
    bench = Bench(sun_mw=100, **SMALL)
    bench.run(10, ess_mw=0, pv_mw=50)
    bench.do("shade 90 pv1")
    bench.idle(1)
    bench.poll()
    bench.steering.steer(Setpoints(0, 50 * MW), 0, bench.now_s)
    assert bench.steering.withheld
    assert bench.units["pv2"].wanted.power_w == approx(25e6)


def with_keys(name, **keys):
    return [table | (keys if table["name"] == name else {}) for table in devices(2, 1)]


def test_a_bit_field_with_its_top_bit_set_shows_nothing_and_hides_nothing():
    bench = Bench(faults=["top-bit", "deaf ess1"], **SMALL)
    bench.run(16, ess_mw=30)
    assert (bench.measured.inverter.riding, bench.faults) == (None, {"ess1": DEAF})


def test_zeros_in_a_battery_s_limits_raise_an_alarm_unless_they_are_ignored():
    bench = Bench(faults=["zero-limits"], lag_s=0, **SMALL)
    bench.run(2, ess_mw=30)
    assert (bench.ess_mw, bench.faults) == (0, {"ess1": NO_LIMITS})
    tables = with_keys("ess1", ignore_points=["802.WChaRteMax", "802.WDisChaRteMax"])
    bench = Bench(faults=["zero-limits"], lag_s=0, devices=tables)
    bench.run(2, ess_mw=30)
    assert (bench.ess_mw, bench.faults) == (approx(30), {})


def test_a_map_may_start_anywhere():
    lost = Bench(truth={"pv1": {"sunspec_base": 4096}}, **SMALL)
    lost.poll()
    assert lost.faults == {"pv1": "has no SunSpec map at register 0, 40000 or 50000"}
    bench = Bench(lag_s=0, devices=with_keys("pv1", sunspec_base=4096))
    assert (bench.run(2, ess_mw=0, pv_mw=30)[-1], bench.faults) == (approx(30), {})


def test_a_map_that_a_passing_failure_cut_short_is_read_again():
    bench = Bench(lag_s=0, **SMALL)
    registers = bench.sim.registers["pv1"]
    end, registers._end = registers._end, block(bench, "pv1", 703).address
    bench.do("on failing-end pv1")
    bench.run(2, ess_mw=0, pv_mw=60)
    assert bench.faults == {"pv1": "has no power limit that can be set"}
    registers._end = end
    bench.run(65, ess_mw=0, pv_mw=60)
    assert (bench.mw("pv1"), bench.faults) == (approx(30), {})


def test_an_inverter_that_sleeps_under_a_low_limit_wakes_only_with_its_key():
    given_mw = []
    for least_pct in (0, 10):
        bench = Bench(faults=["standby pv1"], devices=with_keys("pv1", least_limit_pct=least_pct))
        bench.run(12, ess_mw=0, pv_mw=0)
        assert max(bench.run(60, ess_mw=0, pv_mw=45)) <= 45.001
        given_mw.append(bench.mw("pv1"))
    assert given_mw == approx([0, 22.5], abs=0.01)


@given(
    st.floats(-1, 60),
    st.lists(st.tuples(st.floats(1, 10), st.floats(0, 1), st.sampled_from([0, 0.1, 0.5]))),
)
def test_no_limit_falls_between_nothing_and_its_floor(total_w, units):
    caps, needs, floors = ([cap * (1, sun, low)[i] for cap, sun, low in units] for i in range(3))
    shares = share_above_floors(total_w, caps, needs, floors)
    assert sum(shares) <= max(total_w, 0) + 1e-6
    for share, floor, cap in zip(shares, floors, caps, strict=True):
        assert share == 0 or floor <= share <= cap + 1e-6
    if total_w >= sum(floors):
        assert sum(shares) == approx(min(total_w, sum(caps)), abs=1e-6)


def test_ratios_and_signs_give_a_meter_s_primary_values():
    unit = Bench(
        devices=with_keys("pcc-meter", multiplier=-1, ct_ratio=400, vt_ratio=300, var_sign=-1)
    ).units["pcc-meter"]
    shown = {"l1_power_w": -100, "l1_reactive_var": 10, "l1_current_a": 2, "l1_voltage_v": 66}
    shown |= {"l1_power_factor": 0.9, "imported_wh": 5}
    unit.take(Sample(Reading(-300, 30, 115, 60), details=shown), 0)
    assert unit.sample.reading == Reading(36e6, 3.6e6, 34500, 60)
    assert unit.sample.details == {
        "l1_power_w": 12e6,
        "l1_reactive_var": 1.2e6,
        "l1_current_a": 800,
        "l1_voltage_v": 19800,
        "l1_power_factor": 0.9,
        "exported_wh": 6e5,
    }


def test_a_meter_on_a_vt_s_secondary_asks_for_its_ratio():
    ratios, grid = {"ct_ratio": 400, "vt_ratio": 300}, {"export_limit_mw": 100, "voltage_kv": 34.5}
    truth = {"pcc-meter": ratios | {"multiplier": 1}}
    bench = Bench(devices=with_keys("pcc-meter", multiplier=120_000), truth=truth, grid=grid)
    bench.poll()
    assert bench.faults == {"pcc-meter": SECONDARY}
    bench = Bench(devices=with_keys("pcc-meter", **ratios), grid=grid, lag_s=0)
    meter = bench.poll().devices[0]
    assert (meter.reading.voltage_v, meter.alarm) == (approx(34500), "")
    phase = [meter.details[f"l2_{name}"] for name in ("power_w", "voltage_v", "l3_voltage_v")]
    assert phase == approx([80e6 / 3, 34500 / 3**0.5, 34500], rel=1e-3)


def test_the_export_limit_holds_beside_a_meter_that_has_lost_a_phase():
    bench = Bench(sun_mw=100, grid={"export_limit_mw": 60}, **SMALL)
    bench.run(30)
    bench.do("on reads-low pcc-meter")
    trace = bench.run(120)
    assert (max(trace), trace[-1]) == (approx(60, abs=0.3), approx(60, abs=3))
    assert list(bench.controller.annunciator.alarms) == ["meters:balance"]


def test_a_meter_whose_vars_have_the_other_sign_alarms_until_it_has_its_key():
    for var_sign, alarms in (1, ["meters:var_sign"]), (-1, []):
        tables = with_keys("pcc-meter", var_sign=var_sign)
        bench = Bench(devices=tables, truth={"pcc-meter": {"var_sign": -1}})
        bench.write({"DVAR1.ModEna": True, "DVAR1.VArSptRef": 1, "DVAR1.VArTgtSptPct": 15})
        bench.run(90)
        assert bench.plant.var["pcc"] == approx(15 * MW, rel=0.02)
        assert list(bench.controller.annunciator.alarms) == alarms


def test_a_unit_whose_vars_have_the_other_sign_is_asked_and_read_rightly():
    bench = Bench(lag_s=0, devices=with_keys("ess1", var_sign=-1))
    bench.run(2, ess_mw=0, ess_var=3 * MW)
    assert block(bench, "ess1", 704).get("VarSet") == -3e6
    assert (bench.plant.var["pcc"], bench.measured.ess.reactive_var) == approx((3e6, 3e6))


def test_a_battery_whose_bms_has_a_map_of_its_own():
    bench = Bench(faults=["watchdog"], lag_s=0, devices=with_keys("ess1", bms_unit_id=9))
    bench.do("soc 70 ess1")
    bench.run(3, ess_mw=20)
    bms = bench.sim.registers["ess1"].others[0]
    assert (bench.ess_mw, bench.measured.soc_pct) == approx((20, 70), abs=0.1)
    assert bms.models[802].get("CtrlHb") == 3
    bms.answer = lambda request, now_s: None
    bench.run(2, ess_mw=20)
    assert bench.ess_mw == 0
    assert bench.faults == {"ess1": "has a BMS that cannot be read: does not answer"}


def test_a_device_s_own_heartbeat_is_missed_only_once_it_has_run():
    bench = Bench(lag_s=0, **SMALL)
    for count, seconds, ess_mw in (7, 20, 5), (8, 14, 5), (8, 4, 0), (9, 2, 5):
        block(bench, "ess1", 802).store("Hb", [count])
        bench.run(seconds, ess_mw=5)
        assert bench.faults == ({} if ess_mw else {"ess1": "has stopped its heartbeat"})
        assert bench.ess_mw == approx(ess_mw)
