"""Our own point table, with its repeated blocks laid out for one site."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.resources import files

from logical_nodes.errors import InputError
from point_maps.dnp3 import Row, checked_table, records, row_from

TABLE = "dnp3_points.csv"
EDITOR_PAIRS = 100
FIRST_VENDOR_INDEX = 50_000

# What one count of a curve's point is worth, by axis and the profile's number for the unit.
CURVE_SCALES = {
    "x4": 0.001,  # seconds
    "x23": 0.1,  # degrees Celsius
    "x29": 0.1,  # volts
    "x33": 0.01,  # hertz
    "x38": 1.0,  # watts
    "x100": 10.0,  # price per MWh, sent in hundredths per kWh
    **dict.fromkeys(("x129", "x133", "x138"), 0.1),  # percentages
    "x233": 0.01,  # hertz from nominal
    **dict.fromkeys(("y2", "y3", "y5", "y6"), 0.1),  # percentages
    "y7": 0.01,  # power factor
    **dict.fromkeys(("y8", "y9"), 0.1),  # percentages
}

# The profile packs these blocks one after another. Each takes its full size, whatever we serve.
_PACKED_FROM = {"AI": 781, "BI": 117, "CTR": 4}
_PACKED_SIZES = {
    "slot": {"AI": 3},
    "meter": {"AI": 37, "BI": 13, "CTR": 4},
    "unit": {"AI": 14, "BI": 4},
    "inverter": {"AI": 33, "BI": 35},
    "battery": {"AI": 27, "BI": 54},
}


def profile_table(counts: Mapping[str, int]) -> list[Row]:
    """Every point, given how many there are of each packed block."""
    starts, free = {}, dict(_PACKED_FROM)
    for block, sizes in _PACKED_SIZES.items():
        starts[block] = dict(free)
        for kind, size in sizes.items():
            free[kind] += size * counts[block]
    if max(free.values()) > FIRST_VENDOR_INDEX:
        raise InputError(
            "dnp3.device_blocks: this many devices do not fit below the vendor points; "
            "set it to false, or give a point_table"
        )
    rows: list[Row] = []
    text = files("point_maps").joinpath(TABLE).read_text("utf-8")
    lines = [(row_from(c, place), c["block"]) for place, c in records(text, TABLE, ("block",))]
    listed = {row.point for row, block in lines if not block}
    for row, block in lines:
        if not block and row.paired in listed:
            rows.append(replace(row, event_class=0) if row.is_output else row)
        elif not block:
            rows += _with_readback(row, 0)
        elif block == "pair":
            for n in range(EDITOR_PAIRS):
                rows += _with_readback(_numbered(row, n, 2 * n), 2 * n)
        else:
            start, size = starts[block][row.type], _PACKED_SIZES[block][row.type]
            rows += (_numbered(row, n, start + n * size) for n in range(counts[block]))
    return checked_table(rows)


def _numbered(row: Row, n: int, shift: int) -> Row:
    name, reference = row.name.format(n=n + 1), row.reference.format(n=n + 1)
    return replace(row, index=row.index + shift, name=name, reference=reference)


def _with_readback(row: Row, shift: int) -> Iterator[Row]:
    """An output and the input that reads it back share one line, so they cannot disagree."""
    if not row.paired:
        yield row
        return
    index = int(row.paired[2:]) + shift
    readback = replace(row, type=row.paired[:2], index=index, paired=row.point)
    yield replace(row, event_class=0, paired=readback.point)
    yield readback
