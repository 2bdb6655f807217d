"""DVWD, dynamic volt-watt: extra power against a change of voltage."""

from dataclasses import dataclass, field
from typing import ClassVar

from logical_nodes.conditions import Conditions
from logical_nodes.declare import setting
from logical_nodes.mode import ActivePowerMode, Needs
from logical_nodes.request import Grade, Request
from logical_nodes.shaping import MovingAverage, beyond, meter, reading


@dataclass(slots=True, kw_only=True)
class DVWD(ActivePowerMode):
    """Adds the gradient times the voltage's distance from its moving average, less the deadband."""

    needs: ClassVar[Needs] = Needs.VOLTAGE

    meter_id: int = meter("Meter of the voltage")
    gradient: float = setting(
        "DynVWGra",
        "ASG",
        -2.0,
        "% of the export limit per % of voltage; negative opposes the change",
        within=(-100, 100),
        extension=True,
    )
    filter_s: int = setting(
        "FilTms", "ING", 60, "Span of the average", unit="s", within=(1, 3600), extension=True
    )
    band_low_pct: float = setting(
        "DbVWLo",
        "ASG",
        0.0,
        "Deadband below the average; its sign is ignored",
        unit="%",
        within=(-100, 100),
        extension=True,
    )
    band_high_pct: float = setting(
        "DbVWHi", "ASG", 0.0, "Deadband above it", unit="%", within=(0, 100), extension=True
    )
    voltage_v: float | None = reading("VIn", "Measured voltage", "V")
    average_v: float | None = reading("VAv", "Its moving average", "V")
    delta_v: float | None = reading("DelV", "Voltage less the average", "V")

    _average: MovingAverage = field(default_factory=MovingAverage, init=False)
    remembers = ("_average",)

    def start(self) -> None:
        self._average = MovingAverage()

    def request(self, now: Conditions) -> Request | None:
        plant = now.plant
        self.voltage_v = volts = now.grid.voltage_v[self.meter_id]
        if volts is None:
            self.start()  # an average from before the gap would read as a step
            self.average_v = self.delta_v = None
            return None
        self.average_v = self._average.add(volts, now.dt_s, self.filter_s)
        self.delta_v = volts - self.average_v
        base_v = (now.grid.reference_v, plant.pv_nominal_v, plant.storage_nominal_v)[self.meter_id]
        delta_pct = beyond(100 * self.delta_v / base_v, -abs(self.band_low_pct), self.band_high_pct)
        shift_w = self.gradient * delta_pct / 100 * plant.export_limit_w
        return Request(self.name, self.priority, shift_w=shift_w, grade=Grade.EMERGENCY)
