"""The time zone that a table states outside its stamps: in a name, a column or a title row."""

import re
from itertools import pairwise

from logical_nodes.errors import InputError
from optimizer.readers.options import as_zone
from optimizer.readers.table import Header, key, quote
from optimizer.readers.units import words

EASTERN, CENTRAL, PACIFIC = "America/New_York", "America/Chicago", "America/Los_Angeles"
# Europe's markets write CET for the clock, in summer too.
_CLOCKS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    **dict.fromkeys(("ept", "edt"), EASTERN),
    **dict.fromkeys(("cpt", "cdt"), CENTRAL),
    **dict.fromkeys(("mpt", "mdt"), "America/Denver"),
    **dict.fromkeys(("ppt", "pdt"), PACIFIC),
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    **dict.fromkeys(("aept", "aedt"), "Australia/Sydney"),
}
# Publishers mean these to the letter, but people often mean the clock.
_STANDARD = {"est": "UTC-5", "cst": "UTC-6", "mst": "UTC-7", "pst": "UTC-8", "aest": "UTC+10"}
_SPELT_OUT = re.compile(
    r"\b(australian )?(eastern|central|mountain|pacific|western)( european)?( standard)?\b"
)
_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+]) ?(\d\d?(?::?\d\d)?)", re.IGNORECASE)
_PLACE = re.compile(r"(?:Africa|America|Asia|Australia|Europe|Pacific|US|Etc)(?:/[\w+-]+)+")


def zone_in(text: str) -> str | None:
    """The zone that some words name, as `as_zone` takes it."""
    text = text[:200].replace("\u2212", "-")
    if place := _PLACE.search(text):
        return place[0]
    if offset := _OFFSET.search(text):
        return f"UTC{offset[1]}{offset[2]}"
    found = _SPELT_OUT.sub(_initials, " ".join(words(text))).split()
    for zones in (_CLOCKS, _STANDARD, {"utc": "UTC", "gmt": "UTC"}):
        if named := [zones[word] for word in found if word in zones]:
            return named[0]
    return None


def stated_zone(header: Header, times: list[int], column: int | None) -> tuple[str | None, bool]:
    """The table's zone, and whether it may really follow daylight saving though named for none."""
    texts = [header.names[at] for at in times]
    texts += re.findall(r"\((.*)\)$", "".join(header.sample(times[0])[:1]))
    if column is not None:
        cells = set(header.sample(column))
        if len(cells) > 1 or not all(map(zone_in, cells)):
            raise InputError(
                f"{header.table.name}: column {quote(header.names[column])} does not name one "
                f"known time zone ({quote(max(cells))}); give the zone with --tz"
            )
        texts += cells
    for text in [*texts, *_titles(header)]:
        if zone := zone_in(text):
            try:
                as_zone(zone)
            except InputError as error:
                raise InputError(f"{header.table.name}: {error}, with --tz") from None
            return zone, zone in _STANDARD.values() and not _OFFSET.search(text)
    return None, False


def _initials(name: re.Match[str]) -> str:
    """Pacific is PPT, the prevailing time; Pacific Standard is PST; Central European is CET."""
    season = "e" if name[3] else "s" if name[4] else "p"
    return f"{'a' * bool(name[1])}{name[2][0]}{season}t"


def _titles(header: Header) -> list[str]:
    """What stands after "Time zone" above the header: in its cell, beside it or under it."""
    found = []
    for row, below in pairwise([*header.above, []]):
        for at, cell in enumerate(row):
            if key(cell).startswith(("timezone", "alltimes", "timesin", "timesare")):
                found += [cell, *row[at + 1 : at + 2], *below[at : at + 1]]
    hours = re.compile(r" *[-+]?(?:\d|1[0-4]) *")
    return [f"UTC{int(text):+}" if hours.fullmatch(text) else text for text in found]
