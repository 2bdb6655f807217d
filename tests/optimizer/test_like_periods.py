"""Days of like periods with grid charging, on which a search over binaries would never end."""

from dataclasses import replace

import numpy as np
import pytest

from optimizer import chain, program
from optimizer.problem import Horizon, Target
from optimizer.solve import solve
from support import oracle
from support.planning import PLANT, assert_possible

GRID = replace(PLANT, import_limit_mw=40)
KINDS = ["negative", "nearly_flat", "cheap_imports", "cheap_imports_in_the_dark"]


def day(kind, count=96, hours=0.25, **extra):
    pv_mw = np.maximum(-110 * np.cos(np.linspace(0, 2 * np.pi, count)), 0) * ("dark" not in kind)
    price = np.full(count, 30.0 if "cheap" in kind else -20.0)
    if kind == "nearly_flat":
        price += np.random.default_rng(0).normal(0, 0.05, count)
    if "cheap" in kind:
        extra["import_price"] = price - 15
    extra.setdefault("targets", (Target(count - 1, 50),))
    return Horizon(np.full(count, hours), price, pv_mw, 50, **extra)


def during(first, last, value, count=96):
    return np.where((np.arange(count) >= first) & (np.arange(count) <= last), value, np.nan)


def checked(plant, horizon, **options):
    ours = solve(plant, horizon, **options)
    assert_possible(plant, horizon.hours, horizon.pv_mw, horizon.soc_start_pct, ours)
    return ours


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(program.Program, "minimise_mixed", lambda *_: pytest.fail("searched"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_short_days_earn_what_the_oracle_does(no_search, kind, seed):
    rng = np.random.default_rng(seed)
    power_mw, efficiency = float(rng.integers(15, 60)), rng.choice([0.85, 0.95])
    shared = {
        "energy_mwh": float(rng.integers(30, 200)),
        "charge_efficiency": efficiency,
        "import_limit_mw": rng.choice([25.0, 60.0]),
        "wear_cost_per_mwh": rng.choice([0.0, 0.5]),
    }
    horizon = day(kind, count=12, hours=1.0)
    ours = checked(replace(GRID, charge_mw=power_mw, discharge_mw=power_mw, **shared), horizon)
    same_plant = oracle.Plant(power_mw=power_mw, **shared)
    best = oracle.optimum(
        horizon.price, horizon.pv_mw, 1.0, same_plant, import_prices=horizon.import_price
    )
    assert ours.revenue == pytest.approx(best.revenue, rel=1e-6)


def test_a_flat_negative_day_earns_what_counting_periods_gives(no_search):
    """Revenue is the price of the losses, so the best split of the periods decides it."""
    round_trip = 0.95**2
    bought_mwh = max(min(10 * n, 10 * (96 - n) / round_trip) for n in range(97))
    ours = checked(GRID, day("negative"))
    assert ours.revenue == pytest.approx(20 * bought_mwh * (1 - round_trip), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("rules", "asked"),
    [
        ({}, {}),
        ({"charge_mw": 33.3, "charge_efficiency": 0.913, "energy_mwh": 171}, {}),
        ({"max_cycles_per_day": 4, "ramp_limit_mw_per_min": 10}, {}),
        ({}, {"count": 288, "hours": 1 / 12}),
        ({}, {"soc_floor_pct": during(60, 70, 80), "discharge_max_mw": during(5, 9, 0)}),
        ({}, {"ess_fixed_mw": during(80, 83, 20), "soc_floor_pct": during(60, 70, 80)}),
        ({}, {"pcc_fixed_mw": during(40, 43, 30)}),
    ],
    ids=["plain", "uneven", "loose_rules", "five_minutes", "reserve", "ess_command", "pcc_command"],
)
def test_whole_days_need_no_search(no_search, kind, rules, asked):
    ours = checked(replace(GRID, **rules), day(kind, **asked))
    assert ours.warnings == ()


def test_wishes_out_of_reach_need_no_search(no_search):
    horizon = day("negative", pcc_fixed_mw=during(92, 95, 70), targets=(Target(95, 90),))
    ours = checked(GRID, horizon)
    assert ours.pcc_mw[92:] == pytest.approx(40)
    assert ours.soc_pct[91] == pytest.approx(90)
    assert len(ours.warnings) == 2


@pytest.mark.parametrize("kind", KINDS)
def test_rounding_does_not_breed_corners(no_search, monkeypatch, kind):
    monkeypatch.setattr(chain, "_MOST_IN_A_CURVE", 500)
    assert checked(GRID, day(kind, count=4 * 96)).warnings == ()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "asked",
    [{}, {"ess_fixed_mw": during(6, 7, 20, 10)}, {"pcc_fixed_mw": during(3, 4, -10, 10)}],
    ids=["plain", "ess_command", "pcc_command"],
)
def test_the_search_takes_over_from_curves_too_large_and_agrees(monkeypatch, kind, asked):
    horizon = day(kind, count=10, hours=1.0, **asked)
    direct = checked(GRID, horizon)
    monkeypatch.setattr(chain, "_MOST_IN_ALL", 0)
    assert checked(GRID, horizon).revenue == pytest.approx(direct.revenue, rel=1e-6)


def test_a_ramp_limit_that_binds_ends_on_a_count_with_equal_plans(monkeypatch):
    monkeypatch.setattr("optimizer.solve._NODE_PERIODS_PER_S", 5)
    plant = replace(GRID, ramp_limit_mw_per_min=2)
    first, second = (checked(plant, day("negative"), time_limit_s=600) for _ in range(2))
    assert "the best plan may earn up to" in first.warnings[0]
    assert np.abs(np.diff(first.pcc_mw)).max() <= 30 + 1e-6
    assert np.array_equal(first.ess_mw, second.ess_mw)


def test_a_count_that_ends_before_any_plan_still_gives_one(monkeypatch):
    monkeypatch.setattr("optimizer.solve._NODE_PERIODS_PER_S", 0)
    horizon = day("negative", targets=(Target(95, 70),))
    ours = checked(replace(GRID, ramp_limit_mw_per_min=2), horizon)
    assert ours.soc_pct[-1] == 70
    assert "the best plan may earn up to" in ours.warnings[0]
