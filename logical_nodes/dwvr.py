"""DWVR, watt-var. With a curve of power factors it is watt-power-factor."""

from dataclasses import dataclass
from typing import ClassVar

from logical_nodes.conditions import Conditions
from logical_nodes.curves import VARS_OR_FACTOR, CurveType, CurveUse, XUnit, curve_number
from logical_nodes.reactive import ReactivePowerMode, curve_var
from logical_nodes.shaping import meter, reading


@dataclass(slots=True, kw_only=True)
class DWVR(ReactivePowerMode):
    """Positive x is of the export limit and negative of the charge rating, at every meter."""

    curve_uses: ClassVar[dict[str, CurveUse]] = {
        "WVArCrvRef": CurveUse(CurveType.WATT_VAR, (XUnit.PCT_WATTS, XUnit.WATTS), VARS_OR_FACTOR)
    }

    meter_id: int = meter("Meter of the active power")
    curve: int = curve_number("WVArCrvRef", "Watt-var or watt-power-factor curve", extension=True)
    reference_w: float | None = reading("WRef", "Measured active power", "W")

    def wanted_var(self, now: Conditions) -> float:
        if now.blind:
            self.reference_w = None
            return 0.0
        self.reference_w = power_w = (now.pcc_w, now.pv_w, now.ess_w)[self.meter_id]
        rating_w = now.plant.export_limit_w if power_w > 0 else now.plant.charge_w
        return curve_var(self.curves["WVArCrvRef"], 100 * power_w / rating_w, now)
