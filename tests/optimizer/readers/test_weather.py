"""Weather becomes the power that PVWatts gives for the same weather and array."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest

from dpmc.planning.feeds import Feed
from dpmc.planning.inputs import read_input
from dpmc.site.model import Site
from logical_nodes.errors import InputError
from optimizer.readers import ReadOptions

BEAM = "Beam Irradiance (W/m2)"


def site(zone, latitude, longitude, coupling="ac", **pv):
    storage = {"discharge_mw": 1, "charge_mw": 1, "energy_mwh": 4, "coupling": coupling}
    return Site.model_validate(
        {
            "timezone": zone,
            "latitude": latitude,
            "longitude": longitude,
            "pv": {"power_mw": 100, "dc_mw": 120, "mount": "fixed", "inverter_efficiency": 0.96}
            | pv,
            "storage": storage,
            "grid": {"export_limit_mw": 100},
        }
    )


def iowa(**more):
    return site("America/Chicago", 41.65, -91.54, tilt_deg=9.46, losses_pct=14.08, **more)


def published(path, column):
    with path.open(encoding="utf-8-sig") as file:
        return np.array([float(r[column]) for r in csv.reader(file) if r[1:] and r[0].isdigit()])


def errors(ours, theirs):
    """Of the year's energy, and the hours' rms as a share of the rating."""
    return ours.sum() / theirs.sum() - 1, np.sqrt(np.mean((ours - theirs) ** 2)) / 100


@pytest.mark.parametrize(("coupling", "column"), [("ac", -1), ("dc", -2)])
def test_a_year_against_pvwatts(shared, coupling, column):
    path = shared / "data/pv/pvwatts/iowa_v8.csv"
    ours = read_input(iowa(coupling=coupling), "pv_forecast", path, ReadOptions(value_column=BEAM))
    energy, rms = errors(ours.values, published(path, column) * 120 / 4000)
    assert -0.02 < energy < 0  # this small array has no rows to shade each other, as ours has
    assert rms < 0.01
    assert (ours.typical_year, ours.warnings) == (True, ())


@pytest.mark.filterwarnings("error")
def test_the_least_light_gives_no_power_and_no_overflow():
    data = (Path(__file__).parent / "layouts/nsrdb_hourly.csv").read_bytes()
    faint, dark = (
        read_input(iowa(), "pv_forecast", Path("a.csv"), data=data.replace(b",30,578", light))
        for light in (b",30,1e-320", b",30,0")
    )
    assert b",30,578" in data and faint.values.tolist() == dark.values.tolist()


def test_a_dc_coupled_plant_takes_pvwatts_dc_column_at_the_arrays_size(shared):
    path = shared / "data/pv/pvwatts/iowa_v8.csv"
    ours = read_input(iowa(coupling="dc"), "pv_forecast", path, scale_pv=True)
    assert ours.values == pytest.approx(published(path, -2) * 120 / 4000)


def forecast(columns, cells):
    rows = (f"2024-06-12T{h:02}:00Z,{cells(max(0, 900 - 22 * (h - 11) ** 2))}\n" for h in range(24))
    return f"time,{columns}\n{''.join(rows)}".encode()


def power(data, **pv):
    return read_input(site("UTC", 50, 8, **pv), "pv_forecast", Path("f.csv"), data=data)


def test_units_of_temperature_and_wind_count():
    metric = power(forecast("ghi,temperature (C),wind speed (m/s)", lambda w: f"{w},30,5"))
    other = power(forecast("ghi,temperature (°F),wind speed (km/h)", lambda w: f"{w},86,18"))
    cold = power(forecast("ghi,temperature (C),wind speed (m/s)", lambda w: f"{w},5,5"))
    assert other.values == pytest.approx(metric.values)
    assert cold.values.sum() / metric.values.sum() == pytest.approx(1.1, abs=0.02)


def test_the_mount_counts_but_not_for_irradiance_on_the_modules():
    level, tilted = forecast("ghi", str), forecast("poa", str)
    east, west = (power(level, azimuth_deg=degrees).values for degrees in (90, 270))
    assert east[7] > 1.3 * west[7]
    assert west[15] > 1.3 * east[15]
    assert power(level, mount="tracker").values.sum() > 1.15 * power(level).values.sum()
    assert power(tilted, azimuth_deg=90).values.tolist() == power(tilted).values.tolist()
    assert "20 C is assumed" in power(level).warnings[0]


def test_open_meteos_reply_covers_its_last_day(shared):
    data = (shared / "data/market/native/api/open_meteo_forecast.json").read_bytes()
    series = read_input(site("Europe/Berlin", 50, 10), "pv_forecast", Path("f"), data=data)
    assert [day.day for day in series.whole_days("Europe/Berlin")] == [2, 3, 4]
    assert 60 < series.values.max() <= 100
    assert series.warnings == ()


def test_a_running_plant_reads_its_forecast_of_weather_as_a_study_does(tmp_path):
    (path := tmp_path / "weather.csv").write_bytes(data := forecast("ghi", str))
    plant = site("UTC", 50, 8)
    plant = plant.model_copy(update={"plan": plant.plan.model_copy(update={"pv_forecast": path})})
    feed, expected = Feed(plant, "pv_forecast"), power(data)
    feed.poll(float(expected.start_s[0]))
    assert feed.series.values.tolist() == expected.values.tolist()


def test_what_is_missing_is_named(monkeypatch):
    with pytest.raises(InputError, match=r"needs global irradiance.*--pv-value-column"):
        power(forecast("dni", str))
    with pytest.raises(InputError, match="latitude and longitude"):
        read_input(site("UTC", None, None), "pv_forecast", Path("f"), data=forecast("ghi", str))
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"dpmc\[pvlib\]"):
        power(forecast("ghi", str))


@pytest.mark.parametrize(
    ("options", "doubt"),
    [({}, None), ({"tz": "UTC-7"}, "minutes late"), ({"stamps": "end"}, "minutes early")],
)
def test_pv_an_hour_off_the_sun_is_named(shared, options, doubt):
    path = shared / "data/pv/sind/Actual_41.15_-94.85_2006_UPV_38MW_5_Min.csv"
    if "stamps" in options:
        path = path.with_name("DA_41.15_-94.85_2006_UPV_38MW_60_Min.csv")
    plant = site("America/Chicago", 41.15, -94.85)
    warnings = read_input(plant, "pv_forecast", path, ReadOptions(**options)).warnings
    found = [text for text in warnings if "against the sun" in text]
    assert [doubt in text and "--pv-tz" in text for text in found] == [True] * bool(doubt)
