"""The reference plant in ERCOT, and that market's years."""

from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from dpmc.site.load import site_from
from dpmc.studies.backtest import Case, run_case, totals
from dpmc.studies.coverage import whole_days
from dpmc.studies.study import Files, study_of
from optimizer.problem import Horizon, Product, Target
from optimizer.readers import ReadOptions
from support import oracle, oracle_services

ZONE = "America/Chicago"
SERVICES = [
    {"name": "regup", "direction": "up", "hours": 1},
    {"name": "regdn", "direction": "down", "hours": 1},
    {"name": "rrs", "direction": "up", "hours": 1},
    {"name": "ecrs", "direction": "up", "hours": 2},
    {"name": "nspin", "direction": "up", "hours": 4},
]
STORAGE = {
    "discharge_mw": 40,
    "charge_mw": 40,
    "energy_mwh": 160,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "soc_min_pct": 10,
    "soc_max_pct": 90,
}


@cache
def table(shared, name):
    frame = pd.read_csv(shared / "data" / "market" / "year" / f"ercot_{name}.csv")
    frame.index = pd.to_datetime(frame.pop("start"), utc=True)
    return frame.tz_convert(ZONE)


def ercot_study(shared, folder, year, *, plan, services=(), pv_forecast=False, **market):
    """Prices reach back into the year before. `market` names tables, or holds a flag's word."""

    def saved(name, frame):
        frame.to_csv(path := Path(folder, f"{name}.csv"))
        return path

    prices = pd.concat([table(shared, f"dam_HB_WEST_{each}") for each in (year - 1, year)])
    pv = actual = saved("pv", table(shared, f"solar_{year}")["pv_100mw"])
    if pv_forecast:
        forecast = table(shared, "renewables_forecast_2024")["pv_100mw"].interpolate()
        pv = saved("pv_forecast", forecast)
    files = Files(
        saved("prices", prices),
        pv,
        actual if pv_forecast else None,
        pv_options=ReadOptions(unit="MW"),
        market={k: v if isinstance(v, str) else saved(k, v) for k, v in market.items()},
    )
    site = {
        "timezone": ZONE,
        "pv": {"power_mw": 100},
        "storage": STORAGE,
        "grid": {"export_limit_mw": 100},
        "plan": plan,
        "services": list(services),
    }
    return study_of(site_from(site, path := Path(folder, "site.toml")), path, files)


def backtest(study, first, last, *, plans_only=True):
    """The result, and its totals with the battery's value."""
    days = whole_days(study, date.fromisoformat(first), date.fromisoformat(last))[0]
    result = run_case(Case(study, days, study.site.plan.period_s, plans_only))
    sums = totals(result.daily)
    return result, sums | {"value": sums["revenue"] - sums["pv_only_revenue"]}


def service_days(shared):
    """Each day of 2024 that has every price, hour by hour."""
    pv_mw = table(shared, "solar_2024")["pv_100mw"].resample("1h").mean()
    year = table(shared, "dam_HB_WEST_2024").join([table(shared, "dam_services_2024"), pv_mw])
    return [day for _, day in year.groupby(year.index.date) if day.notna().all(axis=None)]


def service_horizon(day):
    products = tuple(
        Product(name, way == "up", way == "down", hours, day[name].to_numpy())
        for name, way, hours in map(dict.values, SERVICES)
    )
    columns = day["price"].to_numpy(), day["pv_100mw"].to_numpy()
    targets = (Target(len(day) - 1, 50),)
    return Horizon(np.ones(len(day)), *columns, 50.0, targets=targets, products=products)


def oracle_revenue(horizon, plant=None):
    products = [oracle_services.Product(k.name, k.up, k.hours, k.price) for k in horizon.products]
    plant, hours = plant or oracle.AcPlant(), horizon.hours[0]
    return oracle_services.optimum(horizon.price, horizon.pv_mw, hours, plant, products).revenue
