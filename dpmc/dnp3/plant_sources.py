"""Points that sum up the plant, which no single logical node holds."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from dpmc.core.commands import EVERYTHING
from dpmc.core.dispatch import CONNECTION, IDLE, RAMP, RESERVE, STORAGE
from dpmc.core.settings import AUTHORITY_NODE, node_name
from dpmc.core.snapshot import Snapshot
from dpmc.dnp3.sources import Change, Source, View, linear, remembered
from logical_nodes.declare import DataObject
from logical_nodes.nameplate import Nameplate

IDLE_SHARE = 0.002  # of a rating: less than this is meter noise
FREEZE_EVERY = remembered("freeze.every", 5, 0)
FREEZE_UNIT = remembered("freeze.unit", 3, 0, 6)
FREEZE_UNITS_S = (0, 0.001, 1, 60, 3600, 86_400, 604_800)

# Functions that trade or follow, as against those that limit or protect.
DISPATCH_NODES = ("DWGC1", "DTCD1", "DWFL1", "DWFL2", "DWFL3")

# A mode's code is the index of the output that enables it in our table. Codes never change.
BINDING_CODES = {
    IDLE: 0,
    "DWMX1": 17,
    "DWGC1": 18,
    "DTCD1": 19,
    "DWFL2": 21,
    STORAGE: 100,
    CONNECTION: 101,
    RESERVE: 102,
    RAMP: 103,
    "DWMX2": 104,
    "DWGC3": 105,
}
OTHER_BINDING = 255


def direct_writes(snapshot: Snapshot) -> list[str]:
    """The references that a release of everything gives back."""
    return [ref for ref in snapshot.overrides if node_name(ref) != AUTHORITY_NODE]


def dispatch_commands(snapshot: Snapshot, catalog: Mapping[str, DataObject]) -> list[str]:
    """The direct writes that tell the plant what to produce, so neither limits nor tuning."""
    return [
        ref
        for ref in snapshot.overrides
        if node_name(ref) in DISPATCH_NODES and catalog[ref].command
    ]


def plant_sources(plant: Nameplate, catalog: Mapping[str, DataObject]) -> dict[str, Source]:
    """By reference."""
    idle_w = IDLE_SHARE * plant.span_w

    def release_all(change: Change, on: float) -> None:
        if on:
            change.release.append(EVERYTHING)

    def release_dispatch(change: Change, on: float) -> None:
        if on:
            change.release += dispatch_commands(change.view.snapshot, catalog)

    def own(read: Callable[[View], float], unit: str = "", binary: bool = False) -> Source:
        return Source(read, unit=unit, binary=binary, ticked=False)

    sources = {
        "plant.released": Source(lambda v: not direct_writes(v.snapshot), release_all, binary=True),
        "plant.dispatch_released": Source(
            lambda v: not dispatch_commands(v.snapshot, catalog), release_dispatch, binary=True
        ),
        "plant.direct_writes": Source(lambda v: len(direct_writes(v.snapshot))),
        "plant.alarms": Source(lambda v: len(v.snapshot.alarms)),
        "plant.binding": Source(lambda v: BINDING_CODES.get(v.snapshot.binding, OTHER_BINDING)),
        "plant.pv_curtailed": Source(lambda v: v.snapshot.pv_curtailed, binary=True),
        "plant.level_missed": _alarmed("missed:"),
        "plant.target_missed": _alarmed("deviation"),
        "plant.communication_fault": Source(_communication_fault, binary=True),
        "plant.available_w": _derived(
            lambda pv_w, ess_w, limit_w: min(pv_w + ess_w, limit_w),
            *("DGEN1.AvlW", "DSTO1.AvlDschW", "DPCC1.AreaEpsWMax"),
            unit="W",
        ),
        "plant.stored_wh": _derived(
            lambda pct, wh: pct / 100 * wh, "DSTO1.UseSocPct", "DSTO1.UseWh", unit="Wh"
        ),
        "plant.generating": _derived(lambda w: w > idle_w, "MMXU0.TotW"),
        "plant.charging": _derived(lambda w: w < -idle_w, "MMXU2.TotW"),
        "plant.idle": _derived(
            lambda pcc_w, ess_w: pcc_w <= idle_w and ess_w >= -idle_w, "MMXU0.TotW", "MMXU2.TotW"
        ),
        "plant.stalled": own(lambda v: v.health.stalled, binary=True),
        "clock.source": own(lambda v: v.health.clock_source),
        "clock.synchronised": own(lambda v: v.health.clock_synchronised, binary=True),
        "clock.offset_ms": own(lambda v: v.health.clock_offset_ms, "ms"),
        "freeze.every": FREEZE_EVERY,
        "freeze.unit": FREEZE_UNIT,
    }
    for name, ref, steps in (("w", "TotW", 1), ("var", "TotVAr", 1), ("pf", "TotPF", 100)):
        for side, sign in (("high", 1), ("low", -1)):
            limit = linear(remembered(f"pcc.{name}_{side}", None), 1 / steps)
            sources[f"pcc.{name}_{side}"] = limit
            sources[f"pcc.{name}_too_{side}"] = _beyond(f"MMXU0.{ref}", limit, sign)
    return sources


def _alarmed(prefix: str) -> Source:
    return Source(lambda v: any(key.startswith(prefix) for key in v.snapshot.alarms), binary=True)


def _communication_fault(view: View) -> bool:
    snapshot = view.snapshot
    return (
        view.health.master_silent
        or None in (snapshot.pcc_w, snapshot.pv_w, snapshot.ess_w)
        or not all(device.online for device in snapshot.measurements.devices)
    )


def _derived(formula: Callable[..., float], *refs: str, unit: str = "") -> Source:
    """Lost when any of its inputs is. With no unit it is a flag."""

    def read(view: View) -> float | None:
        values = [view.snapshot.values[ref] for ref in refs]
        return None if None in values else formula(*values)

    return Source(read, measured=True, unit=unit, binary=not unit)


def _beyond(ref: str, limit: Source, sign: int) -> Source:
    def read(view: View) -> float | None:
        threshold, value = limit.read(view), view.snapshot.number(ref)
        if threshold is None:
            return False
        return None if value is None else sign * (value - threshold) > 0

    return replace(limit, read=read, write=None, measured=True, binary=True)
