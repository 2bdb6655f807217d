"""Finds a table's header and the layout that it belongs to."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from logical_nodes.errors import InputError
from optimizer.readers import limits
from optimizer.readers.layouts import markets, solar
from optimizer.readers.layouts.plain import column_named, plain, several_values
from optimizer.readers.layouts.recipe import Recipe
from optimizer.readers.options import Kind, ReadOptions, flag
from optimizer.readers.stamps import looks_like_date
from optimizer.readers.table import Header, NotASeriesError, Row, Table, key
from optimizer.readers.units import is_unit, parse_unit, words

_READERS = (*markets.READERS, *solar.READERS)
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


def recognise(
    table: Table, options: ReadOptions, kind: Kind | None
) -> tuple[Header, Recipe, Iterator[tuple[int, Row]]]:
    """The header, how to read what is under it, and those rows."""
    filled = (item for item in table.rows if "".join(item[1]).strip())
    head = list(islice(filled, limits.HEAD_ROWS))
    rows = [row for _, row in head]
    if not rows:
        raise NotASeriesError(f"{table.name}: is empty")
    headers = [
        (at, Header(table, row, rows[:at], rows[at + 1 :]))
        for at, row in enumerate(rows)
        if _could_be_header(row)
    ]
    for at, header in headers:
        for reader in _READERS:
            if (recipe := reader(header)) and (recipe := _adjusted(recipe, header, options, kind)):
                return header, recipe, chain(head[at + 1 :], filled)
    # The header is the last row of names above the body of the data.
    body = _body(rows)
    above = [(at, header) for at, header in headers if at < body or not _is_data(rows[body])]
    failures = []
    for at, header in above[::-1][:3]:
        try:
            return header, plain(header, options, kind), chain(head[at + 1 :], filled)
        except NotASeriesError as error:
            failures.append(error)
    if above and not _is_data(rows[body]) and len(rows) == 1:
        raise NotASeriesError(f"{table.name}: has a header but no rows")
    if failures:
        raise failures[0]
    if _is_data(rows[body]):
        count = len(rows[body])
        names = ["time", "value"] if count == 2 else [str(n + 1) for n in range(count)]
        header = Header(table, names, rows[:body], rows[body:])
        return header, plain(header, options, kind), chain(head[body:], filled)
    raise NotASeriesError(
        f"{table.name}: is not a table of times and values in any known layout; it needs a "
        f"header such as timestamp,price, or {flag(kind, 'time-column')} and "
        f"{flag(kind, 'value-column')}"
    )


def _could_be_header(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if len(row) < 2 or (cells[0].startswith("#") and len(cells[0]) > 1 and ":" in cells[0]):
        return False
    if len(cells) == 1 and is_unit(cells[0]):
        return False
    # pandas names an unnamed column 0.
    return not any(looks_like_date(c) or (_NUMBER.fullmatch(c) and c != "0") for c in cells)


def _is_data(row: Row) -> bool:
    return len(row) > 1 and any(cell.lstrip()[:1].isdigit() for cell in row)


def _body(rows: list[Row]) -> int:
    """Where the data begins: at the first run of rows with a date and a number, if there is one."""
    loose = [_is_data(row) for row in rows]
    strict = [
        sum(any(map(str.isdigit, cell[:20])) for cell in row[:50]) > 1
        and any(map(looks_like_date, row[:50]))
        for row in rows
    ]
    marks = strict if sum(strict) > 1 else loose
    return max(range(len(rows)), key=lambda at: [*marks[at : at + 4], False].index(False))


def _adjusted(
    recipe: Recipe, header: Header, options: ReadOptions, kind: Kind | None
) -> Recipe | None:
    """The layout with the user's columns, or None if they leave nothing of it."""
    if options.time_column and key(options.time_column) != header.keys[recipe.stamp]:
        return None
    meaning, column = recipe.meaning, recipe.value
    if recipe.reshape:
        if options.value_column and not key(options.value_column).startswith("acsystemoutput"):
            raise InputError(
                f"{header.table.name}: is a {meaning.layout} file, whose values are in fixed "
                f"columns; leave out {flag(kind, 'value-column')}"
            )
        return recipe
    if options.value_column:
        column = column_named(header, options.value_column)
    elif recipe.rivals and kind in (None, meaning.kind):
        rivals = [at for at, name in enumerate(header.keys) if name.startswith(recipe.rivals)]
        if len(rivals) > 1:
            raise several_values(header, rivals, kind)
    # Somebody who converts a column renames it too.
    name = header.names[column]
    if (unit := parse_unit(name)) and unit.kind == meaning.kind:
        if unit.kind == "pv" or unit.name[:3].isupper():
            meaning = replace(meaning, unit=name)
        elif unit.times != 1:
            meaning = replace(meaning, unit=" ".join([*words(meaning.unit)[:1], name]))
    return replace(recipe, meaning=meaning, value=column)
