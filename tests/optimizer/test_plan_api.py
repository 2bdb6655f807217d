import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import optimizer
from optimizer import InputError, Plant, plan

PLANT = Plant(20, 20, 100, 1.0, 1.0, 10, 90, 50)
STARTS = pd.date_range("2023-06-10 22:00", periods=4, freq="h", tz="America/Los_Angeles")
PRICES = pd.Series([10.0, 30.0, 100.0, 20.0], STARTS)
PV = pd.Series([20.0, 0.0, 0.0, 0.0], STARTS)


def test_the_table_is_the_plant_schedule():
    ours = plan(PLANT, PRICES, PV)
    header, first, *_ = ours.table.to_csv().splitlines()
    assert header == "start,price,pv_forecast_mw,pv_mw,ess_mw,pcc_mw,soc_pct"
    assert first == "2023-06-10 22:00:00-07:00,10.0,20.0,20.0,-20.0,0.0,70.0"
    assert (ours.revenue, ours.pv_only_revenue, ours.warnings) == (2000, 200, ())
    assert PRICES.index.name is None


def test_a_look_ahead_carries_energy_over_and_is_left_out():
    ours = plan(PLANT, PRICES, PV, until="2023-06-11")
    assert ours.table["soc_pct"].tolist() == [70, 70]
    assert (ours.revenue, ours.pv_only_revenue) == (0, 200)


def test_target_may_be_free_or_at_least():
    assert plan(PLANT, PRICES, PV, soc_target_pct=None).table["soc_pct"].iloc[-1] == 10
    assert plan(PLANT, -PRICES, PV, soc_target_pct=20, at_least=True).revenue == 0


def test_warnings_name_the_time():
    (warning,) = plan(PLANT, PRICES, PV, soc_target_pct=90).warnings
    assert "2023-06-11T01:00:00-07:00" in warning


def test_series_are_matched_by_time_and_limits_may_be_sparse():
    pv_mw = pd.concat([PV, PV.shift(4, freq="h")]).tz_convert("UTC").iloc[::-1].astype("Int64")
    outage = pd.DataFrame({"discharge_max_mw": [5]}, STARTS[2:3])
    assert plan(PLANT, PRICES, pv_mw, limits=outage).table["ess_mw"].tolist() == [-20, 15, 5, 0]


def test_import_prices_are_paid():
    grid = replace(PLANT, import_limit_mw=20)
    assert plan(grid, PRICES, 0 * PV, import_prices=PRICES + 25).revenue == 20 * (100 - 35)


def test_the_cycle_cap_renews_at_local_midnight():
    ours = plan(replace(PLANT, max_cycles_per_day=0.05), PRICES, PV, soc_target_pct=None)
    assert ours.table["ess_mw"].tolist() == pytest.approx([0, 5, 5, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"prices": [1, 2]}, "prices must be a pandas Series with a DatetimeIndex"),
        ({"prices": PRICES[:1]}, "at least two rows"),
        ({"prices": PRICES.drop(STARTS[1])}, "prices has no row for 2023-06-10T23:00"),
        ({"prices": PRICES.iloc[[0, 1, 1, 2]]}, "repeated or out of order at 2023-06-10T23:00"),
        ({"prices": PRICES.where(PRICES < 99)}, "prices has no value for 2023-06-11T00:00"),
        ({"prices": PRICES.astype(str) + " $"}, "prices must hold numbers"),
        ({"pv_mw": PV[:3]}, "pv_mw has no value for 2023-06-11T01:00"),
        ({"pv_mw": PV.astype("Int64").where(PV > 0)}, "pv_mw has no value for 2023-06-10T23:00"),
        ({"pv_mw": PV.iloc[[0, 0, 1, 2, 3]]}, "pv_mw has two rows for 2023-06-10T22:00"),
        ({"pv_mw": PV.resample("15min").ffill()}, "resample it"),
        ({"pv_mw": PV.tz_localize(None)}, "both have a time zone"),
        ({"limits": pd.DataFrame({"outage": 1}, STARTS)}, "limits has a column 'outage'"),
        ({"until": "2023-06-10 23:30"}, "must be the end of one of the periods"),
        ({"until": "soon"}, "until cannot be read"),
        ({"soc_target_pct": 120}, "SoC target must be a number from 0 to 100"),
    ],
)
def test_bad_input_names_the_cause(change, words):
    with pytest.raises(InputError, match=words):
        plan(PLANT, **{"prices": PRICES, "pv_mw": PV} | change)


def test_the_public_names_load_lazily():
    assert all(getattr(optimizer, name).__name__ == name for name in optimizer.__all__)
    code = (
        "import sys, optimizer.problem; from optimizer import Plant;"
        "print({'ortools', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_manual_s_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "planning.md").read_text()
    code = page.split("```python\n")[1].split("```")[0]
    exec(code, {})
    promised = [line.split("# ")[1] for line in code.splitlines() if line.startswith("print")]
    assert capsys.readouterr().out.splitlines() == promised
