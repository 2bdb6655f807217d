"""From a PV file's own size to the plant's."""

from dataclasses import replace

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.series import Series, show
from optimizer.readers.units import IRRADIANCE

FULL_SUN_W_M2 = 1000.0
MAX_OVERSIZE = 2.0  # no array is built at more than twice its inverters' rating


def fit_pv(series: Series, plant_mw: float, *, scale_to_plant: bool = False) -> Series:
    """The power that the plant could give, from 0 to its rating, in MW."""
    name, peak = series.name, float(series.values.max())
    if series.kind != "pv":
        raise InputError(f"{name}: holds prices, not PV power")
    if -series.values.min() > max(peak, 0.05 * plant_mw):
        when = show(series.start_s[series.values.argmin()], series.zone)
        raise InputError(
            f"{name}: PV is {series.values.min():g} {series.unit} at {when}; "
            "generation must be positive"
        )
    warnings, factor = [], 1.0
    if series.unit == IRRADIANCE:
        factor = plant_mw / FULL_SUN_W_M2
        warnings.append(f"{name}: holds irradiance; 1000 W/m2 is taken as {plant_mw:g} MW")
    elif scale_to_plant:
        if size_mw := series.capacity_mw or max(peak, 0):
            factor = plant_mw / size_mw
    elif peak > MAX_OVERSIZE * plant_mw:
        raise InputError(_too_large(series, plant_mw))
    elif 0 < peak < plant_mw / 200:
        warnings.append(
            f"{name}: PV peaks at only {peak:g} MW on a {plant_mw:g} MW plant; "
            "check the unit (--pv-unit), or pass --scale-pv if the file is for a smaller system"
        )
    if peak * factor > 1.001 * plant_mw:
        warnings.append(
            f"{name}: PV reaches {peak * factor:g} MW; limited to the plant's {plant_mw:g} MW"
        )
    return replace(
        series,
        unit="MW",
        values=np.clip(series.values * factor, 0, plant_mw),
        capacity_mw=plant_mw,
        warnings=(*series.warnings, *warnings),
    )


def _too_large(series: Series, plant_mw: float) -> str:
    peak = float(series.values.max())
    when = show(series.start_s[series.values.argmax()], series.zone)
    found = f"{series.name}: PV reaches {peak:g} MW at {when}, but the plant has {plant_mw:g} MW"
    larger = "if the file is for a larger plant, pass --scale-pv"
    if peak < 100 * plant_mw:
        return f"{found}; {larger}"
    unit = "kW" if peak <= 1000 * MAX_OVERSIZE * plant_mw else "W"
    return f"{found}; the values are probably in {unit}: pass --pv-unit {unit} or, {larger}"
