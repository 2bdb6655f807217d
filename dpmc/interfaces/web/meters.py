"""Each device's reading beside its order, as `GET /api/meters` gives them."""

from dataclasses import dataclass

from dpmc.core.reports.snapshot import Snapshot
from dpmc.core.signals import Reading
from dpmc.interfaces.readings import rounded


@dataclass
class MeterRow:
    """As read, whether or not the controller believes it. An inverter's setpoint is its limit."""

    name: str
    power_w: float | None
    reactive_var: float | None
    voltage_v: float | None
    setpoint_w: float | None
    setpoint_var: float | None
    rating_w: float | None
    fault: str


@dataclass
class Meters:
    """One tick. `totals` are named pcc, pv and storage."""

    tick: int
    utc_s: float
    totals: list[MeterRow]
    devices: list[MeterRow]


def meters_of(snapshot: Snapshot) -> Meters:
    measured, sent = snapshot.measurements, snapshot.setpoints
    pv_order = () if snapshot.standby else (sent.pv_limit_w, sent.pv_var)
    ess_order = () if snapshot.standby else (sent.ess_w, sent.ess_var)
    totals = [
        _row("pcc", measured.pcc),
        _row("pv", measured.pv, *pv_order),
        _row("storage", measured.ess, *ess_order),
    ]
    devices = [
        _row(d.name, d.reading, d.setpoint_w, d.setpoint_var, d.rating_w, d.fault)
        for d in measured.devices
    ]
    return Meters(snapshot.ticks, snapshot.utc_s, totals, devices)


def _row(
    name: str,
    reading: Reading,
    setpoint_w: float | None = None,
    setpoint_var: float | None = None,
    rating_w: float | None = None,
    fault: str = "",
) -> MeterRow:
    return MeterRow(
        name=name,
        power_w=rounded(reading.power_w),
        reactive_var=rounded(reading.reactive_var),
        voltage_v=rounded(reading.voltage_v),
        setpoint_w=rounded(setpoint_w),
        setpoint_var=rounded(setpoint_var),
        rating_w=rating_w,
        fault=fault,
    )
