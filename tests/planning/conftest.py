import numpy as np
import pandas as pd
import pytest

from dpmc.planning.inputs import Inputs
from optimizer.readers import Series

HOURS = np.arange(0, 24, 0.25)
PRICE = 30 + 90 * np.exp(-((HOURS - 19.5) ** 2) / 3) - 35 * np.exp(-((HOURS - 12.5) ** 2) / 6)
PV_MW = 90 * np.clip(np.sin((HOURS - 6) / 13 * np.pi), 0, None)


def series(values, first_day, days):
    index = pd.date_range(first_day, periods=96 * days, freq="15min", tz="America/Los_Angeles")
    return pd.Series(np.tile(values, days), index)


@pytest.fixture
def inputs():
    """Three synthetic days from 2023-06-10, with negative prices at noon and an evening peak."""
    return Inputs(
        Series.from_pandas(series(PRICE, "2023-06-10", 3), "price", "prices"),
        Series.from_pandas(series(PV_MW, "2023-06-10", 3), "pv", "pv"),
    )


@pytest.fixture
def write_inputs(tmp_path):
    def write(name, first_day="2023-06-10", days=1, scale=1.0):
        column, values = ("price", PRICE) if name == "prices.csv" else ("power_mw", PV_MW)
        data = series(values * scale, first_day, days).rename(column).rename_axis("timestamp")
        data.to_csv(tmp_path / name, float_format="%.3f")
        return tmp_path / name

    return write
