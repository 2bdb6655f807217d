from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from logical_nodes.errors import InputError
from optimizer.problem import Horizon, Plant, Product, Target
from optimizer.solve import solve
from support import market, oracle
from support.planning import PLANT, assert_possible


def hours(price, pv_mw=0.0, soc_pct=50.0, **more):
    price = np.array(price, dtype=float)
    return Horizon(np.ones(price.size), price, np.full(price.size, pv_mw), soc_pct, **more)


def product(direction, price, lasting=1.0, **more):
    up, down = direction != "down", direction != "up"
    return Product(direction, up, down, lasting, np.array(price, dtype=float), **more)


def test_real_days_equal_the_oracle(shared):
    days = market.service_days(shared)
    assert len(days) == 357
    for day in days[::9]:
        horizon = market.service_horizon(day)
        assert solve(PLANT, horizon).revenue == approx(market.oracle_revenue(horizon), rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_random_plants_equal_the_oracle_and_can_be_followed(seed):
    random, count = np.random.default_rng(seed), 8
    power, energy, export = random.uniform([5, 10, 20], [60, 200, 120])
    gain, loss = random.uniform(0.8, 1, 2)
    imports, wear = random.choice([0, 30]), random.choice([0, 8])
    step_h = random.choice([0.25, 1])
    products = tuple(
        product(way, random.exponential(25, count), random.choice([0, 0.5, 1, 4]))
        for way in random.choice(["up", "down"], 3)
    )
    horizon = Horizon(
        np.full(count, step_h),
        random.normal(15, 30, count),
        random.uniform(-40, 130, count).clip(0),
        50.0,
        targets=(Target(count - 1, 50),),
        products=products,
    )
    plant = Plant(power, power, energy, gain, loss, 10, 90, export, imports, wear)
    same = oracle.AcPlant(
        power_mw=power,
        energy_mwh=energy,
        charge_efficiency=gain,
        discharge_efficiency=loss,
        export_limit_mw=export,
        import_limit_mw=imports,
        wear_cost_per_mwh=wear,
    )
    best = solve(plant, horizon)
    assert best.revenue == approx(market.oracle_revenue(horizon, same), rel=1e-6, abs=1e-4)
    assert_possible(plant, horizon.hours, horizon.pv_mw, 50, best)


def test_a_block_gets_one_award_under_its_cap():
    outage = np.array([np.nan, 12, np.nan, np.nan])
    offer = product("up", [9] * 4, max_mw=25, block=np.array([0, 0, 1, 1]))
    best = solve(PLANT, hours([0] * 4, discharge_max_mw=outage, products=(offer,)))
    assert best.awards_mw[0] == approx([12, 12, 25, 25])


def test_a_product_in_both_directions_needs_room_in_both():
    best = solve(PLANT, hours([1], 90, products=(product("both", [50]),)))
    assert best.awards_mw[0] == approx([40])
    assert best.pcc_mw == approx([60])
    dark = solve(PLANT, hours([0], products=(product("both", [50]),)))
    assert (dark.ess_mw[0], dark.awards_mw[0][0]) == approx((20, 20))


def test_nothing_is_offered_for_nothing():
    assert (
        not solve(PLANT, hours([5, 5], 30, products=(product("up", [0, -1]),))).awards_mw[0].any()
    )


def test_an_award_is_kept_whatever_energy_earns_and_before_the_target():
    sold = product("up", [0, 0], awarded_mw=np.array([30.0, 30.0]))
    best = solve(PLANT, hours([5000, 5000], products=(sold,), targets=(Target(1, 10),)))
    assert best.awards_mw[0] == approx([30, 30])
    assert best.ess_mw == approx([10, 10])
    assert "SoC target" in best.warnings[0]


@pytest.mark.parametrize(("soc_pct", "kept_mw"), [(20.0, 15.2), (10.0, 0), (4.0, 0)])
def test_an_award_that_energy_cannot_back_is_kept_as_far_as_it_can_be(soc_pct, kept_mw):
    sold = product("up", [7, 7], awarded_mw=np.array([30.0, np.nan]))
    best = solve(PLANT, hours([1, 1], soc_pct=soc_pct, products=(sold,)))
    assert best.awards_mw[0] == approx([kept_mw] * 2, abs=1e-4)


def test_a_reserve_backs_no_award_and_a_command_outranks_one():
    sold = product("up", [0, 0], awarded_mw=np.array([40.0, 40.0]))
    reserved = hours([1, 1], soc_floor_pct=np.array([40, 40]), products=(sold,))
    assert solve(PLANT, reserved).awards_mw[0] == approx([15.2, 15.2], abs=1e-4)
    commanded = hours([1, 1], soc_pct=90.0, ess_fixed_mw=np.array([25, 25]), products=(sold,))
    assert solve(PLANT, commanded).awards_mw[0] == approx([15, 15], abs=1e-4)


@pytest.mark.parametrize(("penalty", "pcc_mw"), [(10, [40, 0]), (200, [15, 0])])
def test_the_position_is_left_only_where_that_pays_its_penalty(penalty, pcc_mw):
    band = {"position_mw": np.array([10, np.nan]), "tolerance_mw": 5, "penalty_per_mwh": penalty}
    best = solve(PLANT, hours([100, -1], **band))
    assert best.pcc_mw == approx(pcc_mw)
    assert best.revenue == approx(100 * pcc_mw[0] - penalty * (pcc_mw[0] - 15))


def test_a_dc_coupled_award_is_what_passes_the_inverters():
    best = solve(
        replace(PLANT, inverter_efficiency=0.9), hours([0], products=(product("up", [10]),))
    )
    assert (best.awards_mw[0][0], best.revenue) == approx((36, 360))


def test_a_product_with_a_missing_price_is_refused():
    with pytest.raises(InputError, match="the price of up is missing at period 1"):
        hours([1, 1], products=(product("up", [1, np.nan]),))
