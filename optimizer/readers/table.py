"""Rows of text: the one shape that CSV, workbooks, XML and JSON are all brought to."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from logical_nodes.errors import InputError

Row = list[str]


class NotASeriesError(InputError):
    """Some other kind of file. In a folder or a workbook it is passed over with a warning."""


@dataclass
class Table:
    name: str
    rows: Iterator[tuple[int, Row]]  # numbered, and read only once, so a large file streams
    place: str = "line"
    delimiter: str | None = None
    unfinished_line: int | None = None  # the last line, if nothing ends it
    ends_in_quotes: bool = False
    guessed_encoding: bool = False
    facts: dict[str, str] = field(default_factory=dict)  # what the file says outside its rows


@dataclass
class Header:
    """A row that may be the header, with its surroundings."""

    table: Table
    names: Row
    above: list[Row]
    below: list[Row]

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def find(self, *keys: str) -> int | None:
        """The column of the first key that is present."""
        for wanted in keys:
            if wanted in self.keys:
                if self.keys.count(wanted) > 1:
                    name = self.names[self.keys.index(wanted)]
                    raise InputError(f"{self.table.name}: two columns are named {quote(name)}")
                return self.keys.index(wanted)
        return None

    def starting(self, *prefixes: str) -> int | None:
        """The column of the first prefix that begins a name, as a unit often follows it."""
        return self.find(*(k for prefix in prefixes for k in self.keys if k.startswith(prefix)))

    def sample(self, column: int) -> list[str]:
        """The column's first values."""
        return [text for row in self.below if column < len(row) and (text := row[column].strip())]


def key(text: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def quote(text: str) -> str:
    """Text from a file, safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def printable(text: str) -> str:
    """A name from a file, without characters that would act on a terminal."""
    return "".join(filter(str.isprintable, unicodedata.normalize("NFC", text[:200]))).strip()


def listing(names: list[str], limit: int = 40) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(printable(name[:60]) for name in names[:limit]) + more
