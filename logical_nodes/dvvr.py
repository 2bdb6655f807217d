"""DVVR, volt-var."""

from dataclasses import dataclass, field
from math import exp
from typing import ClassVar

from logical_nodes.conditions import Conditions
from logical_nodes.curves import VARS, VOLTAGES, CurveType, CurveUse, curve_number
from logical_nodes.declare import output, setting
from logical_nodes.features import Feature
from logical_nodes.mode import Needs
from logical_nodes.reactive import ReactivePowerMode, curve_var
from logical_nodes.request import clip
from logical_nodes.shaping import MILLISECONDS, meter, reading

CENTRES_PCT = (95, 105)


@dataclass(slots=True, kw_only=True)
class DVVR(ReactivePowerMode):
    """If the voltage is lost, the vars go to zero over the response time."""

    needs: ClassVar[Needs] = Needs.VARS | Needs.VOLTAGE
    feature: ClassVar[Feature | None] = Feature.VOLT_VAR
    curve_uses: ClassVar[dict[str, CurveUse]] = {
        "VVArCrvRef": CurveUse(CurveType.VOLT_VAR, VOLTAGES, VARS)
    }

    meter_id: int = meter("Meter of the voltage")
    curve: int = curve_number("VVArCrvRef", "Volt-var curve", extension=True)
    centre_pct: float = setting(
        "VRefPct",
        "ASG",
        100.0,
        "The voltage that stands at 100 % on the curve",
        unit="%",
        within=CENTRES_PCT,
        command=True,
    )
    drifts: bool = setting("VRefAdjEna", "SPG", False, "That voltage follows the measured one")
    drift_tau_ms: int = setting(
        "VRefTmms", "ING", 300_000, "With this time constant", unit="ms", within=MILLISECONDS
    )
    voltage_v: float | None = reading("VIn", "Measured voltage", "V")
    centre_v: float | None = output("VRefEsp", "MV", "The curve's centre in force", unit="V")

    _slow_pct: float | None = field(default=None, init=False)
    remembers = ("_slow_pct",)

    def start(self) -> None:
        ReactivePowerMode.start(self)
        self._slow_pct = None

    def wanted_var(self, now: Conditions) -> float:
        self.voltage_v = now.grid.voltage_v[self.meter_id]
        if (pct := now.grid.voltage_pct[self.meter_id]) is None:
            return 0.0
        left = exp(-now.dt_s * 1000 / self.drift_tau_ms) if self.drift_tau_ms else 0.0
        self._slow_pct = pct if self._slow_pct is None else pct + (self._slow_pct - pct) * left
        centre_pct = clip(self._slow_pct, *CENTRES_PCT) if self.drifts else self.centre_pct
        self.centre_v = centre_pct / 100 * now.grid.reference_v
        return curve_var(self.curves["VVArCrvRef"], pct - centre_pct + 100, now)
