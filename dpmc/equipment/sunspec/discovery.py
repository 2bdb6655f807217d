"""Finds a device's SunSpec map and reads its models."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from dpmc.equipment.link import (
    DEVICE_BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    DeviceError,
    NoAnswer,
    Port,
    Rejected,
)
from dpmc.equipment.sunspec.block import END, MARKER, Block, layout

BASES = (40000, 0, 50000)
MAX_MODELS = 200
MIN_READ = 15
MAX_HOLES = 12  # in one model
_LASTING_CODES = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)  # any other exception may pass: try again


class MapChanged(DeviceError):
    """The registers are no longer where discovery found them."""


@dataclass(slots=True)
class DeviceMap:
    """The models of one unit, in the device's own order."""

    port: Port
    base: int
    headers: list[tuple[int, int, int]] = field(default_factory=list)  # ID, address, length
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    retries: list[int] = field(default_factory=list)  # addresses that may yet be readable

    def find(self, *model_ids: int) -> Block | None:
        """The first of these models that the device has."""
        for wanted in model_ids:
            for block in self.blocks:
                if block.id == wanted:
                    return block
        return None


def bases_for(given: int | None) -> list[int]:
    """Where to look for a map."""
    return list(BASES) if given is None else [given]


async def find_base(port: Port, bases: list[int], *, patient: bool = False) -> int:
    """Some devices keep silent about a wrong base. Unless `patient`, silence ends the attempt,
    and `bases` is left turned so that the next attempt starts with another."""
    silence: NoAnswer | None = None
    order = list(bases)
    for base in order:
        try:
            if await port.read(base, 2) == MARKER:
                return base
        except Rejected as error:
            if error.code == DEVICE_BUSY:
                raise
        except NoAnswer as error:
            if not silence and patient:
                order.append(base)  # it may only have ignored a new connection
            silence = error
        bases.append(bases.pop(0))
        if silence and not patient:
            break
    places = " or ".join(map(str, sorted(bases))).replace(" or ", ", ", max(0, len(bases) - 2))
    raise silence or DeviceError(f"has no SunSpec map at register {places}")


async def discover(
    port: Port, base: int, wanted: Container[int] | None = None, ignored: Sequence[str] = ()
) -> DeviceMap:
    """Walk the chain of models and read the wanted ones. Whatever cannot be read, all else is
    kept. `ignored` names points as `802.WChaRteMax`."""
    found = DeviceMap(port, base)
    address = base + 2
    for _ in range(MAX_MODELS):
        try:
            model_id, length = await port.read(address, 2)
        except DeviceError as error:
            if isinstance(error, NoAnswer):
                await port.read(base, 2)  # raises if the whole device has gone
            _note(found, f"the map ends at register {address} with no end marker", error, address)
            break
        if model_id in (END, 0):
            break
        found.headers.append((model_id, address, length))
        if wanted is None or model_id in wanted:
            try:
                found.blocks.append(block := await _read_block(port, address, model_id, length))
            except Rejected as error:
                _note(found, f"model {model_id} cannot be read: {error}", error, address + 2)
            else:
                if block.holes:
                    found.notes.append(f"model {model_id} refuses {', '.join(block.holes)}")
                for model, _, name in (point.partition(".") for point in ignored):
                    if int(model) == model_id:
                        block.leave_out(name)
        address += length + 2
    return found


def _note(found: DeviceMap, text: str, error: DeviceError, address: int) -> None:
    found.notes.append(text)
    if not (isinstance(error, Rejected) and error.code in _LASTING_CODES):
        found.retries.append(address)


async def _read_block(port: Port, address: int, model_id: int, length: int) -> Block:
    """A model that is refused whole is read in halves, down to the points that are refused."""
    try:
        return Block(address, await read_model(port, address, length + 2))
    except Rejected as error:
        points = [(n, p) for n, p in layout(model_id, length + 2).items() if p.offset >= 2]
        if not points or error.code not in _LASTING_CODES:
            raise
    words, pending = [model_id, length], [points]
    holes: list[str] = []
    while pending:
        part = pending.pop()
        (name, first), (_, last) = part[0], part[-1]
        try:
            words += await port.read(address + first.offset, last.offset + last.size - first.offset)
        except Rejected as error:
            if error.code not in _LASTING_CODES or len(holes) == MAX_HOLES:
                raise
            if len(part) > 1:
                pending += [part[len(part) // 2 :], part[: len(part) // 2]]
            else:
                words += first.missing
                holes.append(name)
    block = Block(address, words)
    block.holes = tuple(holes)
    return block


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


async def refresh(port: Port, block: Block, size: int = 0, *, sticky: bool = False) -> list[int]:
    """Read the first `size` registers again, values and scale factors together, and return them.

    With `sticky`, a point that has turned to "not implemented" for the night keeps its value.
    """
    size = size or len(block.words)
    words = await _read_round_holes(port, block, size)
    # A scale factor may change between two requests, so it must read the same twice.
    if (size > port.max_read or block.holes) and block.scales_differ(words, block.words):
        before, words = words, await _read_round_holes(port, block, size)
        if block.scales_differ(words, before):
            raise DeviceError("changes its scale factors faster than they can be read")
    if words[:2] != block.words[:2]:
        raise MapChanged("has changed its register map")
    kept = list(words)
    if sticky and words != block.words[:size]:
        for point in block.points.values():
            if point.offset < size and words[point.offset] == point.missing[0]:
                where = slice(point.offset, point.offset + point.size)
                if tuple(words[where]) == point.missing:
                    kept[where] = block.words[where]
    block.words[:size] = kept
    return words


async def _read_round_holes(port: Port, block: Block, size: int) -> list[int]:
    if not block.holes:
        return await port.read(block.address, size)
    words = block.words[:size]
    for offset, length in block.stretches(size):
        words[offset : offset + length] = await port.read(block.address + offset, length)
    return words
