"""From weather to the power of an array, with pvlib's forms of the models in PVWatts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.layouts.values import SUNLIGHT, weather_in
from optimizer.readers.pv import dark_to_midnight
from optimizer.readers.series import Series
from optimizer.readers.spans import Floats, Ints
from optimizer.readers.table import key
from optimizer.readers.units import IRRADIANCE, words

POWER_PER_K = -0.0037  # PVWatts' standard module
NOCT_C, MODULE_EFFICIENCY = 45.0, 0.19
TRACKER_LIMIT_DEG, GROUND_COVER = 60.0, 0.35
# What is possible, and what stands in where a file has nothing. Files mark no value by 99s.
_AMBIENT = {"air": (-70, 60, 20.0), "wind": (0, 60, 1.0), "albedo": (0.01, 1, 0.2)}
_MAX_W_M2 = 2000
_WIND_M_S = {"kmh": 1 / 3.6, "mph": 0.44704, "kn": 0.51444}


@dataclass(frozen=True)
class Array:
    """Where the modules stand, how they are mounted, and the inverters behind them."""

    latitude: float
    longitude: float
    tracker: bool
    tilt_deg: float  # of the modules, or of a tracker's axis
    azimuth_deg: float
    dc_mw: float
    losses_pct: float
    ac_mw: float | None  # None for the power at the DC bus
    inverter_efficiency: float


def array_power(
    sunlight: Series, weather: Mapping[str, Series], array: Array, *, chosen: bool = False
) -> Series:
    """Power in MW, from a file's irradiance and the rest of its `read_columns`.

    Irradiance on the modules is passed over for the site's own mount, unless it was `chosen`.
    """
    name, column = sunlight.name, dict(sunlight.reading).get("Value from", "")
    quantity = weather_in(column)
    light = {each: weather[each] for each in SUNLIGHT if each in weather}
    if quantity is None or (chosen and quantity == "poa"):
        tilted = quantity or {"poa", "gti", "tilted", "plane"} & set(words(column))
        light, quantity = {}, "poa" if tilted else "ghi"
    light = {each: series for each, series in light.items() if series.unit == IRRADIANCE}
    light[quantity] = sunlight
    if "ghi" in light or {"dni", "dhi"} <= light.keys():
        light.pop("poa", None)
    elif "poa" in light:
        light = {"poa": light["poa"]}
    else:
        raise InputError(
            f"{name}: a PV model needs global irradiance, or direct and diffuse, or that on "
            "the modules; name the column of global irradiance with --pv-value-column"
        )
    base = next(iter(light.values()))
    w_m2 = {each: _on(base.start_s, series) for each, series in light.items()}
    known = np.all([values < _MAX_W_M2 for values in w_m2.values()], axis=0)
    if not known.any():
        raise InputError(f"{name}: no row has a possible irradiance; check --pv-unit")
    start_s, end_s = base.start_s[known], base.end_s[known]
    middle_s = (start_s + end_s) / 2
    ambient = {each: _ambient(each, weather.get(each), middle_s) for each in _AMBIENT}
    w_m2 = {each: values[known].clip(min=0) for each, values in w_m2.items()}
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # the models at night
        power_mw = _power_mw(_pvlib(name), array, start_s, end_s, w_m2, ambient)
    warnings = [text for series in (sunlight, *light.values()) for text in series.warnings]
    if "air" not in weather:
        warnings.append(f"{name}: holds no air temperature, so 20 C is assumed")
    power = replace(
        sunlight,
        unit="MW",
        start_s=start_s,
        end_s=end_s,
        values=power_mw,
        capacity_mw=array.ac_mw or array.dc_mw,
        warnings=tuple(dict.fromkeys(warnings)),
    )
    return dark_to_midnight(power)


def _pvlib(name: str) -> Any:
    try:
        import pvlib
    except ImportError:
        raise InputError(
            f"{name}: holds weather, which pv.mount turns into power with pvlib; "
            "install it with: pip install 'dpmc[pvlib]'"
        ) from None
    return pvlib


def _on(start_s: Ints, series: Series) -> Floats:
    """The values of the spans that start at these times, and NaN where there is none."""
    at = series.start_s.searchsorted(start_s).clip(max=len(series.values) - 1)
    return np.where(series.start_s[at] == start_s, series.values[at], np.nan)


def _ambient(quantity: str, series: Series | None, times_s: Floats) -> Floats:
    """In C, m/s or as a share. These matter little, so a gap is bridged by a straight line."""
    low, high, usual = _AMBIENT[quantity]
    if series is not None:
        values, unit = series.values, key(series.unit)
        if quantity == "air":
            values = (values - 32) / 1.8 if unit.endswith("f") else values
        elif quantity == "wind":
            values = values * next((x for end, x in _WIND_M_S.items() if unit.endswith(end)), 1)
        if (sound := (low <= values) & (values <= high)).any():
            return np.interp(times_s, ((series.start_s + series.end_s) / 2)[sound], values[sound])
    return np.full(len(times_s), usual)


def _power_mw(
    pvlib: Any,
    array: Array,
    start_s: Ints,
    end_s: Ints,
    w_m2: dict[str, Floats],
    ambient: dict[str, Floats],
) -> Floats:
    if "poa" in w_m2:
        incident = absorbed = w_m2["poa"]
    else:
        incident, absorbed = _on_modules(pvlib, array, start_s, end_s, w_m2, ambient["albedo"])
    cell_c = pvlib.temperature.noct_sam(
        incident, ambient["air"], ambient["wind"], NOCT_C, MODULE_EFFICIENCY
    )
    power_mw = pvlib.pvsystem.pvwatts_dc(absorbed, cell_c, array.dc_mw, POWER_PER_K)
    power_mw = np.nan_to_num(power_mw) * (1 - array.losses_pct / 100)
    if array.ac_mw is not None:
        efficiency = array.inverter_efficiency
        power_mw = pvlib.inverter.pvwatts(power_mw, array.ac_mw / efficiency, efficiency)
    return np.asarray(power_mw, dtype=np.float64).clip(min=0)


def _on_modules(
    pvlib: Any, array: Array, start_s: Ints, end_s: Ints, w_m2: dict[str, Floats], albedo: Floats
) -> tuple[Floats, Floats]:
    """The irradiance on the modules by Perez's sky, and what their glass lets through."""
    import pandas as pd

    def sun(times_s: Any) -> tuple[Floats, Floats]:
        times = pd.to_datetime(times_s, unit="s", utc=True)
        found = pvlib.solarposition.get_solarposition(times, array.latitude, array.longitude)
        return found["apparent_zenith"].to_numpy(), found["azimuth"].to_numpy()

    # Where the sun rises or sets within a span, it stands at the middle of the lit part.
    first, last = (90 - sun(edge_s)[0] for edge_s in (start_s, end_s))
    crossing = np.where(first * last < 0, first / (first - last), np.nan)
    share = np.nan_to_num((crossing + (last > 0)) / 2, nan=0.5)
    times_s = (start_s + share * (end_s - start_s)).astype(np.int64)
    zenith, azimuth = sun(times_s)
    day = pd.to_datetime(times_s, unit="s").day_of_year.to_numpy()
    height = np.cos(np.radians(zenith)).clip(min=0)

    ghi, dni, dhi = (w_m2.get(each) for each in ("ghi", "dni", "dhi"))
    if dni is None and dhi is None:
        split = pvlib.irradiance.erbs(ghi, zenith, day)
        dni, dhi = split["dni"], split["dhi"]
    elif ghi is not None and dni is None and dhi is not None:
        dni = np.where(zenith < 87, (ghi - dhi) / height, 0).clip(0, 1100)
    elif ghi is not None and dni is not None and dhi is None:
        dhi = (ghi - dni * height).clip(min=0)
    assert dni is not None
    assert dhi is not None

    tilt, facing = array.tilt_deg, array.azimuth_deg
    if array.tracker:
        turned = pvlib.tracking.singleaxis(
            zenith, azimuth, tilt, facing, TRACKER_LIMIT_DEG, backtrack=True, gcr=GROUND_COVER
        )
        tilt, facing = (np.nan_to_num(turned[each]) for each in ("surface_tilt", "surface_azimuth"))
    parts = pvlib.irradiance.get_total_irradiance(
        *(tilt, facing, zenith, azimuth, dni * (zenith < 90), dni * height + dhi, dhi),
        dni_extra=pvlib.irradiance.get_extra_radiation(day),
        albedo=albedo,
        model="perez",
    )
    beam, sky, ground = (
        np.nan_to_num(parts[f"poa_{each}"]) for each in ("direct", "sky_diffuse", "ground_diffuse")
    )
    # Each row hides some sky and ground from the next, and shades it unless it backtracks.
    sky *= 1 - pvlib.shading.sky_diffuse_passias(
        pvlib.shading.masking_angle_passias(tilt, GROUND_COVER)
    )
    ground *= 1 - GROUND_COVER
    if not array.tracker:
        beam *= 1 - np.nan_to_num(
            pvlib.shading.shaded_fraction1d(
                zenith, azimuth, facing - 90, tilt, collector_width=GROUND_COVER, pitch=1
            )
        )
    through = pvlib.iam.physical(pvlib.irradiance.aoi(tilt, facing, zenith, azimuth))
    scattered = pvlib.iam.martin_ruiz_diffuse(tilt)
    of_sky, of_ground = scattered.values() if isinstance(scattered, dict) else scattered
    return beam + sky + ground, beam * through + sky * of_sky + ground * of_ground
