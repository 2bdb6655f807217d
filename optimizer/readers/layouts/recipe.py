"""What a layout says about a table. All parsing is shared; a layout only points."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from optimizer.readers.options import Kind, Zone
from optimizer.readers.table import Row


@dataclass(frozen=True)
class Meaning:
    """How to read the cells. Tables that agree on this are parsed as one."""

    layout: str
    kind: Kind | None
    unit: str  # as `parse_unit` reads it; empty if the file does not say
    zone: Zone | None = None  # the market's; None for the site's
    utc: bool = False  # the column's name says so, and no option overrides that
    standard_time: bool = False
    doubtful_zone: bool = False  # named like EST, which people also write for the clock
    stamps: str | None = "start"  # "start", "end", "instant", or None where nothing says
    date_order: str | None = None
    step_s: int | None = None  # None: as far as the rows are apart
    lone_step_s: int | None = None  # for a file of one interval
    typical_year: bool = False
    lists_skipped_hour: bool = False
    capacity_mw: float | None = None
    fallback_zone: str | None = None  # for when no site is at hand


@dataclass(frozen=True)
class Recipe:
    """Which cells to read, by column number."""

    meaning: Meaning
    value: int
    stamp: int
    year: int | None = None  # with `month`, where `stamp` is only the day of the month
    month: int | None = None
    time: int | None = None  # the time of day or, with `minute`, its hour
    minute: int | None = None
    zone: int | None = None  # each stamp's offset or abbreviation
    end: int | None = None
    hour: int | None = None
    interval: int | None = None  # within the hour or, without hours, within the day
    repeated: int | None = None
    unit: int | None = None
    currency: int | None = None
    rivals: str | None = None  # other columns whose names begin so could as well be the value
    node: Callable[[Row], tuple[str, ...]] | None = None  # its name, then any others for it
    keep: Callable[[Row], bool] | None = None
    reshape: Callable[[Row], Iterable[Row]] | None = None  # into [stamp, hour, value] rows

    @property
    def time_columns(self) -> list[int]:
        """All that place a row in time, as a date is written."""
        columns = (self.year, self.month, self.stamp, self.time, self.minute, self.zone)
        return [at for at in (*columns, self.end, self.hour, self.interval) if at is not None]


def named_in(*columns: int | None) -> Callable[[Row], tuple[str, ...]] | None:
    present = [column for column in columns if column is not None]
    return (lambda row: tuple([row[column] for column in present])) if present else None
