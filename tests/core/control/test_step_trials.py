"""Step tests on plants with dead time, which share no physics with dpmc's own simulator."""

from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from support.grid import on
from support.late_plant import PLANTS, Parameters, Rig
from support.step_trials import (
    TRIALS,
    VOLT_VAR,
    agc,
    clouds_under_a_limit,
    deaf_inverters,
    last,
    limit,
    measured_sun_mw,
    misses,
    regulation,
)

SUN = pytest.mark.parametrize("reported", [True, False], ids=["reported", "probed"])


@SUN
@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("name", TRIALS)
def test_steps(name, plant, reported):
    assert misses(TRIALS[name], replace(PLANTS[plant], reports_available=reported)) == []


@SUN
@pytest.mark.parametrize("plant", PLANTS)
def test_clouds_under_a_limit(shared, plant, reported):
    plant = replace(PLANTS[plant], reports_available=reported)
    assert misses(clouds_under_a_limit, plant, measured_sun_mw(shared)) == []


@SUN
@pytest.mark.parametrize("plant", ["typical", "slow"])
def test_deaf_inverters(plant, reported):
    assert misses(deaf_inverters, replace(PLANTS[plant], reports_available=reported)) == []


@SUN
def test_a_regulation_signal(reported):
    assert misses(regulation, replace(PLANTS["typical"], reports_available=reported)) == []


def random_plant(seed):
    """`response_s` is its slower unit's time to show a 40 MW step done."""
    span = Random(seed).uniform
    delays_s, ramps, lag_s = (
        (span(0.1, 3), span(0.1, 3)),
        (span(10, 100), span(25, 200)),
        span(0, 0.6),
    )
    ages_s, periods_s = [span(0, 2) for _ in range(3)], [span(0.2, 1.2) for _ in range(3)]
    moving_s = max(delays_s[0] + 40 / ramps[0], delays_s[1] + 100 / ramps[1]) + 2 * lag_s
    return Parameters(
        tick_s=(0.5, 1.0, 2.0)[seed % 3],
        response_s=round(moving_s + max(ages_s) + max(periods_s) / 2, 1),
        pv_delay_s=delays_s[0],
        ess_delay_s=delays_s[1],
        pv_ramp_pct_s=ramps[0],
        ess_ramp_pct_s=ramps[1],
        lag_s=lag_s,
        meter_delay_s=tuple(ages_s),
        meter_period_s=tuple(periods_s),
        noise_mw=span(0, 0.04),
        auxiliary_mw=span(0, 0.6),
        resistance_pu=span(0.005, 0.025),
        reactance_pu=span(0.08, 0.18),
        pv_mw=round(span(95, 130)),
        ess_mwh=round(span(120, 320)),
        reports_available=seed % 2 == 0,
        seed=seed,
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_plants(seed):
    plant = random_plant(seed)
    # These two are sized for the 160 MWh and the var rating of the named plants.
    sized = {"battery_fills": {"ess_mwh": 160}, "volt_var": {"pv_mw": 100}}
    found = {n: misses(t, replace(plant, **sized.get(n, {}))) for n, t in TRIALS.items()}
    assert {name: lines for name, lines in found.items() if lines} == {}


@pytest.mark.parametrize("seed", range(8, 14))
def test_random_ratings(seed):
    """Plants of 1 MW to 1 GW, in other proportions. Bounds are shares of the export limit."""
    span = Random(seed).uniform
    mw = round(10 ** (0.6 * (seed - 8)), 1)
    plant = random_plant(seed)
    plant = replace(
        plant,
        export_mw=mw,
        pv_mw=mw * span(1, 1.4),
        ess_mw=mw * span(0.25, 0.8),
        ess_mwh=mw * span(1, 4),
        **{
            key: getattr(plant, key) * mw / 100
            for key in ("noise_mw", "auxiliary_mw", "charging_mvar")
        },
    )
    rig = Rig(plant, 0.7 * mw)
    start = rig.run(90)[-1].p
    for orders, share in (agc(0.85 * mw), 0.85), (agc(0.55 * mw), 0.55), (limit(20), 0.2):
        rig.write(orders | {"DAGC1.ModEna": share > 0.2})
        rows = rig.run(15 * rig.delay_s)
        shares = [(row.p - start) / (share * mw - start) for row in rows]
        assert max(shares) < 1.05
        assert all(abs(s - 1) < 0.05 for s in shares[len(rows) // 3 :])
        assert abs(rows[-1].p / mw - share) < 0.006
        start = rows[-1].p
    assert not rig.alarms


@SUN
@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("plant", ["typical", "slow", "slow-pv"])
def test_nothing_oscillates_with_a_wrong_response_time(plant, factor, reported):
    plant = PLANTS[plant]
    plant = replace(plant, response_s=factor * plant.response_s, reports_available=reported)
    rig = Rig(replace(plant, ess_delivered=0.97, short_circuit_ratio=3), 80, "", VOLT_VAR)
    rig.write({"DHFW1.ModEna": True})
    rig.run(30)
    rig.plant.source_pct = 105
    for orders, hertz, target_mw in (
        (agc(60) | {"DVVR1.ModEna": True, "DVVR1.VVArCrvRef": 1}, 60, 60),
        (agc(90), 60.3, 81.2),
        (limit(50) | {"DAGC1.ModEna": False}, 60, 50),
        (limit(20) | {"DVVR2.ModEna": True}, 60, 20),
    ):
        rig.plant.hertz = hertz
        rig.write(orders)
        rows = rig.run(240)
        power, vars_ = last(rows, "p", 90), last(rows, "q", 90)
        assert target_mw - 1 < min(power) <= max(power) < target_mw + 0.3
        assert max(vars_) - min(vars_) < 1


@pytest.mark.parametrize("response_s", [1, 10])
@pytest.mark.parametrize(("ratio", "x_over_r"), [(2, 2), (5, 1)])
def test_volt_watt_does_not_hunt_on_a_weak_grid(ratio, x_over_r, response_s):
    grid = {"short_circuit_ratio": ratio, "x_over_r": x_over_r, "reactance_pu": 0.05}
    curve = "[settings.FMAR1]\nCrvTyp = 5\nPairArr = [[106, 100], [110, 0]]"
    rig = Rig(replace(PLANTS["slow"], reports_available=True, **grid), 90, "", curve)
    rig.write(on("DVWC1", VWCrvRef=1, OplUpTms=response_s, OplDnTms=response_s))
    rows = rig.run(240)
    power = last(rows, "p", 120)
    assert max(power) - min(power) < 0.5
    assert power == approx([25 * (110 - volts) for volts in last(rows, "v", 120)], abs=2)


@pytest.mark.parametrize(("plant", "most_mw"), [("fast", 11.4), ("typical", 14), ("slow", 21.4)])
def test_the_ramp_limit_under_measured_clouds(shared, plant, most_mw):
    sun = measured_sun_mw(shared)
    rig = Rig(replace(PLANTS[plant], reports_available=True), sun[0])
    rig.write({"DWRL1.ModEna": True, "DWRL1.WRmpRte": 10})
    rig.run(120)
    trace, minute = [row.p for row in rig.run(3599, lambda t: sun[int(t)])], 60 / rig.c.step_s
    assert max(abs(b - a) for a, b in zip(trace, trace[round(minute) :], strict=False)) < most_mw


@pytest.mark.parametrize("plant", ["slow", "slow-pv"])
def test_a_ramped_stop_while_charging_keeps_the_limit(plant):
    rig = Rig(replace(PLANTS[plant], reports_available=True), 100)
    rig.write(limit(60))
    assert rig.run(90)[-1].ess < -38
    rig.write(on("DCTE1", RmpTms=20))
    rows = rig.run(40)
    assert max(row.p for row in rows) < 60.1
    assert (rows[-1].pv, rows[-1].ess) == approx((0, 0), abs=0.01)
