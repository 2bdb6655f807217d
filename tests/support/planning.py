"""The reference plant and year, and a check that a plan is physically possible."""

from functools import cache

import numpy as np
import pandas as pd

from optimizer.problem import Plant

PLANT = Plant(
    discharge_mw=40,
    charge_mw=40,
    energy_mwh=160,
    charge_efficiency=0.95,
    discharge_efficiency=0.95,
    soc_min_pct=10,
    soc_max_pct=90,
    export_limit_mw=100,
)


@cache
def year_series(shared, name, zone="America/Los_Angeles"):
    table = pd.read_csv(shared / "data" / "year" / name)
    starts = pd.DatetimeIndex(pd.to_datetime(table["timestamp"], utc=True)).tz_convert(zone)
    return pd.Series(table.iloc[:, 1].to_numpy(), starts)


@cache
def reference_days(shared):
    """Prices and actual PV for each local day of 2023."""
    prices = year_series(shared, "caiso_fmm15_ALAMT3G_7_B1_2023.csv")
    pv_mw = year_series(shared, "pv_100mw_2023_actual.csv")
    return [(day, pv_mw[day.index]) for _, day in prices.groupby(prices.index.date)]


def assert_possible(plant, hours, pv_available_mw, soc_start_pct, plan):
    """SoC is replayed from net battery power, so charging while discharging would show."""
    pv, ess, pcc, soc = (
        np.asarray(v) for v in (plan.pv_mw, plan.ess_mw, plan.pcc_mw, plan.soc_pct)
    )
    assert ((pv >= 0) & (pv <= np.asarray(pv_available_mw))).all()
    assert ((ess >= -plant.charge_mw) & (ess <= plant.discharge_mw)).all()
    assert ((pcc >= -plant.import_limit_mw) & (pcc <= plant.export_limit_mw)).all()
    np.testing.assert_allclose(pcc, pv + ess, atol=1e-5)
    drawn = np.where(ess > 0, ess / plant.discharge_efficiency, ess * plant.charge_efficiency)
    replayed = soc_start_pct - 100 * np.cumsum(drawn * hours) / plant.energy_mwh
    np.testing.assert_allclose(soc, replayed, atol=1e-4)
    assert soc.min() >= min(plant.soc_min_pct, soc_start_pct) - 1e-9
    assert soc.max() <= max(plant.soc_max_pct, soc_start_pct) + 1e-9
