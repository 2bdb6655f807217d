"""Finds a device's SunSpec map and reads its models."""

from collections.abc import Container
from dataclasses import dataclass, field

from dpmc.equipment.link import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    DeviceError,
    NoAnswer,
    Port,
    Rejected,
)
from dpmc.equipment.sunspec.block import END, MARKER, Block

BASES = (40000, 0, 50000)
MAX_MODELS = 200
MIN_READ = 15
_LASTING_CODES = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)  # any other exception may pass: try again


class MapChanged(DeviceError):
    """The registers are no longer where discovery found them."""


@dataclass(slots=True)
class DeviceMap:
    """The models of one unit, in the device's own order."""

    base: int
    headers: list[tuple[int, int, int]] = field(default_factory=list)  # ID, address, length
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def find(self, *model_ids: int) -> Block | None:
        """The first of these models that the device has."""
        return next((b for wanted in model_ids for b in self.blocks if b.id == wanted), None)


async def find_base(port: Port, bases: list[int], *, patient: bool = False) -> int:
    """Some devices keep silent about a wrong base. Unless `patient`, silence ends the attempt,
    and `bases` is left turned so that the next attempt starts with another."""
    silence: NoAnswer | None = None
    for base in list(bases):
        try:
            if await port.read(base, 2) == MARKER:
                return base
        except Rejected:
            pass
        except NoAnswer as error:
            silence = error
        bases.append(bases.pop(0))
        if silence and not patient:
            break
    raise silence or DeviceError("has no SunSpec map at register 0, 40000 or 50000")


async def discover(port: Port, base: int, wanted: Container[int] | None = None) -> DeviceMap:
    """Walk the chain of models and read the wanted ones. One that is refused is stepped over."""
    found = DeviceMap(base)
    address = base + 2
    for _ in range(MAX_MODELS):
        try:
            model_id, length = await port.read(address, 2)
        except Rejected as error:
            if error.code not in _LASTING_CODES:
                raise
            found.notes.append(f"the map ends at register {address} with no end marker")
            break
        if model_id in (END, 0):
            break
        found.headers.append((model_id, address, length))
        if wanted is None or model_id in wanted:
            try:
                found.blocks.append(Block(address, await read_model(port, address, length + 2)))
            except Rejected as error:
                if error.code not in _LASTING_CODES:
                    raise
                found.notes.append(f"model {model_id} cannot be read: {error}")
        address += length + 2
    return found


async def read_model(port: Port, address: int, size: int) -> list[int]:
    """Learns on the way whether the device takes only short requests."""
    usual = port.max_read
    while True:
        try:
            return await port.read(address, size)
        except Rejected as error:
            shorter = min(size, port.max_read) // 2
            if shorter < MIN_READ or error.code not in _LASTING_CODES:
                port.max_read = usual
                raise
            port.max_read = shorter


async def refresh(port: Port, block: Block, size: int = 0, *, sticky: bool = False) -> None:
    """Read the first `size` registers again, values and scale factors together.

    With `sticky`, a point that has turned to "not implemented" for the night keeps its value.
    """
    size = size or len(block.words)
    words = await port.read(block.address, size)
    if size > port.max_read:
        # A scale factor may change between two requests, so it must read the same twice.
        scales = [p.offset for p in block.points.values() if p.type == "sunssf" and p.offset < size]
        if any(words[offset] != block.words[offset] for offset in scales):
            before, words = words, await port.read(block.address, size)
            if any(words[offset] != before[offset] for offset in scales):
                raise DeviceError("changes its scale factors faster than they can be read")
    if words[:2] != block.words[:2]:
        raise MapChanged("has changed its register map")
    if sticky and words != block.words[:size]:
        for point in block.points.values():
            where = slice(point.offset, point.offset + point.size)
            if tuple(words[where]) == point.missing:
                words[where] = block.words[where]
    block.words[:size] = words
