"""Excel workbooks, a table for each sheet."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from typing import Any, TypeVar

from python_calamine import CalamineWorkbook

from logical_nodes.errors import InputError
from optimizer.readers import limits
from optimizer.readers.table import Row, Table, printable

_T = TypeVar("_T")
_FAR_CELL = re.compile(rb"""r=["'](?:[A-Za-z]{2}|[A-Za-z]?\d{6})""")
_CELL = re.compile(rb"""\sr=["']([A-Za-z]{0,9})(\d{1,12})""")
_MAX_TEXT_BYTES = 2048 * limits.MIB


def sheets(data: bytes, name: str, parts: Iterable[tuple[str, bytes]]) -> Iterator[Table]:
    """The tables of a workbook, given also as its unpacked parts."""
    _check_memory(name, parts)
    book = _guarded(name, lambda: CalamineWorkbook.from_filelike(io.BytesIO(data)))
    for title in book.sheet_names:
        where = f"{name}, sheet {printable(title)}" if len(book.sheet_names) > 1 else name
        yield Table(where, _rows(book, title, where), place="row")


def _rows(book: CalamineWorkbook, title: str, name: str) -> Iterator[tuple[int, Row]]:
    rows = _guarded(name, lambda: book.get_sheet_by_name(title).to_python(skip_empty_area=False))
    for number, row in enumerate(rows, 1):
        yield number, [cell if type(cell) is str else _text(cell) for cell in row]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):  # as 24:00 is stored
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell).removesuffix(".0")


def _guarded(name: str, action: Callable[[], _T]) -> _T:
    try:
        return action()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(f"{name}: the workbook is damaged ({printable(str(error))})") from None


def _check_memory(name: str, parts: Iterable[tuple[str, bytes]]) -> None:
    """A sheet is loaded as a full rectangle, so one stray far cell could take gigabytes."""
    longest_text = most_cells = 0
    for part, xml in parts:
        if part.lower().endswith("sharedstrings.xml"):
            limits.check_size(name, len(xml), limits.XML_BYTES, "of text in a workbook")
            longest_text = max(map(len, xml.split(b"si>")))
        if b"sheetData" not in xml:
            continue
        most_cells = max(most_cells, xml.count(b"v>") // 2)
        width = height = 1
        if _FAR_CELL.search(xml):
            columns = set()
            for match in _CELL.finditer(xml):
                columns.add(match[1])
                height = max(height, int(match[2]))
            width = max(map(_column_number, columns), default=1)
        limits.check(name, max(most_cells, width * height), limits.SHEET_CELLS, "cells in a sheet")
    limits.check_size(name, longest_text * most_cells, _MAX_TEXT_BYTES, "of text in a sheet")


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number
