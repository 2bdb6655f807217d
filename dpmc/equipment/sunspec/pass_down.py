"""Stores settings in an inverter, and reads them back.

What is in force already is not written again, since devices keep these in flash. A curve is
built in a spare slot and then swapped in, so that the inverter never runs half of one.
"""

import asyncio

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.equipment.link import Port, Rejected
from dpmc.equipment.sunspec.block import Block
from dpmc.equipment.sunspec.discovery import DeviceMap, read_model
from dpmc.equipment.sunspec.settings import MODELS, Entry, entries

ADOPT_POLLS = 25
ADOPT_POLL_S = 0.2
_GROUPS = ("Crv", "Ctl", "curve")


async def pass_down(port: Port, found: DeviceMap, settings: InverterSettings) -> dict[Feature, str]:
    """Returns the cause for each feature that the device would not take."""
    places = {model_id: (at, length + 2) for model_id, at, length in reversed(found.headers)}

    async def read(model_id: int) -> Block:
        if model_id not in places:
            raise ValueError(f"it has no model {model_id}")
        return Block(places[model_id][0], await read_model(port, *places[model_id]))

    refused = {}
    for feature in Feature:
        try:
            if feature in settings.switched_off:
                for model_id in (m for ids in MODELS[feature] for m in ids if m in places):
                    await _switch_off(port, await read(model_id))
                continue
            wanted = entries(settings, feature, places)
            blocks = [await read(entry.model_id) for entry in wanted]
            # Every write is worked out first, so that a curve that does not fit changes nothing.
            plans = [_writes(block, entry) for block, entry in zip(blocks, wanted, strict=True)]
            for block, entry, pieces in zip(blocks, wanted, plans, strict=True):
                if pieces:
                    await port.write_all(pieces, urgent=False)
                    await _confirm(port, block, entry)
        except (ValueError, Rejected) as error:
            refused[feature] = str(error)
    return refused


async def _switch_off(port: Port, block: Block) -> None:
    if (enable := _enable(block)) and block.get(enable):
        await port.write_all(block.pieces({enable: 0}), urgent=False)
        if Block(block.address, await port.read(block.address, len(block.words))).get(enable):
            raise ValueError("it stays enabled")


async def _confirm(port: Port, block: Block, entry: Entry) -> None:
    for _ in range(ADOPT_POLLS):
        block = Block(block.address, await port.read(block.address, len(block.words)))
        if _in_force(block, entry):
            return
        if (block.symbol("AdptCrvRslt") or block.symbol("AdptCtlRslt")) != "IN_PROGRESS":
            break
        await asyncio.sleep(ADOPT_POLL_S)
    raise ValueError(f"model {block.id} does not read back as written")


def _enable(block: Block) -> str:
    return next((name for name in ("Ena", "ModEna") if name in block.points), "")


def _slots(block: Block) -> tuple[str, dict[int, str]]:
    """The prefix of the points in force, and that of each numbered curve."""
    group = next((g for g in _GROUPS if f"{g}.1.ReadOnly" in block.points), "")
    if not group:
        return "", {}
    slots: dict[int, str] = {}
    while f"{group}.{len(slots) + 1}.ReadOnly" in block.points:
        slots[len(slots) + 1] = f"{group}.{len(slots) + 1}."
    active = int(block.get("ActCrv") or 0) if group == "curve" else 1
    return slots.get(active, "none."), slots


def _registers(block: Block, entry: Entry, prefix: str) -> dict[str, list[int]]:
    values = {prefix + name: value for name, value in entry.values.items()}
    values |= {prefix + n: value for n, value in entry.optional.items() if block.has(prefix + n)}
    most = block.get("NPt")
    for name, value in values.items():
        if name.endswith("ActPt") and most is not None and value > most:
            raise ValueError(f"model {block.id} holds at most {most:g} points")
    return {name: block.encode(name, value) for name, value in values.items()}


def _words(block: Block, name: str) -> list[int]:
    point = block.points[name]
    return block.words[point.offset : point.offset + point.size]


def _is_number(block: Block, name: str) -> bool:
    return block.points[name].type != "string" and block.has(name)


def _in_force(block: Block, entry: Entry) -> bool:
    active, _ = _slots(block)
    enable = _enable(block)
    if active == "none." or (enable and not block.get(enable)) or block.get("RvrtTms"):
        return False
    return all(_words(block, n) == words for n, words in _registers(block, entry, active).items())


def _writes(block: Block, entry: Entry) -> list[tuple[int, list[int]]]:
    if _in_force(block, entry):
        return []
    active, slots = _slots(block)
    prefix, then = "", {"RvrtTms": 0} if block.get("RvrtTms") else {}
    registers: dict[str, list[int]] = {}
    if slots:
        free = [n for n, slot in slots.items() if not block.get(slot + "ReadOnly")]
        spare = [n for n in free if slots[n] != active] or (free if block.id < 700 else [])
        if not spare:
            raise ValueError(f"model {block.id} has no curve that can be written")
        prefix = slots[spare[-1]]
        swap = next(n for n in ("AdptCrvReq", "AdptCtlReq", "ActCrv") if n in block.points)
        then[swap] = spare[-1]
        # The swap replaces the whole set, so whatever we do not give is carried over.
        for name, point in block.points.items():
            if name.startswith(active) and point.writable and _is_number(block, name):
                registers[prefix + name.removeprefix(active)] = _words(block, name)
    registers |= _registers(block, entry, prefix)
    if enable := _enable(block):
        then[enable] = 1
    pieces = [(block.address + block.points[n].offset, words) for n, words in registers.items()]
    return sorted(pieces) + block.pieces(then)
