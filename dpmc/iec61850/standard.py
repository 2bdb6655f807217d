"""What IEC 61850-7-4 and 7-420 demand of a node beyond what our nodes declare.

An object listed here is served only where the node has none of that name. One with no value is
something that the controller does not know, and it reads as invalid or not set.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from dpmc.core.snapshot import Snapshot
from dpmc.iec61850.points import Enumeration, Group, Point
from logical_nodes.conditions import PCC_METER, STORAGE_METER
from logical_nodes.declare import Value

ON, OFF = 1, 5
OK, WARNING, ALARM = 1, 2, 3
RUNNING, NOT_KNOWN = 6, 98

BEHAVIOUR = Enumeration("BehaviourModeKind", ((ON, "on"), (OFF, "off")))
HEALTH = Enumeration("HealthKind", ((OK, "Ok"), (WARNING, "Warning"), (ALARM, "Alarm")))
_UNKNOWN = (NOT_KNOWN, "Not applicable or not known")

# The standard's enumerations, by the name of the object. Any other is named by its numbers.
ENUMERATIONS = {
    "PhsConnTyp": Enumeration("PhaseKind", (_UNKNOWN,)),
    "DERTyp": Enumeration("DERUnitKind", ((3, "PV"), _UNKNOWN)),
    "DEROpSt": Enumeration("DERStateKind", ((RUNNING, "running"), _UNKNOWN)),
    "GnOpSt": Enumeration("DERGeneratorStateKind", (_UNKNOWN,)),
    "VArSptRef": Enumeration(
        "ReactivePowerRefParamKind",
        (
            (1, "Reactive power in percent of WMax"),
            (2, "Reactive power in percent of VArMax"),
            (3, "Reactive power in percent of VArAvl"),
            _UNKNOWN,
        ),
    ),
}

# Objects of which a node may have several, so that even a single one carries a number.
NUMBERED = {"DPMC": ("ReqW", "ReqWMin", "ReqWMax", "WTopFct", "ReqVAr", "VArTopFct")}

_RIDE_THROUGH = ("DHVT", "DLVT", "DHFT", "DLFT")
_STORAGE_FUNCTIONS = ("DAGC", "DTCD", "DWFL", "DWGC")
_POWER_FUNCTIONS = (
    *_STORAGE_FUNCTIONS,
    *("DHFW", "DLFW", "DVWC", "DWMN", "DWMX", "DFPF", "DVVR", "DVAR", "DWVR", "DRGS"),
)
_FUNCTIONS = (*_POWER_FUNCTIONS, *_RIDE_THROUGH, "DCTE")
CLASSES = (
    *("LLN0", "LPHD", "MMXU", "MMTR", "FSCC", "FSCH", "DPMC", "DPCC", "DGEN", "DSTO"),
    *_FUNCTIONS,
)


def mandatory(node: str, declared: set[str], device: str) -> list[Point]:
    """The mandatory objects that a node lacks, other than its name plate and behaviour."""
    return [
        replace(point, node=node, enumeration=point.enumeration or ENUMERATIONS.get(point.name))
        for point in _demanded(node, declared, device)
        if point.name not in declared
    ]


def _demanded(node: str, declared: set[str], device: str) -> Iterator[Point]:
    ln_class = node[:4]
    if ln_class == "LLN0":
        yield Point("", "Mod", "ENC", "The controller is on", value=ON, enumeration=BEHAVIOUR)
        yield health("", "Health")
    if ln_class in _FUNCTIONS:
        meter = STORAGE_METER if ln_class in _STORAGE_FUNCTIONS else PCC_METER
        yield _fixed("InEcpRef", "ORG", "Where the function acts", f"{device}/MMXU{meter}")
    if ln_class in _POWER_FUNCTIONS:
        has_rates = "RpuMax" in declared
        yield _fixed("RmpRteUse", "SPG", "Ramp rates apply, not time constants", has_rates)
    if ln_class in _STORAGE_FUNCTIONS and "WSpt" not in declared:
        doc = "Storage power asked for, as a share of its rating"
        yield _live("WSptPct", "APC", doc, lambda now: _storage_pct(now, f"{node}.ReqW"), "%")
    if ln_class in ("DPMC", "DGEN", "DSTO"):
        yield _fixed("OutEcpRef", "ORG", "The grid connection", f"{device}/DPCC1")
    if ln_class in ("DGEN", "DSTO"):
        yield from _unit(ln_class)
    if ln_class == "DPMC":
        yield _fixed("DERRef", "ORG", "The unit that takes the result", f"{device}/DSTO1")
    if ln_class == "DPCC":
        yield _fixed("ElcRefId", "VSG", "Name of this point", "PCC")
        yield _fixed("AreaEpsEcpId", "VSG", "The utility's name for this point; not known")
        yield _fixed("VRef", "ASG", "Reference voltage; not known", unit="V")
        yield _fixed("RefFrm", "SPG", "Generator frame: positive power is export", True)


def _unit(ln_class: str) -> Iterator[Point]:
    is_pv = ln_class == "DGEN"

    def state(now: Snapshot) -> Value:
        return None if (now.pv_w if is_pv else now.ess_w) is None else RUNNING

    yield _fixed("PhsConnTyp", "ENG", "Phase connection; not known", NOT_KNOWN)
    yield _fixed("DERTyp", "ENG", "Kind of unit", 3 if is_pv else NOT_KNOWN)
    yield _live("DEROpSt", "ENS", "Running while its power is measured", state)
    if is_pv:
        yield _fixed("WRmp", "ASG", "Default ramp rate; left to the inverters")
        yield _fixed("VMax", "ASG", "Highest voltage; left to the inverters", unit="V")
        yield _fixed("VMaxRtg", "ASG", "Voltage rating; not known", unit="V")
        yield _fixed("GnOpSt", "ENS", "Generator state; not known")
        yield _fixed("OpTmsRs", "INS", "Running time; not counted", unit="s")
    else:
        doc = "Energy at 100 % SoC"
        yield _live("EffWh", "MV", doc, lambda now: now.values["DSTO1.WhRtg"], "Wh")
        yield _fixed("EqSto", "ORG", "The battery's own node; none is served")


def behaviour(node: str, enable_ref: str = "") -> Point:
    """A function is off while it is disabled. Any other node is always on."""
    point = Point(node, "Beh", "ENS", value=ON, enumeration=BEHAVIOUR)
    if enable_ref:
        return replace(point, read=lambda now: ON if now.values[enable_ref] else OFF)
    return point


def health(node: str, name: str) -> Point:
    """The worst of the controller's standing alarms."""

    def read(now: Snapshot) -> Value:
        return ALARM if now.values["LLN0.GrAlm"] else WARNING if now.values["LLN0.GrWrn"] else OK

    doc = "The worst standing alarm"
    return Point(node, name, "ENS", doc, read=read, enumeration=HEALTH, group=Group.STATUS)


def _fixed(name: str, cdc: str, doc: str, value: Value = None, unit: str = "") -> Point:
    return Point("", name, cdc, doc, unit, value=value)


def _live(
    name: str, cdc: str, doc: str, read: Callable[[Snapshot], Value], unit: str = ""
) -> Point:
    return Point("", name, cdc, doc, unit, read=read)


def _storage_pct(now: Snapshot, ref: str) -> float | None:
    power_w = now.number(ref)
    if power_w is None:
        return None
    rating_w = now.number("DSTO1.DschWMaxRtg" if power_w > 0 else "DSTO1.ChaWMaxRtg")
    return 100 * power_w / rating_w if rating_w else None
