"""Ways to spoil a file. Most keep its syntax, or few cases would get past the first check."""

import gzip
import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable
from random import Random

MAX_CASE_BYTES = 2**20
NUMBERS = (
    *b"0 -0 -1 1 2 13 24 25 31 60 61 96 0.5 1e-320 1e-9 1e12 1e18 1e308 -1e308 1e999 nan".split(),
    *b"inf -inf 0000 0001 1677 1969 2262 9999 65535 65536 2147483648 9223372036854775808".split(),
    *(b"", b"1_0", b"0x10", b"1,5", b"9" * 400, b"9" * 5000, "²".encode(), "٣".encode()),
)
STAMPS = (
    *b"0001-01-01T00:00:00+14:00 9999-12-31T23:59:59-12:00 0001-01-01 9999-12-31".split(),
    *b"0001-01-01T00:00:00 9999-12-31T23:59:59 2024-02-29T24:00:00 1970-01-01T00:00:00Z".split(),
    *b"2023-03-12T02:30:00 2023-11-05T01:30:00 2023-06-10T12:00:00.000001+23:59 23:59:60".split(),
)
VALUES = (
    *NUMBERS,
    *STAMPS,
    *(b'"%s"' % text for text in (*STAMPS, b"", b" ", b".", b"\\u0000", b"\\ud800", b"x" * 5000)),
    *b'null true false [] {} [[]] [{}] [0] [[0,0],[0,0]] {"a":1} {a=1} [[1,2,3]] ["a",1]'.split(),
    *(b"[" * 2000 + b"]" * 2000, b"{a=" * 2000 + b"1" + b"}" * 2000),
)
MARKS = (*(bytes([mark]) for mark in b"\0\t\r\n \"',;:=#<>&[]{}().-+%\\\xff"), b"\xef\xbb\xbf")
ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig", "cp1252")

_NUMBER = re.compile(rb"\d+(?:\.\d+)?")
_WORD = re.compile(rb"[A-Za-z_][\w.]*")
_VALUE = re.compile(rb'"[^"\n]*"(?!:)|(?<=[,;>])[^,;<>\n]*|(?<== )[^\n,}#]+')
_STAMP = re.compile(rb"\d{4}-\d\d-\d\d(?:[T ][\d:.]+(?:Z|[+-]\d\d:\d\d)?)?")
_NAMED = re.compile(rb"(?m)^\w+(?= =)")


def mutate(data: bytes, dice: Random) -> bytes:
    """One to four changes. In an archive or a workbook, most are made to a file inside."""
    if dice.random() < 0.85 and (members := unpacked(data)):
        inner = [name for name in members if re.search("sheet|Strings|styles|book", name)]
        name = dice.choice(inner if inner and dice.random() < 0.8 else list(members))
        if dice.random() < 0.05:
            del members[name]
        else:
            members[name] = mutate(members[name], dice)
        return packed(members)
    for _ in range(dice.choice((1, 1, 1, 2, 2, 4))):
        data = dice.choice(_CHANGES)(data, dice)[:MAX_CASE_BYTES]
    return _resaved(data, dice) if dice.random() < 0.05 else data


def unpacked(data: bytes, most_bytes: int = MAX_CASE_BYTES) -> dict[str, bytes]:
    """The files in a zip archive; none if it is not one, or is damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return {name: archive.open(name).read(most_bytes) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, OSError, EOFError):
        return {}


def packed(members: dict[str, bytes]) -> bytes:
    """With no time stamps, so that a seed always gives the same bytes."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)
    return out.getvalue()


def _resaved(data: bytes, dice: Random) -> bytes:
    match dice.randrange(4):
        case 0:
            return gzip.compress(data, 1, mtime=0)
        case 1:
            return packed({"a.csv": data, "b.csv": mutate(data, dice)})
    return data.decode(errors="replace").encode(dice.choice(ENCODINGS), "replace")


def _place(data: bytes, dice: Random) -> int:
    """Headers decide the most, so the start of a file is favoured."""
    return int(len(data) * dice.random() ** dice.choice((1, 1, 4)))


def _replacing(
    pattern: re.Pattern[bytes], choices: tuple[bytes, ...] = ()
) -> Callable[[bytes, Random], bytes]:
    """Swap a match for one of the choices, or for another match: once, or wherever it occurs."""

    def change(data: bytes, dice: Random) -> bytes:
        old, other = (pattern.search(data, _place(data, dice)) for _ in range(2))
        if not (old and other):
            return data
        new = dice.choice(choices) if choices else other[0]
        if old[0] and len(new) < 100 and dice.random() < 0.25:
            return data.replace(old[0], new)
        return data[: old.start()] + new + data[old.end() :]

    return change


def _bytes(data: bytes, dice: Random) -> bytes:
    at = _place(data, dice)
    new = dice.choice((b"", dice.randbytes(dice.choice((1, 1, 4))), dice.choice(MARKS)))
    return data[:at] + new * dice.choice((1, 1, 1, 2, 30_000)) + data[at + dice.randrange(5) :]


def _lines(data: bytes, dice: Random) -> bytes:
    lines = data.splitlines(keepends=True)
    at = data.count(b"\n", 0, _place(data, dice))
    end = at + dice.choice((1, 1, 2, 24, len(lines)))
    span = lines[at:end]
    lines[at:end] = dice.choice(([], span * 2, span[::-1], span[::2], [*span, *lines[:1]]))
    return b"".join(lines)


def _cut(data: bytes, dice: Random) -> bytes:
    return data[: _place(data, dice)]


def _json_node(data: bytes, dice: Random) -> bytes:
    """Put a value of any type in place of a whole object or list, which no text edit does."""
    try:
        node = root = [json.loads(data)]
        key = 0
        while isinstance(child := node[key], dict | list) and child and dice.random() < 0.85:
            keys = list(child) if isinstance(child, dict) else range(len(child))
            node, key = child, dice.choice(keys)
        node[key] = "@@"
        return json.dumps(root[0], indent=1).encode().replace(b'"@@"', dice.choice(VALUES))
    except (ValueError, RecursionError):
        return _replacing(_VALUE, VALUES)(data, dice)


_CHANGES = (
    *[_replacing(_NUMBER, NUMBERS), _json_node] * 3,
    *(_replacing(_VALUE, VALUES), _replacing(_STAMP, STAMPS)),
    *(_replacing(pattern) for pattern in (_NUMBER, _WORD, _VALUE, _NAMED)),
    *(_bytes, _bytes, _lines, _lines, _cut),
)
