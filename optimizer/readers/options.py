"""What a user can say about a file that its content does not."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from logical_nodes.errors import InputError

Kind = Literal["price", "pv"]
Zone = str | tzinfo

_CHOICES = {
    "stamps": ("start", "middle", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    """Every field is optional: a known layout needs at most `node`."""

    node: str | None = None
    tz: Zone | None = None  # of stamps that carry none; overrides the layout's
    default_tz: Zone | None = None  # the site's: the last resort, and the zone of messages
    time_column: str | None = None  # or a date column and a time column: "Date,Time"
    value_column: str | None = None
    unit: str | None = None
    stamps: str | None = None  # "start", "middle" or "end"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    typical_year: bool = False  # lay the file's year over whichever dates are asked for
    rating_mw: float | None = None  # AC, of the system behind a PV file that states none
    dc: bool = False  # prefer the power before the inverters, where a PV file has both

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            value = getattr(self, field)
            if value is not None and value not in choices:
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"{field.replace('_', ' ')} must be {allowed}, not {value!r}")
        if self.rating_mw is not None and not 1e-6 <= self.rating_mw <= 1e6:
            raise InputError(
                f"the PV rating must be from 1 W to 1,000,000 MW, not {self.rating_mw}"
            )
        for zone in (self.tz, self.default_tz):
            if zone is not None:
                as_zone(zone)


def as_zone(zone: Zone) -> tzinfo:
    """An IANA name, or a fixed offset such as UTC-8 or +05:30."""
    if isinstance(zone, tzinfo):
        return zone
    text = zone.strip()
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text.upper()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError, RecursionError):  # each dot is an import
        raise InputError(
            f"unknown time zone {zone!r}: give a name such as America/Chicago, or UTC-6"
        ) from None


def standard_time(zone: tzinfo) -> timezone:
    """The zone without daylight saving, which solar resource files ignore."""
    return timezone(min(season_offsets(zone)))


def season_offsets(zone: tzinfo) -> list[timedelta]:
    """In January and July. Zones that agree in both keep one clock, whatever their names."""
    return [zone.utcoffset(datetime(2025, month, 15)) or timedelta() for month in (1, 7)]


def node_flag(kind: Kind | None) -> str:
    return "--pv-node" if kind == "pv" else "--node"


def flag(kind: Kind | None, name: str) -> str:
    """An option as the user must type it: `inspect` reads one file, other commands two."""
    return f"--{kind}-{name}" if kind else f"--{name}"
