"""The SunSpec models of a simulated device as it leaves the factory."""

from collections.abc import Mapping
from functools import cache
from math import ceil, log10

from dpmc.equipment.sunspec.block import MARKER, Block, layout
from dpmc.simulator.modbus.plant import SimulatedDevice

VENDOR_MODEL = 64999
CURVES, POINTS = 3, 8

_GRID_MODELS = {
    "1xx": (126, 128, 129, 130, 132, 134, 135, 136, 139, 140, 145),
    "7xx": (705, 706, 707, 708, 709, 710, 711, 128, 145),
}
_SCALES = {"V_SF": -1, "Hz_SF": -2, "Tms_SF": -2, "Db_SF": -3, "K_SF": -4}
_COUNTS = {"NPt": POINTS, "NCrv": CURVES, "NCrvSet": CURVES, "NCtl": CURVES}


def scale_for(largest: float) -> int:
    """The finest scale factor with which a 16-bit point holds this."""
    return max(-4, ceil(log10(max(abs(largest), 1e-4) / 32000)))


def put(block: Block, values: Mapping[str, float]) -> None:
    """Set the points that the model has, in order: a scale factor goes before its values."""
    points, words = block.points, block.words
    for name, value in values.items():
        if (point := points.get(name)) is not None:
            words[point.offset : point.offset + point.size] = block.encode(name, value)


def build(device: SimulatedDevice, family: str, *, bms: bool = False) -> tuple[int, list[Block]]:
    """The base address, and the models that follow the marker there."""
    config, faults = device.config, device.faults
    ids: list[int]
    if config.role == "meter":
        ids = [213 if family == "float" else 203]
    elif family == "7xx":
        ids = [701, 702, 703, 704, *([713] if device.battery else []), *_GRID_MODELS["7xx"]]
    else:
        ids = [113 if family == "float" else 103, 120, 121, 122, 123]
        ids += [*([124] if device.battery else []), *_GRID_MODELS["1xx"]]
    ids += [715] if device.battery and "watchdog" in faults else []
    ids += [802] if device.battery else []
    if config.bms is not None:
        ids = [802] if bms else [model_id for model_id in ids if model_id not in (713, 802)]
    ids += [122] if config.reports_available and 122 not in ids else []
    if "shuffled" in faults:
        ids.reverse()
    if "scan-exceptions" in faults:
        ids.insert(0, VENDOR_MODEL)
    base = 0 if "base-0" in faults else 50000 if "base-50000" in faults else 40000
    base = base if config.sunspec_base is None else config.sunspec_base
    blocks, address = [], base + len(MARKER)
    for model_id in (1, *ids):
        words = _blank(model_id)
        if model_id == 1 and "short-common" in faults:
            words = (1, 65, *words[2:-1])
        block = Block(address, words)
        _rate(block, device, family)
        blocks.append(block)
        address += len(words)
    return base, blocks


@cache
def _blank(model_id: int) -> tuple[int, ...]:
    """Controls and settings are implemented and zero. The rest waits to be filled in."""
    if model_id == VENDOR_MODEL:
        return (model_id, 4, 0, 0, 0, 0)
    points = layout(model_id, 1000, tuple(_COUNTS.items()))
    kept = [p for name, p in points.items() if not _beyond_last_curve(name)]
    size = max(point.offset + point.size for point in kept)
    counts = {name: count for name, count in _COUNTS.items() if name in points}
    words = [0] * size
    settable = model_id in (123, 124, 703, 704) or any(model_id in m for m in _GRID_MODELS.values())
    for name, point in points.items():
        if point.offset < size and not (settable and point.type != "pad"):
            words[point.offset : point.offset + point.size] = point.missing
        if name in counts:
            words[point.offset] = counts[name]
    words[:2] = model_id, size - 2
    block = Block(0, words)
    if settable:
        put(block, {n: _SCALES.get(n, -2) for n, p in block.points.items() if p.type == "sunssf"})
        put(block, {"Crv.1.ReadOnly": 1, "Ctl.1.ReadOnly": 1, "AdptCrvRslt": 1, "AdptCtlRslt": 1})
    return tuple(block.words)


def _beyond_last_curve(name: str) -> bool:
    return name.startswith("curve.") and int(name.split(".")[1]) > CURVES


def _rate(block: Block, device: SimulatedDevice, family: str) -> None:
    config, ratings = device.config, device.ratings
    most_w, var, va = (
        max(ratings.power_w, ratings.charge_w),
        ratings.inject_var,
        ratings.apparent_va,
    )
    values: dict[str, float] = {}
    if block.id == 1:
        texts = {"Mn": "dpmc", "Md": f"Simulated {config.role}", "Opt": family, "SN": config.name}
        for name, text in texts.items():
            data = text.encode()[:32].ljust(2 * block.points[name].size, b"\0")
            block.store(name, [data[i] << 8 | data[i + 1] for i in range(0, len(data), 2)])
        values = {"DA": config.unit_id}
    elif block.id in (120, 121, 702):
        values = {name: scale_for(va) for name in block.points if name.endswith("_SF")}
        values |= dict.fromkeys(("WRtg", "WMax", "WMaxRtg"), most_w)
        values |= dict.fromkeys(("VARtg", "VAMax", "VAMaxRtg"), va)
        values |= dict.fromkeys(("VArRtgQ1", "VArMaxQ1", "VarMaxInjRtg", "VarMaxAbsRtg"), var)
        values |= dict.fromkeys(("VArRtgQ4", "VArMaxQ4"), -var)
        values["DERTyp"] = 82 if device.battery else 4
        if device.battery:
            values |= dict.fromkeys(("MaxChaRte", "WChaRteMaxRtg"), ratings.charge_w)
            values |= dict.fromkeys(("MaxDisChaRte", "WDisChaRteMaxRtg"), ratings.power_w)
            values |= {"WHRtg_SF": scale_for(ratings.energy_wh), "WHRtg": ratings.energy_wh}
    elif block.id in (123, 703, 704):
        values = {"WMaxLimPct_SF": 0 if "coarse-limit" in device.faults else -2}
        values |= {"WSet_SF": 0, "VarSet_SF": 0, "WMaxLimPct": 100, "Conn": 1, "ES": 1}
    elif block.id == 124:
        values = {"WChaMax_SF": scale_for(most_w), "WChaMax": most_w, "OutWRte": 100, "InWRte": 100}
    elif block.id in (713, 802):
        values = dict.fromkeys(("WH_SF", "WHRtg_SF"), scale_for(ratings.energy_wh))
        values |= dict.fromkeys(("Pct_SF", "SoC_SF", "SoH_SF"), -2)
        values |= {"WChaDisChaMax_SF": scale_for(most_w), "WHRtg": ratings.energy_wh, "SoH": 100}
        values |= {"WChaRteMax": ratings.charge_w, "WDisChaRteMax": ratings.power_w, "LocRemCtl": 0}
    if "watchdog" in device.faults and block.id in (715, 802):
        values |= dict.fromkeys(("LocRemCtl", "ControllerHb", "CtrlHb", "AlarmReset", "AlmRst"), 0)
        values |= {"OpCtl": 1, "SetOp": 1}
    put(block, values)
    if "percent-only" in device.faults and block.id == 704:
        for name in ("WSet", "WSetRvrt"):
            block.store(name, block.points[name].missing)
    if config.own_timeout_s and block.id in (123, 124, 704):
        for name, point in block.points.items():
            if "Rvrt" in name and "." not in name:
                block.store(name, point.missing)
