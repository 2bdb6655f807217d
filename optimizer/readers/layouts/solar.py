"""One reader for each source of PV power. Each answers None to any other header."""

import re
from collections.abc import Iterator

from optimizer.readers.layouts.recipe import Meaning, Recipe
from optimizer.readers.spans import TYPICAL_YEAR
from optimizer.readers.stamps import duration_s
from optimizer.readers.table import Header, Row, key

# Latitude, longitude, year, type and rating, as NREL names its files.
_NREL_NAME = re.compile(r"_-?[\d.]+_(-?1?\d?\d(?:\.\d+)?)_\d{4}_[UD]PV_(\d+(?:\.\d+)?)MW[^/]*$")


def pvwatts(header: Header) -> Recipe | None:
    """A typical year without a year, below a description of the system."""
    month, day, hour = header.find("month"), header.find("day"), header.find("hour")
    value = header.starting("acsystemoutput")
    if month is None or day is None or hour is None or value is None:
        return None

    def stated(label: str) -> float | None:
        for row in header.above:
            cells = [cell.strip() for cell in row if cell.strip()]
            if len(cells) == 2 and key(cells[0]).startswith(label):
                number = re.fullmatch(r"\d{1,9}(?:[.,]\d+)?", cells[1])
                return float(number[0].replace(",", ".")) if number else None
        return None

    def reshape(row: Row) -> Iterator[Row]:
        if any(map(str.isdigit, row[month])):  # the totals have no month
            parts = (re.sub(r"[.,]0$", "", row[column].strip()) for column in (month, day))
            yield ["{}-{}-{}".format(TYPICAL_YEAR, *parts), row[hour], row[value]]

    dc_kw = stated("dcsystemsize")
    meaning = Meaning(
        "PVWatts",
        "pv",
        header.names[value],
        standard_time=True,
        typical_year=True,
        capacity_mw=dc_kw / (stated("dctoacsizeratio") or 1) / 1000 if dc_kw else None,
    )
    return Recipe(meaning, value=2, stamp=0, hour=1, reshape=reshape)


def nrel_integration(header: Header) -> Recipe | None:
    """Solar Power Data for Integration Studies. Only the file's name gives place and rating."""
    stamp, value = header.find("localtime"), header.find("powermw")
    if stamp is None or value is None or "/" not in "".join(header.sample(stamp)):
        return None
    named = _NREL_NAME.search(header.table.name)
    hours = round(float(named[1]) / 15) if named else None
    meaning = Meaning(
        "NREL integration studies",
        "pv",
        "MW",
        standard_time=True,
        fallback_zone=None if hours is None else f"UTC{hours:+}",
        date_order="mdy",
        capacity_mw=float(named[2]) if named else None,
    )
    return Recipe(meaning, value, stamp)


def pvdaq(header: Header) -> Recipe | None:
    """Measured power, in a column named for the sensor."""
    stamp = header.find("measuredon")
    values = [at for at, name in enumerate(header.keys) if re.fullmatch(r"acpower\d*", name)]
    if stamp is None or len(values) != 1:
        return None
    return Recipe(Meaning("NREL PVDAQ", "pv", "W"), values[0], stamp)


def solcast(header: Header) -> Recipe | None:
    """Forecasts and estimated actuals, as JSON or CSV."""
    end = header.find("periodend")
    value = header.find("pvestimate", "pvpowerrooftop", "pvpoweradvanced")
    if end is None or value is None:
        return None
    period = header.find("period")
    steps_s = set() if period is None else set(map(duration_s, header.sample(period)))
    meaning = Meaning(
        "Solcast",
        "pv",
        "MW" if header.keys[value] == "pvpoweradvanced" else "kW",
        "UTC",
        stamps="end",
        lone_step_s=steps_s.pop() if len(steps_s) == 1 else None,
    )
    return Recipe(meaning, value, end)


def forecast_solar(header: Header) -> Recipe | None:
    """Power at instants from sunrise to sunset."""
    if header.keys != ["time", "resultwatts"]:
        return None
    zone = header.table.facts.get("timezone")
    return Recipe(Meaning("forecast.solar", "pv", "W", zone, stamps="instant"), value=1, stamp=0)


READERS = (pvwatts, nrel_integration, pvdaq, solcast, forecast_solar)
