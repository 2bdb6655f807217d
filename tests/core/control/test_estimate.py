from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from dpmc.cosim import Reading
from support.grid import GridLoop, on
from support.late_plant import PLANTS, Rig
from support.plant import MW
from support.step_trials import agc, battery_empties, last, limit, misses


def test_inverters_that_report_too_much_sun_do_not_leave_the_pcc_short():
    loop = GridLoop(70)
    loop.spoil = lambda measured: setattr(measured, "pv_available_w", 75 * MW)
    loop.write(on("DWGC4", WSpt=60 * MW))
    assert loop.pcc_trace(300)[60:] == approx([60] * 240, abs=0.3)


@pytest.mark.parametrize("step_pct", [0.1, 0.5, 1])
def test_a_stepped_soc_is_counted_between_its_steps(step_pct):
    assert misses(battery_empties, replace(PLANTS["typical"], soc_step_pct=step_pct)) == []


def test_a_noisy_meter_still_gets_its_losses_made_up():
    rig = Rig(replace(PLANTS["typical"], noise_mw=0.3, reports_available=True), 70)
    rig.write(agc(90))
    power = last(rig.run(900), "p", 300)
    assert sum(power) / len(power) == approx(90, abs=0.2)


def test_one_wild_reading_at_the_pcc_cuts_nothing():
    rig = Rig(PLANTS["typical"], 90)
    rig.write(limit(30))
    rig.run(90)
    rig.plant.pcc_meter_gain = 2
    rows = rig.run(1)
    rig.plant.pcc_meter_gain = 1
    assert [row.p for row in rows + rig.run(60)] == approx([29.9] * 610, abs=0.2)


@pytest.mark.parametrize("lost", [("pcc", "pv"), ("pv", "ess"), ("pcc", "ess")])
def test_with_two_meters_lost_charging_stops_only_after_pv_has_fallen(lost):
    rig = Rig(replace(PLANTS["slow"], reports_available=True), 80)
    rig.write(limit(30))
    rig.run(80)
    measure = rig.plant.measure
    rig.plant.measure = lambda: replace(measure(), **dict.fromkeys(lost, Reading()))
    rows = rig.run(40)
    assert max(row.p for row in rows) < 30
    assert last(rows, "ess", 20) == approx([0] * 200, abs=0.01)


@pytest.mark.parametrize(
    ("load_mw", "sun_mw", "orders", "pcc_mw"),
    [
        (10, 0, {}, -10),
        (10, 0, on("DWFL3"), 0),
        (10, 50, on("DWFL2", InEcpRef=0, FolWTgt=20 * MW), 20),
        (10, 50, on("DWFL1", FolWThr=2 * MW), 39.5),
        (5, 0, agc(10), 10),
        (5, 30, agc(20), 20),
    ],
)
def test_a_load_behind_the_pcc_meter_is_no_fault(load_mw, sun_mw, orders, pcc_mw):
    rig = Rig(replace(PLANTS["typical"], auxiliary_mw=load_mw), sun_mw)
    rig.run(10)
    rig.write(orders)
    assert last(rig.run(150), "p", 60) == approx([pcc_mw] * 600, abs=0.3)
    assert not rig.alarms


def test_a_reversed_pcc_meter_is_not_taken_for_a_load():
    rig = Rig(PLANTS["typical"], 50)
    rig.plant.pcc_meter_gain = -1
    rig.run(90)
    assert "meters:balance" in rig.controller.alarms


def test_a_lost_phase_earns_no_credit_at_a_low_limit_though_it_could_be_a_load():
    rig = Rig(replace(PLANTS["typical"], soc_pct=90), 50)
    rig.write(limit(12))
    rig.run(60)
    rig.plant.pcc_meter_gain = 2 / 3
    assert max(row.p for row in rig.run(180)) < 12.5


def test_a_load_earns_no_credit_at_a_limit_since_a_wrong_meter_looks_the_same():
    rig = Rig(replace(PLANTS["typical"], soc_pct=90), 50)
    rig.write(limit(12) | on("DWFL1", FolWThr=20 * MW))  # peak limiting says that there is a load
    rig.run(60)
    rig.plant.pcc_meter_gain = 0.5
    assert max(row.p for row in rig.run(180)) < 12.5


@pytest.mark.parametrize(("pv_mw", "ess_mw", "unseen_mw"), [(15, -15, 0), (0, 0, 8)])
def test_a_reversed_meter_is_no_load_while_unseen_inverters_export(pv_mw, ess_mw, unseen_mw):
    loop, random = GridLoop(pv_mw), Random(0)
    loop.write(on("DWGC1", WSptPct=2.5 * ess_mw))
    loop.run(30)

    def spoil(measured):
        measured.pcc.power_w, measured.pv_idle_w = random.gauss(-8, 0.01) * MW, unseen_mw * MW
        measured.pv.power_w += random.gauss(0, 0.01) * MW

    loop.spoil = spoil
    loop.run(90)
    assert "meters:balance" in loop.alarms


@pytest.mark.parametrize("limit_pct", [0, 0.5, 1, 3])
def test_a_reversed_meter_earns_no_export_under_a_limit_too_low_to_show_it(limit_pct):
    rig = Rig(replace(PLANTS["typical"], soc_pct=90), 50)
    rig.write(limit(limit_pct))
    assert rig.run(90)[-1].p == approx(limit_pct, abs=0.3)
    rig.plant.pcc_meter_gain = -1
    assert max(row.p for row in rig.run(600)) < limit_pct + 0.5


@pytest.mark.parametrize("auxiliary_mw", [0.3, 1, 2])
def test_the_battery_charges_under_a_zero_limit_whatever_losses_earn_no_credit(auxiliary_mw):
    rig = Rig(replace(PLANTS["typical"], auxiliary_mw=auxiliary_mw, reports_available=True), 60)
    rig.run(30)
    rig.write(limit(0))
    rows = rig.run(300)
    assert last(rows, "ess", 100) == approx([-40] * 1000, abs=1.5)
    assert -auxiliary_mw - 0.3 < min(last(rows, "p", 280)) <= max(last(rows, "p", 280)) < 0.4
