"""DRMP, the inverters' own ramp rates, which act between the controller's ticks."""

from dataclasses import dataclass
from typing import ClassVar

from logical_nodes.declare import setting
from logical_nodes.features import Feature
from logical_nodes.mode import Mode


def _rate(name: str, doc: str) -> float | None:
    doc = f"{doc}; the inverter's own if unset"
    rate: float | None = setting(
        name, "ASG", None, doc, unit="%/s", within=(0.01, 1000), extension=True
    )
    return rate


@dataclass(slots=True, kw_only=True)
class DRMP(Mode):
    """Rates are of each inverter's rating."""

    feature: ClassVar[Feature | None] = Feature.RAMP_RATES

    up_pct_s: float | None = _rate("RpuMax", "Normal rise")
    down_pct_s: float | None = _rate("RpdMax", "Normal fall")
    emergency_up_pct_s: float | None = _rate("EmgRpuMax", "Rise in an emergency")
    emergency_down_pct_s: float | None = _rate("EmgRpdMax", "Fall in an emergency")
    connect_up_pct_s: float | None = _rate("ConnRpuMax", "Rise on connecting")
    connect_down_pct_s: float | None = _rate("ConnRpdMax", "Fall on disconnecting")
