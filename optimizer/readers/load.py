"""From a path or bytes to a series."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.assemble import Parsed, combine, parse, same_unit
from optimizer.readers.gather import Gatherer
from optimizer.readers.layouts import recognise
from optimizer.readers.options import Kind, ReadOptions, standard_time
from optimizer.readers.pv import sun_out_of_place
from optimizer.readers.series import Series
from optimizer.readers.sources import Sources
from optimizer.readers.spans import fold_year
from optimizer.readers.table import NotASeriesError, Table, printable

_DEFAULTS = ReadOptions()
_HOLDS = {"price": "prices", "pv": "PV power"}
_MAX_WARNINGS = 20


def read(path: str | Path, options: ReadOptions = _DEFAULTS, *, kind: Kind | None = None) -> Series:
    """Read a file, or all the files in a folder. With a kind, the other kind is refused."""
    return _series(Sources(options.encoding).of_path(Path(path)), str(path), options, kind)


def read_bytes(
    data: bytes, name: str, options: ReadOptions = _DEFAULTS, *, kind: Kind | None = None
) -> Series:
    """Read a file's contents, such as an upload. The name is for messages."""
    return _series(Sources(options.encoding).of_bytes(data, name), name, options, kind)


def _series(tables: Iterator[Table], name: str, options: ReadOptions, kind: Kind | None) -> Series:
    gatherer, columns = _gather(tables, name, options, kind)
    node = gatherer.node()
    groups = [parse(each, name, options, kind) for each in gatherer.groups.values() if each.lines]
    if not groups:
        raise InputError(f"{name}: has a header but no rows of {_HOLDS.get(kind or '', 'values')}")
    first = groups[0]
    for group in groups:
        _check_kind(group.unit.kind, kind, name)
        if not same_unit(first.unit, group.unit):
            raise InputError(
                f"{group.cells.where(0)}: is in {group.unit.name}, "
                f"but {first.cells.where(0)} is in {first.unit.name}"
            )
    spans, warnings = combine(groups, name)
    if not len(spans.values):
        raise InputError(f"{first.cells.where(0)}: has no value, nor has any other row")
    warnings = [*gatherer.warnings, *(w for group in groups for w in group.warnings), *warnings]
    if options.node and node is None and (kind or first.unit.kind == "price"):
        warnings.append(f"{name}: names no node, so it is taken to be for {options.node}")
    if first.timing.stamps != "instant":
        lengths_s, counts = np.unique(spans.end_s - spans.start_s, return_counts=True)
        steps = [str(s // 60) for s in lengths_s[counts >= 22] if s % 300 == 0]
        if len(steps) > 1:
            warnings.append(f"{name}: has steps of {', '.join(steps[:-1])} and {steps[-1]} minutes")
    meaning, zone = first.cells.meaning, first.zone
    if first.unit.kind == "pv" and options.default_tz:
        warnings += [f"{name}: {text}" for text in sun_out_of_place(spans, zone)]
    if meaning.capacity_mw and options.rating_mw not in (None, meaning.capacity_mw):
        warnings.append(f"{name}: states a rating of {meaning.capacity_mw:g} MW, which is used")
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{name}: {len(warnings) - _MAX_WARNINGS} more warnings"]

    if any(group.cells.meaning.typical_year != meaning.typical_year for group in groups):
        raise InputError(f"{name}: mixes a typical year with dated files")
    if meaning.typical_year or options.typical_year:
        zone = standard_time(first.timing.zone or zone)
        spans = fold_year(spans, zone)
        if not len(spans.values):
            raise InputError(f"{name}: 29 February alone cannot stand for a typical year")
    return Series(
        name,
        " + ".join(dict.fromkeys(group.cells.meaning.layout for group in groups)),
        first.unit.kind,
        min(group.unit.name for group in groups),  # a named currency sorts first
        *spans,
        node=node,
        warnings=tuple(warnings),
        zone=zone,
        typical_year=meaning.typical_year or options.typical_year,
        capacity_mw=meaning.capacity_mw or options.rating_mw,
        blanks={time_s: text for group in groups for time_s, text in group.blanks.items()},
        reading=(*columns, *_conventions(first)),
    )


def _gather(
    tables: Iterator[Table], name: str, options: ReadOptions, kind: Kind | None
) -> tuple[Gatherer, list[tuple[str, str]]]:
    """The cells of every table that is a series, and the names of the first one's columns."""
    gatherer = Gatherer(name, options.node, "--pv-node" if kind == "pv" else "--node")
    others: list[NotASeriesError] = []
    columns: list[tuple[str, str]] = []
    for table in tables:
        try:
            header, recipe, rows = recognise(table, options, kind)
            _check_kind(recipe.meaning.kind, kind, table.name)
        except NotASeriesError as error:
            others.append(error)
            continue
        gatherer.add(header, recipe, rows)
        if not columns and not recipe.reshape:
            names = ", ".join(printable(header.names[at]) for at in recipe.time_columns)
            columns = [("Time from", names), ("Value from", printable(header.names[recipe.value]))]
    if not gatherer.groups:
        raise InputError(str(others[0]) if others else f"{name}: holds no files")
    gatherer.warnings += [
        f"passed over {error}"
        for error in others
        if not (", sheet " in str(error) and str(error).endswith("is empty"))
    ]
    return gatherer, columns


def _check_kind(found: Kind | None, wanted: Kind | None, name: str) -> None:
    if found and wanted and found != wanted:
        raise NotASeriesError(f"{name}: holds {_HOLDS[found]}, not {_HOLDS[wanted]}")


def _conventions(group: Parsed) -> list[tuple[str, str]]:
    timing = group.timing
    zone = str(timing.zone) if timing.zone else "as each stamp says"
    return [("Stamps", timing.stamps), ("Time zone", zone), *timing.notes]
