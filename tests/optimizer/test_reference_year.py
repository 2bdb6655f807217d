"""Every real day against an exact solver that shares no code with the planner."""

from dataclasses import replace

import pandas as pd
import pytest

from optimizer import plan
from support import oracle
from support.planning import PLANT, assert_possible, reference_days


@pytest.mark.parametrize("import_limit_mw", [0, 40], ids=["pv_only", "grid"])
@pytest.mark.parametrize("month", range(1, 13))
def test_every_day_earns_the_optimum(shared, month, import_limit_mw):
    plant = replace(PLANT, import_limit_mw=import_limit_mw)
    same_plant = oracle.Plant(import_limit_mw=import_limit_mw)
    days = [day for day in reference_days(shared) if day[0].index[0].month == month]
    assert len(days) == pd.Timestamp(2023, month, 1).days_in_month
    for prices, pv_mw in days:
        ours = plan(plant, prices, pv_mw)
        best = oracle.optimum(prices, pv_mw, 0.25, same_plant, lp_first=True)
        assert ours.revenue == pytest.approx(best.revenue, rel=1e-6), prices.index[0]
        assert ours.warnings == ()
        assert ours.table["soc_pct"].iloc[-1] == 50
        assert_possible(plant, 0.25, pv_mw, 50, ours.table)


def test_the_year_adds_up(shared):
    plans = [plan(PLANT, prices, pv_mw) for prices, pv_mw in reference_days(shared)]
    assert round(sum(day.revenue for day in plans)) == 12_163_839
    assert round(sum(day.pv_only_revenue for day in plans)) == 8_495_683
    lengths = {str(day.table.index[0].date()): len(day.table) for day in plans}
    unusual = {date: length for date, length in lengths.items() if length != 96}
    assert unusual == {"2023-03-12": 92, "2023-11-05": 100}


def test_a_look_ahead_recovers_what_a_fixed_target_gives_up(shared):
    days = reference_days(shared)[120:150]
    prices, pv_mw = (pd.concat(series) for series in zip(*days, strict=True))
    whole = plan(PLANT, prices, pv_mw)
    fixed = sum(plan(PLANT, *day).revenue for day in days)
    rolling, soc_pct = 0.0, 50.0
    for today, _ in days:
        start = today.index[0]
        window = prices[start:].iloc[:192]
        until = start + pd.DateOffset(days=1)
        day = plan(PLANT, window, pv_mw, soc_start_pct=soc_pct, until=until)
        rolling, soc_pct = rolling + day.revenue, day.table["soc_pct"].iloc[-1]
    value = whole.revenue - whole.pv_only_revenue
    assert whole.revenue - fixed > 0.05 * value
    assert -1e-6 * value < whole.revenue - rolling < 0.005 * value
