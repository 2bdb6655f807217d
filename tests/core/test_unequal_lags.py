"""One unit is as slow as `response_s` allows, and the other follows at once."""

import pytest
from pytest import approx

from support.grid import on
from support.plant import MW, Loop

LIMIT_30 = on("DWMX1", WMaxSptPct=30)
CLIPPED = {"grid": {"export_limit_mw": 70}}


def lagging(unit, pv_mw, commands, **options):
    loop = Loop(pv_mw, reports_available=True, **options)
    getattr(loop.plant, unit).lag_s = 3
    loop.write(commands)
    loop.run(60)
    return loop


def pcc_trace(loop, seconds, pv_mw=None):
    return [pcc for _, _, pcc in loop.run(seconds, pv_mw)]


@pytest.mark.parametrize(
    ("commands", "tables", "limit_mw"), [({}, CLIPPED, 70), (LIMIT_30, {}, 30)]
)
def test_slow_pv_is_cut_ahead_of_a_battery_that_fills(commands, tables, limit_mw):
    loop = lagging("pv", 100, commands, soc_pct=89, **tables)
    assert loop.ess_mw < -29
    assert max(pcc_trace(loop, 400)) <= limit_mw + 1e-3
    assert (loop.pcc_mw, loop.soc_pct) == approx((limit_mw, 90), abs=1e-3)


def test_a_command_that_stops_charging_waits_for_slow_pv():
    loop = lagging("pv", 100, {}, **CLIPPED)
    loop.write(on("DWGC1", WSptPct=0, ModPrio=70))
    assert max(pcc_trace(loop, 40)) <= 70 + 1e-6
    assert (loop.pv_mw, loop.ess_mw) == approx((70, 0), abs=1e-3)


def test_a_burst_of_sun_waits_for_a_slow_battery_under_a_utility_limit():
    loop = lagging("battery", 35, LIMIT_30)
    assert max(pcc_trace(loop, 60, pv_mw=70)) <= 30 + 1e-6
    assert (loop.pv_mw, loop.ess_mw) == approx((70, -40), abs=0.01)


def test_a_pv_limit_waits_for_a_slow_battery_to_stop_charging():
    loop = lagging("battery", 60, on("DWGC1", WSptPct=-100))
    loop.write(on("DWMX2", WMaxSptPct=0))
    assert min(pcc_trace(loop, 20)) >= -0.3
    assert loop.pv_mw == 0


def test_a_deaf_battery_does_not_hold_up_a_pv_limit():
    loop = lagging("battery", 60, on("DWGC1", WSptPct=-100))
    loop.plant.battery.lag_s = 1e9
    loop.write(on("DWMX2", WMaxSptPct=0))
    assert loop.run(20)[-1][0] == 0


def test_a_slow_battery_that_fills_at_a_negative_price_imports_nothing():
    loop = lagging("battery", 60, on("DWFL2", FolWTgt=0, FolWTgtMax=0 * MW), soc_pct=89)
    assert min(pcc_trace(loop, 300)) >= -0.3
    assert (loop.pcc_mw, loop.soc_pct) == approx((0, 90), abs=0.01)
