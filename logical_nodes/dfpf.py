"""DFPF, fixed power factor."""

from dataclasses import dataclass

from logical_nodes.conditions import Conditions
from logical_nodes.declare import output, setting
from logical_nodes.reactive import ReactivePowerMode, factor_var


@dataclass(slots=True, kw_only=True)
class DFPF(ReactivePowerMode):
    """One power factor at the PCC for exporting, and one for importing."""

    generating: float = setting(
        "PFGnTgtSpt", "APC", 1.0, "Power factor while exporting", within=(0, 1), command=True
    )
    generating_absorbs: bool = setting(
        "PFGnExtQud", "SPC", False, "Absorb vars while exporting", command=True
    )
    charging: float = setting(
        "PFLodTgtSpt", "APC", 1.0, "Power factor while importing", within=(0, 1), command=True
    )
    charging_absorbs: bool = setting(
        "PFLodExtQud", "SPC", False, "Absorb vars while importing", command=True
    )
    requested_var: float | None = output(
        "ReqVAr", "MV", "Reactive power asked for", unit="var", extension=True
    )

    def wanted_var(self, now: Conditions) -> float:
        factor, absorbs = self.generating, self.generating_absorbs
        if now.pcc_w < 0:
            factor, absorbs = self.charging, self.charging_absorbs
        return factor_var(abs(factor), now.pcc_w) * (-1 if absorbs else 1)
