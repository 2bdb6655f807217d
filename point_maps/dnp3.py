"""A DNP3 point table: which index carries which reference, and at what scale.

`dpmc points` prints this format and `read_table` reads it, so a site's own table starts as a
copy of ours.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from logical_nodes.errors import InputError
from logical_nodes.files import read_text

VERSION = 1
MAX_TABLE_BYTES = 8 * 2**20
MAX_INDEX = 65_535
INT32 = (-(2**31), 2**31 - 1)
TYPES = ("BI", "BO", "AI", "AO", "CTR")
COLUMNS = (
    *("type", "index", "name", "reference", "unit", "multiplier"),
    *("min", "max", "class", "deadband", "paired", "mode"),
)
_REQUIRED = ("type", "index", "reference")
_IGNORED = ("notes", "note", "remarks", "comments", "comment")  # any other may be a misspelling
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ufffe\uffff]")
_FORMULA = ("=", "+", "-", "@")
_STATED_VERSION = re.compile(r"#\s*version\W*(\d{1,9})", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Row:
    """One point. Its value is the wire integer times the multiplier."""

    type: str
    index: int
    name: str
    reference: str
    unit: str = ""
    multiplier: float = 1.0
    minimum: int = INT32[0]  # wire integers
    maximum: int = INT32[1]
    event_class: int = 0  # 0: no events
    deadband: float | None = None  # in `unit`
    paired: str = ""
    mode: str = ""  # the node whose enable and supports bits govern it
    place: str = ""  # for messages

    @property
    def point(self) -> str:
        """As AI537."""
        return f"{self.type}{self.index}"

    @property
    def is_output(self) -> bool:
        return self.type in ("AO", "BO")

    @property
    def is_analog(self) -> bool:
        return self.type in ("AI", "AO")


def read_table(path: Path) -> list[Row]:
    """A site's own table. Whether its references exist is for the plant to say."""
    text = read_text(path, MAX_TABLE_BYTES, "point table", save_as="CSV UTF-8")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as CSV UTF-8")
    lines = records(text, str(path))
    rows = checked_table(row_from(cells, place) for place, cells in lines)
    if not rows:
        raise InputError(f"{path}: the point table has no points")
    return rows


def checked_table(rows: Iterable[Row]) -> list[Row]:
    """The rows in order of type and index, once no index is used twice and every pair is whole."""
    by_point: dict[str, Row] = {}
    for row in rows:
        if by_point.setdefault(row.point, row) is not row:
            raise InputError(f"{row.place}: {row.point} is already {by_point[row.point].reference}")
    for row in by_point.values():
        if row.paired and row.paired not in by_point:
            raise InputError(f"{row.place}: paired point {row.paired[:20]!r} is not in the table")
    return sorted(by_point.values(), key=lambda row: (TYPES.index(row.type), row.index))


def table_text(rows: Iterable[Row]) -> str:
    """The rows as CSV."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in rows:
        scale = (f"{row.multiplier:.12g}", row.minimum, row.maximum)
        writer.writerow(
            (
                *(row.type, row.index, _inert(row.name), row.reference, _inert(row.unit)),
                *(scale if row.is_analog else ("", "", "")),
                "" if row.is_output else row.event_class,
                "" if row.deadband is None else f"{row.deadband:.12g}",
                *(row.paired, row.mode),
            )
        )
    return out.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{text}" if text.startswith(_FORMULA) else text


def records(
    text: str, name: str, extra: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row under the header, with its place. Titles, comments and blank rows are skipped."""
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter, header = _header(lines, name)
    for column in filter(None, header):
        if column not in COLUMNS + _IGNORED + extra or header.count(column) > 1:
            raise InputError(
                f"{name}: line {start}: column {column[:40]!r} is unknown or repeated; "
                f"the columns are {', '.join(COLUMNS)} and notes"
            )
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in filter(None, reader):
            cells = [cell.strip() for cell in row]
            place = f"{name}: line {start + reader.line_num}"
            if not any(cells) or cells[0].startswith("#"):
                continue
            if any(cells[len(header) :]):
                raise InputError(f"{place}: it has more cells than the header")
            named = dict(zip(header, cells, strict=False))
            if delimiter != ",":  # such files come from places that write 0,1
                for column in named.keys() & {"multiplier", "deadband"}:
                    named[column] = _with_point(named[column], column, place)
            yield place, named
    except csv.Error as error:
        raise InputError(f"{name}: line {start + reader.line_num}: {error}") from None


def _with_point(text: str, column: str, place: str) -> str:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise InputError(f"{place}: {column} {text} could be thousands; write it with no grouping")
    return text.replace(",", ".")


def _header(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:50], 1):
        if (stated := _STATED_VERSION.match(line)) and int(stated[1]) != VERSION:
            raise InputError(f"{name}: line {number}: this dpmc reads version {VERSION} only")
        for delimiter in ",;\t|":
            header = [cell.strip().strip('"').strip().lower() for cell in line.split(delimiter)]
            if set(_REQUIRED) <= set(header):
                return number, delimiter, header
    raise InputError(f"{name}: no header row names the columns {', '.join(_REQUIRED)}")


def row_from(cells: Mapping[str, str], place: str) -> Row:
    """One checked row."""

    def number(column: str, default: float | None, low: float, high: float) -> float:
        text = cells.get(column, "")
        if not text and default is not None:
            return default
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        whole = column not in ("multiplier", "deadband")
        if not low <= value <= high or (whole and not value.is_integer()):
            raise InputError(
                f"{place}: {column} must be a {'whole ' * whole}number from {low:.12g} to "
                f"{high:.12g}, not {text[:40]!r}"
            )
        return value

    def words(column: str) -> str:
        text = " ".join(cells.get(column, "").split())
        if len(text) > 255 or _CONTROL.search(text):
            raise InputError(f"{place}: {column} must be at most 255 printable characters")
        return text[1:] if text[:1] == "'" and text[1:].startswith(_FORMULA) else text

    kind = cells.get("type", "").upper()
    if kind not in TYPES:
        raise InputError(f"{place}: type must be one of {', '.join(TYPES)}, not {kind[:20]!r}")
    if not (reference := words("reference")):
        raise InputError(f"{place}: the reference is missing")
    minimum = int(number("min", INT32[0], *INT32))
    row = Row(
        kind,
        int(number("index", None, 0, MAX_INDEX)),
        words("name") or reference,
        reference,
        words("unit"),
        number("multiplier", 1.0, 1e-9, 1e9),
        minimum,
        int(number("max", INT32[1], minimum, INT32[1])),
        int(number("class", 0, 0, 3)),
        number("deadband", None, 0, 1e12) if cells.get("deadband") else None,
        words("paired").upper(),
        words("mode"),
        place,
    )
    if row.multiplier != 1 and not row.is_analog:
        raise InputError(f"{place}: only an analog point has a multiplier")
    if row.deadband is not None and kind != "AI":
        raise InputError(f"{place}: only an analog input has a deadband")
    return row
