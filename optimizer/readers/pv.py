"""From a PV file's own size to the plant's."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.series import Series, show
from optimizer.readers.spans import DAY_S, Spans, standard_offset_s
from optimizer.readers.units import IRRADIANCE

FULL_SUN_W_M2 = 1000.0
MAX_OVERSIZE = 2.0  # no array is built at more than twice its inverters' rating
NOON_H = (8.5, 15.5)  # in standard time; the sun is highest between these in every zone
SEASONS_S = 180 * DAY_S  # the peak of a shorter file may be far below the rating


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
    warnings, factor, by_peak_mw = [], 1.0, None
    if series.unit == IRRADIANCE:
        factor = plant_mw / FULL_SUN_W_M2
        warnings.append(f"{name}: holds irradiance; 1000 W/m2 is taken as {plant_mw:g} MW")
    elif scale_to_plant and (rating_mw := series.capacity_mw):
        factor = plant_mw / rating_mw
        sizes = f"{name}: PV peaks at {peak:g} MW, but is scaled from a rating of {rating_mw:g} MW"
        if peak > MAX_OVERSIZE * rating_mw:
            raise InputError(f"{sizes}; check --pv-unit, or give the rating with --pv-rating-mw")
        if 0 < peak < rating_mw / 200:
            warnings.append(f"{sizes}; check --pv-unit and --pv-rating-mw")
    elif scale_to_plant and peak > 0:
        factor, by_peak_mw = plant_mw / peak, peak
        if (series.end_s - series.start_s).sum() < SEASONS_S:
            warnings.append(
                f"{name}: states no rating, so its peak of {peak:g} MW is scaled to the plant's "
                f"{plant_mw:g} MW; if that peak is not its rating, pass --pv-rating-mw"
            )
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
        scaled_by_peak_mw=by_peak_mw,
        warnings=(*series.warnings, *warnings),
    )


def sun_out_of_place(spans: Spans, zone: tzinfo) -> list[str]:
    """A warning if the energy centres far from noon, which nothing but a wrong zone explains."""
    lengths_s = spans.end_s - spans.start_s
    energy = np.maximum(spans.values, 0) * lengths_s
    if lengths_s.sum() < DAY_S - 3600:
        return []
    turns = (spans.start_s + lengths_s / 2 + standard_offset_s(zone)) % DAY_S / DAY_S
    centre = (energy * np.exp(2j * np.pi * turns)).sum()
    hour = float(np.angle(centre)) / (2 * np.pi) % 1 * 24
    if abs(centre) <= energy.sum() / 2 or NOON_H[0] <= hour <= NOON_H[1]:
        return []
    return [
        f"PV is highest at about {round(hour) % 24:02}:00 standard time in {zone}; "
        "check the site's timezone, or give the file's with --pv-tz"
    ]


def _too_large(series: Series, plant_mw: float) -> str:
    peak = float(series.values.max())
    when = show(series.start_s[series.values.argmax()], series.zone)
    found = f"{series.name}: PV reaches {peak:g} MW at {when}, but the plant has {plant_mw:g} MW"
    larger = "if the file is for a larger plant, pass --scale-pv"
    if peak < 100 * plant_mw:
        return f"{found}; {larger}"
    unit = "kW" if peak <= 1000 * MAX_OVERSIZE * plant_mw else "W"
    return f"{found}; the values are probably in {unit}: pass --pv-unit {unit} or, {larger}"
