"""Register tables: how to read and command Modbus equipment that is not SunSpec."""

import struct
import tomllib
from collections.abc import Sequence
from itertools import pairwise
from math import floor, isfinite
from pathlib import Path
from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from logical_nodes.errors import InputError
from logical_nodes.files import decode, read_bounded

MAX_TABLE_BYTES = 2**16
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

ReadName = Literal[
    "power_w",
    "reactive_var",
    "voltage_v",
    "frequency_hz",
    "available_w",
    "soc_pct",
    "charge_max_w",
    "discharge_max_w",
    "fault",
]
WriteName = Literal[
    "power_w",
    "power_pct",
    "fallback_w",
    "fallback_pct",
    "reversion_s",
    "reactive_var",
    "enable",
    "run",
]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Register(_Strict):
    """One quantity: the number in the registers, times `scale`."""

    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    scale: float = Field(1, ge=-1e9, le=1e9)
    table: Literal["holding", "input"] = "holding"
    low_word_first: bool = False
    missing: int | None = None  # the number that means "no reading"
    on: int = 1  # what `enable` and `run` are set to
    off: int = 0

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if abs(self.scale) < 1e-9:
            raise ValueError("scale must not be 0")
        if self.address + self.size > 65536:
            raise ValueError("it runs past register 65535")
        return self

    @property
    def size(self) -> int:
        """In registers."""
        return struct.calcsize(">" + _FORMATS[self.type]) // 2

    @property
    def step(self) -> float:
        """The smallest change that it can hold; 0 for a float."""
        return 0.0 if self.type.startswith("float") else abs(self.scale)

    def decode(self, words: Sequence[int]) -> float | None:
        """The quantity, or None if the device has none."""
        data = struct.pack(f">{self.size}H", *self._ordered(words))
        (number,) = struct.unpack(">" + _FORMATS[self.type], data)
        return None if number == self.missing or not isfinite(number) else number * self.scale

    def encode(self, value: float, *, down: bool = False) -> list[int]:
        """The registers for a value; `down` never rounds it up. ValueError if it does not fit."""
        try:
            if self.step and down:
                value = floor(value / self.step + 1e-6) * self.step
            number = value / self.scale
            data = struct.pack(">" + _FORMATS[self.type], round(number) if self.step else number)
        except (struct.error, OverflowError):
            raise ValueError(f"the value does not fit register {self.address}") from None
        return self._ordered(struct.unpack(f">{self.size}H", data))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_word_first else words)


class RegisterTable(_Strict):
    """One type of device. Power is positive toward the grid once it is scaled."""

    version: Literal[1]
    read: dict[ReadName, Register]
    write: dict[WriteName, Register] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, register in self.write.items():
            if register.table == "input":
                raise ValueError(f"write.{name}: an input register cannot be written")
        for stem in ("power", "fallback"):
            if {f"{stem}_w", f"{stem}_pct"} <= self.write.keys():
                raise ValueError(f"write: give {stem}_w or {stem}_pct, not both")
        ordered = sorted(self.write.items(), key=lambda item: item[1].address)
        for (first, low), (second, high) in pairwise(ordered):
            if low.address + low.size > high.address:
                raise ValueError(f"write.{first} and write.{second} overlap")
        return self

    @property
    def power(self) -> Register | None:
        """The register that takes an inverter's limit or a battery's setpoint."""
        return self.write.get("power_w") or self.write.get("power_pct")


def load_register_table(path: Path, role: str) -> RegisterTable:
    """The checked table, which must have all that an inverter, battery or meter needs."""
    try:
        table = RegisterTable.model_validate(_toml(path))
    except ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        parts = [str(part)[:40] for part in fault["loc"]]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if parts[-1:] == ["[key]"]:
            names = get_args(ReadName if parts[0] == "read" else WriteName)
            parts, cause = parts[:-1], f"unknown name; use one of {', '.join(names)}"
        cause = {"extra_forbidden": "unknown key", "missing": "missing"}.get(fault["type"], cause)
        raise InputError(": ".join(filter(None, (str(path), ".".join(parts), cause)))) from None
    if cause := _lacks(table, role):
        raise InputError(f"{path}: {cause}")
    return table


def _lacks(table: RegisterTable, role: str) -> str:
    if "power_w" not in table.read:
        return "read.power_w: missing"
    if role == "meter":
        return "write: a meter takes no commands" if table.write else ""
    if table.power is None:
        return "write.power_w or write.power_pct: missing"
    if role == "battery" and "soc_pct" not in table.read:
        return "read.soc_pct: missing"
    if role == "battery" and table.power.type.startswith("uint"):
        return "write: a battery's power needs a signed type, or it could not charge"
    return ""


def _toml(path: Path) -> dict[str, object]:
    # Only comments can hold anything but ASCII, so a legacy code page changes no meaning.
    text = decode(read_bounded(path, MAX_TABLE_BYTES, "register table"), "replace")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {str(error)[:120]}") from None
