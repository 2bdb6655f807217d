"""The plant now, as `GET /api/status` gives it."""

from dataclasses import dataclass
from typing import Literal

from dpmc.core.commands.settings import node_name
from dpmc.core.events import Event, Kind, Severity
from dpmc.core.reports.snapshot import Snapshot
from dpmc.core.signals import DeviceState, DeviceStatus
from dpmc.interfaces.readings import rounded
from dpmc.interfaces.web.actions import ActionRow, action_rows
from dpmc.interfaces.web.outages import OutageRow, outage_rows
from dpmc.interfaces.web.replies import IsoTime, Value, mw
from dpmc.interfaces.web.why import StackRow, stack_rows, summary, title_of, vars_summary
from dpmc.planning.days import local_iso
from dpmc.runtime.station import Connection, ControllerRole, Station
from optimizer.readers import Series


@dataclass
class EventRow:
    """A line of the log. For a standing alarm, the line that raised it."""

    time: IsoTime
    kind: Kind
    severity: Severity
    source: str
    text: str


@dataclass
class DeviceRow:
    """A piece of equipment. `fault` is empty when nothing is wrong."""

    name: str
    role: str
    online: bool
    fault: str
    power_mw: float | None
    setpoint_mw: float | None
    soc_pct: float | None
    state: DeviceState
    rating_mw: float | None


@dataclass
class LinkRow:
    """An interface to another system, with its standing alarm and its latest event.

    `address` is where it listens, or whom it calls. `peers` are connected now.
    """

    id: str
    name: str
    state: Connection
    address: str
    peers: list[str]
    alarm: EventRow | None
    latest: EventRow | None


@dataclass
class OverrideRow:
    """A direct write, which outranks every schedule until it lapses or is released."""

    ref: str
    value: Value
    source: str
    written: IsoTime
    lapses: IsoTime | None


@dataclass
class AwardRow:
    """Ancillary services in one direction. Null is unknown."""

    direction: Literal["up", "down"]
    awarded_mw: float | None
    available_mw: float | None


@dataclass
class Status:
    """Positive power is export or discharge. Null is unknown, or not set."""

    time: IsoTime
    healthy: bool
    role: ControllerRole
    simulated: bool
    pv_mw: float | None
    ess_mw: float | None
    pcc_mw: float | None
    soc_pct: float | None
    pv_available_mw: float | None
    pv_curtailed: bool
    target_mw: float | None
    soc_target_pct: float | None
    soc_target_due: IsoTime | None
    price: float | None
    price_unit: str | None
    summary: str
    binding: str
    binding_title: str
    set_by: str
    bound_by: str
    setpoint_mw: float | None
    stack: list[StackRow]
    stopped: bool | None
    local: bool
    lockout: bool
    alarms: list[EventRow]
    devices: list[DeviceRow]
    links: list[LinkRow]
    overrides: list[OverrideRow]
    actions: list[ActionRow]
    outages: list[OutageRow]
    pv_limit_mw: float | None
    pcc_mvar: float | None
    pcc_kv: float | None
    awards: list[AwardRow]
    vars_summary: str


def event_row(station: Station, event: Event) -> EventRow:
    time = local_iso(event.utc_s, station.site.zone)
    return EventRow(time, event.kind, event.severity, event.source, event.text)


def status_of(
    station: Station, snapshot: Snapshot, prices: Series | None, links: list[LinkRow]
) -> Status:
    zone, values, number = station.site.zone, snapshot.values, snapshot.number
    usable_pct, due_s = number("DTCD1.SocUseTgtPct"), number("DTCD1.DateTgt") or 0.0
    aiming = values["DTCD1.ModEna"] and due_s > snapshot.utc_s
    alarms = sorted(snapshot.alarms.values(), key=lambda a: (a.severity != "alarm", -a.utc_s))
    volts = None if snapshot.pcc_w is None else snapshot.measurements.pcc.voltage_v
    lapses = {node: local_iso(due_s, zone) for node, due_s in snapshot.timeouts_s.items()}
    sent = None if snapshot.standby else snapshot.setpoints
    return Status(
        time=local_iso(snapshot.utc_s, zone),
        healthy=station.stats.healthy and "tick" not in snapshot.alarms,
        role=station.role,
        simulated=station.site.simulator is not None,
        pv_mw=mw(snapshot.pv_w),
        ess_mw=mw(snapshot.ess_w),
        pcc_mw=mw(snapshot.pcc_w),
        soc_pct=rounded(snapshot.soc_pct),
        pv_available_mw=mw(number("DGEN1.AvlW")),
        pv_curtailed=snapshot.pv_curtailed,
        target_mw=mw(number("DWFL2.FolWTgt")) if values["DWFL2.ModEna"] else None,
        soc_target_pct=rounded(station.site.nameplate.soc_pct(usable_pct or 0)) if aiming else None,
        soc_target_due=local_iso(due_s, zone) if aiming else None,
        price=mean_price(prices, int(snapshot.utc_s), 1),
        price_unit=prices.unit if prices else None,
        summary=summary(station, snapshot),
        binding=snapshot.binding,
        binding_title=title_of(station, snapshot.binding),
        set_by=snapshot.outcome.set_by,
        bound_by=snapshot.outcome.bound_by,
        setpoint_mw=mw(sent.ess_w) if sent else None,
        stack=stack_rows(station, snapshot),
        stopped=not (sent.connect and sent.energize) if sent else None,
        local=bool(values["LLN0.LocSta"]),
        lockout=bool(values["LLN0.CmdBlk"]),
        alarms=[event_row(station, alarm) for alarm in alarms],
        devices=[_device_row(device) for device in snapshot.measurements.devices],
        links=links,
        overrides=[
            OverrideRow(
                ref, o.value, o.source, local_iso(o.written_s, zone), lapses.get(node_name(ref))
            )
            for ref, o in snapshot.overrides.items()
        ],
        actions=action_rows(station, snapshot),
        outages=outage_rows(station, snapshot),
        pv_limit_mw=mw(sent.pv_limit_w) if sent else None,
        pcc_mvar=mw(number("MMXU0.TotVAr")),
        pcc_kv=rounded(volts / 1000) if volts is not None else None,
        awards=_award_rows(snapshot),
        vars_summary=vars_summary(station, snapshot),
    )


def mean_price(prices: Series | None, start_s: float, length_s: int) -> float | None:
    """None unless the prices cover the whole stretch."""
    if prices is None or not prices.covers(start_s, start_s + length_s):
        return None
    return rounded(float(prices.periods(start_s, length_s, 1)[0][0]), 4)


def _award_rows(snapshot: Snapshot) -> list[AwardRow]:
    number = snapshot.number
    rows = [
        AwardRow("up", mw(number("DAWD1.AwdUpW")), mw(number("DAWD1.AvlUpW"))),
        AwardRow("down", mw(number("DAWD1.AwdDnW")), mw(number("DAWD1.AvlDnW"))),
    ]
    return [row for row in rows if row.awarded_mw and snapshot.values["DAWD1.ModEna"]]


def _device_row(device: DeviceStatus) -> DeviceRow:
    return DeviceRow(
        name=device.name,
        role=device.role,
        online=device.online,
        fault=device.fault,
        power_mw=mw(device.reading.power_w),
        setpoint_mw=mw(device.setpoint_w),
        soc_pct=rounded(device.soc_pct),
        state=device.state,
        rating_mw=mw(device.rating_w),
    )
