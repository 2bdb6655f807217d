"""One number in a Modbus device: where it is, and how to read and write it."""

import struct
from collections.abc import Sequence
from math import floor, isfinite
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Space = Literal["holding", "input", "coil", "discrete"]  # Modbus's four tables
BITS = ("coil", "discrete")
MAX_VALUES = 64

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_NUMBERS = {name: struct.Struct(f">{code}") for name, code in _FORMATS.items()}
_SIZES = {name: number.size // 2 for name, number in _NUMBERS.items()}
_WORDS = {name: struct.Struct(f">{size}H") for name, size in _SIZES.items()}


class Strict(BaseModel):
    """A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Register(Strict):
    """A quantity is the number times `scale`. A flag is the number's `mask` among `values`."""

    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    scale: float = Field(1, ge=-1e9, le=1e9)
    scale_factor: int | None = Field(None, ge=0, le=65535)  # the address of a power of ten
    table: Space = "holding"
    low_word_first: bool = False
    missing: int | None = None  # the number that means "no reading"
    mask: int | None = Field(None, ge=1)
    values: list[int] = Field([], max_length=MAX_VALUES)
    bms: bool = False  # it is at the device's bms_address
    unit_id: int | None = Field(None, ge=0, le=255)  # if not the device's own
    on: int = 1  # what `enable` and `run` are set to
    off: int = 0

    @model_validator(mode="before")
    @classmethod
    def _a_bit_needs_no_type(cls, keys: Any) -> Any:
        bit = isinstance(keys, dict) and keys.get("table") in BITS
        return {"type": "uint16", **keys} if bit else keys

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if abs(self.scale) < 1e-9:
            raise ValueError("scale must not be 0")
        if self.address + self.size > 65536:
            raise ValueError("it runs past register 65535")
        if self.table in BITS and (self.size > 1 or self.scale_factor is not None):
            raise ValueError(f"a {self.table} is one bit")
        if self.mask is not None and (not self.step or self.mask >> 16 * self.size):
            raise ValueError(f"mask does not fit {self.type}")
        return self

    @property
    def size(self) -> int:
        """In registers."""
        return _SIZES[self.type]

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + _SIZES[self.type])

    @property
    def step(self) -> float:
        """The smallest change that it can hold; 0 for a float."""
        return 0.0 if self.type.startswith("float") else abs(self.scale)

    def _number(self, words: Sequence[int]) -> tuple[float, int] | None:
        """As its type reads it, and as bare bits: manuals print numbers either way."""
        kind, missing = self.type, self.missing
        data = _WORDS[kind].pack(*(words[::-1] if self.low_word_first else words))
        (number,), bits = _NUMBERS[kind].unpack(data), int.from_bytes(data)
        if missing is not None and missing in (number, bits, int.from_bytes(data, signed=True)):
            return None
        return (number, bits) if isfinite(number) else None

    def decode(self, words: Sequence[int]) -> float | None:
        """The quantity, or None if the device has none."""
        if (found := self._number(words)) is None:
            return None
        return (found[0] if self.mask is None else found[1] & self.mask) * self.scale

    def flag(self, words: Sequence[int]) -> bool | None:
        """Whether it is one of `values`, or else anything but 0; None if the device has none."""
        if (found := self._number(words)) is None:
            return None
        spellings = set(found) if self.mask is None else {found[1] & self.mask}
        return not spellings.isdisjoint(self.values) if self.values else 0 not in spellings

    def encode(self, value: float, *, down: bool = False) -> list[int]:
        """The registers for a value; `down` never rounds it up. ValueError if it does not fit."""
        kind, step = self.type, self.step
        try:
            if step and down:
                value = floor(value / step + 1e-6) * step
            number = value / self.scale
            data = _NUMBERS[kind].pack(round(number) if step else number)
            if self.table in BITS and round(number) > 1:
                raise OverflowError
        except (struct.error, OverflowError):
            raise ValueError(f"the value does not fit register {self.address}") from None
        words = list(_WORDS[kind].unpack(data))
        return words[::-1] if self.low_word_first else words
