"""Numbers as spreadsheets and people write them. A blank is NaN, never zero."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from logical_nodes.errors import InputError
from optimizer.readers.spans import Floats
from optimizer.readers.table import key, quote
from optimizer.readers.units import is_unit

Where = Callable[[int], str]  # from a row's index to its file and line

MAX_MAGNITUDE = 1e12
_BLANKS = {"", "na", "nan", "ne", "null", "none", "nil", "missing", "nodata"}
_DASHES = str.maketrans("\u2212\u2012\u2013\u2014\u2019", "----'")
_PLAIN = re.compile(r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_DRESSED = re.compile(r"(\D*?)([.,]?\d(?:[\d.,' ]*\d)?)([eE][-+]?\d+)?(\D*(?:m\^?2)?)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or about one?


def parse_numbers(
    cells: Sequence[str], where: Where, *, decimal: str | None, delimiter: str | None, flag: str
) -> tuple[Floats, dict[str, int]]:
    """The values, and each unit written beside one, with the first row that has it."""
    units: dict[str, int] = {}
    texts = list(cells)
    dressed = [row for row, text in enumerate(texts) if not _PLAIN.fullmatch(text)]
    for row in dressed:
        texts[row], unit = _undress(texts[row], row, where)
        if unit:
            units.setdefault(unit, row)
    if decimal or delimiter == ";" or any(texts[row] != "nan" for row in dressed):
        stated = decimal is not None
        decimal = decimal or _decimal_mark(texts, delimiter, where, flag)
        for row, text in enumerate(texts):
            mark = decimal if stated or _EITHER.fullmatch(text) else _own_mark(text) or decimal
            texts[row] = _ungroup(text, mark)
            if not texts[row]:
                raise InputError(f"{where(row)}: {quote(cells[row])} is not a number")
    values = np.array(list(map(float, texts)), dtype=np.float64)
    if (huge := np.abs(values) > MAX_MAGNITUDE).any():
        row = int(huge.argmax())
        raise InputError(f"{where(row)}: {quote(cells[row])} is too large to be a price or power")
    return values + 0.0, units  # no negative zero


def _undress(cell: str, row: int, where: Where) -> tuple[str, str]:
    """Sign and digits, and the unit that stood beside them."""
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip().lstrip("'")
    match = _DRESSED.fullmatch(text)
    if not match or (text.startswith("#") and text.endswith("!")):
        if key(text) in _BLANKS or text.startswith("#"):  # or a spreadsheet's error
            return "nan", ""
    else:
        dress = f"{match[1]} {match[4]}"
        bracketed = "(" in match[1] and ")" in match[4]
        signs = dress.count("-") + bracketed
        unit = re.sub(r"[-+()]" if bracketed else r"[-+]", "", dress).strip()
        if signs <= 1 and not re.search(r"[<>~%()?]", unit) and (not unit or is_unit(unit)):
            return "-" * signs + match[2] + (match[3] or ""), unit
    raise InputError(f"{where(row)}: {quote(cell)} is not a number")


def _own_mark(text: str) -> str | None:
    """The decimal mark that one number proves by itself."""
    last = max(text.rfind("."), text.rfind(","))
    if last < 0 or _EITHER.fullmatch(text):
        return None
    return text[last] if text.count(text[last]) == 1 else ".,"[text[last] == "."]


def _decimal_mark(texts: list[str], delimiter: str | None, where: Where, flag: str) -> str:
    marks = {mark for text in texts if (mark := _own_mark(text))}
    if len(marks) == 1:
        return marks.pop()
    doubtful = [row for row, text in enumerate(texts) if _EITHER.fullmatch(text)]
    if not doubtful:
        return "."
    used = {texts[row][-4] for row in doubtful}
    if not marks and used == {"."} and delimiter != ";":
        return "."
    # Beside 850, 1.234 could well be 1234.
    hundreds = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    if not marks and len(used) == 1 and delimiter == ";" and not hundreds:
        return used.pop()
    raise InputError(
        f"{where(doubtful[0])}: cannot tell whether {quote(texts[doubtful[0]])} has a decimal "
        f"mark or a thousands separator; pass {flag} . or {flag} ,"
    )


def _ungroup(text: str, decimal: str) -> str:
    """The number as Python reads it, or nothing if its separators are misplaced."""
    if text == "nan" or (decimal == "." and _PLAIN.fullmatch(text)):
        return text
    whole, _, fraction = text.partition(decimal)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:[.,' ]\d{3})+", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    text = f"{whole if whole.strip('-') else whole + '0'}.{fraction}".removesuffix(".")
    return text if _PLAIN.fullmatch(text) else ""
