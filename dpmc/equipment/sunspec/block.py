"""One SunSpec model as registers, laid out by the definitions that pysunspec2 ships."""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from math import floor, isfinite
from typing import Any

MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
COUNTS = ("NPt", "NCrv", "NCrvSet", "NCtl")
MAX_SCALE = 10
_STEPS = {power & 0xFFFF: 10.0**power for power in range(-MAX_SCALE, MAX_SCALE + 1)}  # by register


@dataclass(frozen=True, slots=True)
class Point:
    """A point in a repeated group is named by its path, counting from 1: `Crv.2.Pt.1.V`."""

    offset: int  # from the model's ID register
    size: int
    type: str
    scale: str | int | None  # the name of its scale factor, or a fixed one
    writable: bool
    symbols: Mapping[int, str]
    missing: tuple[int, ...]  # the registers that mean "not implemented"


@cache
def definition(model_id: int) -> dict[str, Any] | None:
    """The published model, or None for a vendor's own."""
    file = files("sunspec2") / "models" / "json" / f"model_{model_id}.json"
    return json.loads(file.read_bytes())["group"] if file.is_file() else None


@lru_cache(maxsize=512)
def layout(model_id: int, size: int, counts: tuple[tuple[str, int], ...] = ()) -> dict[str, Point]:
    """The points that fit in `size` registers. Like devices share the one result."""
    points: dict[str, Point] = {}

    def place(group: dict[str, Any], prefix: str, offset: int) -> int:
        for point in group.get("points", ()):
            kind, width = point["type"], point["size"]
            if offset + width <= size:
                points[prefix + point["name"]] = Point(
                    offset,
                    width,
                    kind,
                    point.get("sf"),
                    point.get("access") == "RW",
                    {symbol["value"]: symbol["name"] for symbol in point.get("symbols", ())},
                    _missing(kind, width),
                )
            offset += width
        for child in group.get("groups", ()):
            name, repeats = prefix + child["name"], child.get("count")
            if repeats is None:
                offset = place(child, f"{name}.", offset)
                continue
            # A count of 0 means as many as the model's length leaves room for.
            most = dict(counts).get(repeats, 0) if isinstance(repeats, str) else repeats or size
            for index in range(1, min(most, size) + 1):
                if offset >= size:
                    break
                offset = place(child, f"{name}.{index}.", offset)
        return offset

    place(definition(model_id) or {}, "", 0)
    return points


def _missing(kind: str, size: int) -> tuple[int, ...]:
    if kind.startswith(("int", "sunssf", "pad")):
        return (0x8000, *[0] * (size - 1))
    if kind.startswith("float"):
        return (0x7FC0 if size == 2 else 0x7FF8, *[0] * (size - 1))
    return (0 if kind.startswith(("acc", "string", "ip")) else 0xFFFF,) * size


class Block:
    """A model's registers, from its ID on. Any point that it lacks reads as None."""

    __slots__ = ("address", "holes", "id", "points", "words")

    def __init__(self, address: int, words: Sequence[int]) -> None:
        self.address = address
        self.words = list(words)
        self.id = words[0]
        self.holes: tuple[str, ...] = ()  # the points that are never read
        self.points = layout(self.id, len(words))
        if counts := tuple((n, int(self.get(n) or 0)) for n in COUNTS if n in self.points):
            self.points = layout(self.id, len(words), counts)

    def raw(self, name: str) -> float | None:
        """The number in a point, unscaled."""
        point = self.points.get(name)
        return None if point is None else self._raw(point)

    def _raw(self, point: Point) -> float | None:
        if point.size == 1 and point.type != "bitfield16":  # most are, so they get a short way
            word, marker = self.words[point.offset], point.missing[0]
            if word == marker:
                return None
            return word - 0x10000 if marker == 0x8000 < word else word
        words = self.words[point.offset : point.offset + point.size]
        if tuple(words) == point.missing:
            return None
        if point.type.startswith("bitfield") and words[0] >= 0x8000:
            return None  # its top bit says so, whatever the others are
        if point.type == "float32":
            value: float = struct.unpack(">f", struct.pack(">2H", *words))[0]
            return value if isfinite(value) else None
        number = 0
        for word in words:
            number = number << 16 | word
        signed = point.missing[0] == 0x8000 and words[0] >= 0x8000
        return number - (1 << 16 * point.size) if signed else number

    def step(self, name: str) -> float | None:
        """What one count of a point is worth now."""
        point = self.points.get(name)
        return None if point is None else self._step(point)

    def _step(self, point: Point) -> float | None:
        if isinstance(scale := point.scale, str):
            factor = self.points.get(scale)
            return None if factor is None else _STEPS.get(self.words[factor.offset])
        return _STEPS.get(scale & 0xFFFF) if scale else 1.0

    def get(self, name: str) -> float | None:
        """A point's value in its own unit."""
        point = self.points.get(name)
        if point is None or (number := self._raw(point)) is None:
            return None
        if (step := self._step(point)) is None:
            return None
        return number * step if step >= 1 else number / round(1 / step)

    def first(self, *names: str) -> float | None:
        """The first of these points that has a value."""
        for name in names:
            if name in self.points and (value := self.get(name)) is not None:
                return value
        return None

    def has(self, name: str) -> bool:
        """Whether the device implements the point."""
        return self.get(name) is not None

    def symbol(self, name: str) -> str:
        """An enumeration's name, or nothing."""
        number = self.raw(name)
        return "" if number is None else self.points[name].symbols.get(int(number), "")

    def flags(self, name: str) -> list[str]:
        """The names of a bit field's set bits."""
        bits = int(self.raw(name) or 0)
        symbols = self.points[name].symbols if bits else {}
        return [symbol for bit, symbol in symbols.items() if bits >> bit & 1]

    def text(self, name: str) -> str:
        """A string point, made safe to print."""
        point = self.points.get(name)
        words = self.words[point.offset : point.offset + point.size] if point else []
        data = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0]
        text = data.decode("utf-8", "replace").strip()
        return "".join(letter if letter.isprintable() else "?" for letter in text)

    def encode(self, name: str, value: float, *, down: bool = False) -> list[int]:
        """The registers for a value; `down` never rounds it up. ValueError if it does not fit."""
        point = self.points.get(name)
        if point is None or (step := self._step(point)) is None:
            raise ValueError(f"model {self.id} gives no scale for {name}")
        if point.type == "float32":
            return list(struct.unpack(">2H", struct.pack(">f", value)))
        bits = 16 * point.size
        number = floor(value / step + (1e-6 if down else 0.5))
        signed = point.missing[0] == 0x8000
        if not (abs(number) < 1 << bits - 1 if signed else 0 <= number < (1 << bits) - 1):
            raise ValueError(f"the value does not fit {name} of model {self.id}")
        if bits == 16:
            return [number & 0xFFFF]
        return [number >> shift & 0xFFFF for shift in range(bits - 16, -1, -16)]

    def pieces(self, values: Mapping[str, float]) -> list[tuple[int, list[int]]]:
        """(address, registers) for each value, in the order given."""
        return [
            (self.address + self.points[name].offset if name in self.points else 0, words)
            for name, value in values.items()
            for words in [self.encode(name, value)]
        ]

    def store(self, name: str, words: Sequence[int]) -> None:
        """Replace a point's registers in this copy."""
        point = self.points[name]
        self.words[point.offset : point.offset + point.size] = words

    def scales_differ(self, one: Sequence[int], other: Sequence[int]) -> bool:
        """Whether two readings of it differ in a scale factor that the first covers."""
        offsets = (point.offset for point in self.points.values() if point.type == "sunssf")
        return any(one[offset] != other[offset] for offset in offsets if offset < len(one))

    def leave_out(self, name: str) -> None:
        """From now on, read round a point and take it as not implemented."""
        if name in self.points and self.points[name].offset >= 2:
            self.holes += (name,)
            self.store(name, self.points[name].missing)

    def stretches(self, size: int) -> list[tuple[int, int]]:
        """The offset and length of each piece of the first `size` registers that can be read."""
        found, start = [], 0
        for point in sorted((self.points[name] for name in self.holes), key=lambda p: p.offset):
            found.append((start, min(point.offset, size) - start))
            start = point.offset + point.size
        return [piece for piece in (*found, (start, size - start)) if piece[1] > 0]

    def span(self, names: Sequence[str]) -> int:
        """How many registers from the ID on hold these points and their scale factors."""
        points = [self.points[name] for name in names if name in self.points]
        scales = [point.scale for point in points if isinstance(point.scale, str)]
        points += [self.points[name] for name in scales if name in self.points]
        return max((point.offset + point.size for point in points), default=2)
