"""Units, as column names, cells and users spell them."""

import re
import unicodedata
from typing import NamedTuple

from optimizer.readers.options import Kind

IRRADIANCE = "W/m2"
ANY_CURRENCY = "currency"

_CODES = "usd eur gbp aud cad nzd chf dkk nok sek pln czk huf ron bgn jpy cny inr brl mxn zar uah"
# A dollar sign does not say whose dollar.
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    "€": "EUR",
    "euro": "EUR",
    "£": "GBP",
    "$": ANY_CURRENCY,
    "¥": ANY_CURRENCY,
    "kr": ANY_CURRENCY,
    ANY_CURRENCY: ANY_CURRENCY,
}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "ore", "øre", "öre"}
_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}


class Unit(NamedTuple):
    kind: Kind
    name: str  # of the result
    times: float = 1.0
    over: float = 1.0  # dividing, where multiplying by 0.001 would round
    energy: bool = False  # per interval, so still to be divided by its hours


def words(text: str) -> list[str]:
    """The lower-case words and currency signs of a name."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:200]))
    return re.findall(r"[^\W\d_]+|\d+|[$€£¥¢]", text.lower())


def parse_unit(text: str, kind: Kind | None = None) -> Unit | None:
    """The unit that the text states. The kind settles a bare MWh."""
    found = words(text)
    named = [_CURRENCIES[word] for word in found if word in _CURRENCIES]
    currency = min(named, default=None)  # a code sorts before ANY_CURRENCY
    size = next((m for word in found if (m := re.fullmatch(r"([kmg]?)w(hr?)?", word))), None)
    energy = bool(size and size[2])
    cents = (energy and not _HUNDREDTHS.isdisjoint(found)) or "¢" in found
    if currency or cents or (energy and kind == "price"):
        times = _PER_MEGA[size[1]] if size and energy else 1.0
        return Unit("price", f"{currency or ANY_CURRENCY}/MWh", times / (100 if cents else 1))
    if re.search(r"\bw (per )?m 2\b|\bwm 2\b", " ".join(found)):
        return Unit("pv", IRRADIANCE)
    if size and "m 2" not in " ".join(found):
        return Unit("pv", "MW", over=_PER_MEGA[size[1]], energy=energy)
    return None


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    filler = {"per", "us", "a", "au", "m", "2", *_CURRENCIES, *_HUNDREDTHS}
    rest = [word for word in words(text) if word not in filler]
    return parse_unit(text) is not None and all(re.fullmatch(r"[kmg]?w(hr?)?", w) for w in rest)


def states_size(text: str) -> bool:
    """Whether a unit says more than its currency."""
    return any(re.fullmatch(r"[kmg]?w(hr?)?", word) for word in words(text))
