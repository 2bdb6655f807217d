"""DWMX, limit active power: a ceiling on generation, and one on charging."""

from dataclasses import dataclass
from typing import ClassVar

from logical_nodes.conditions import PCC_METER, PV_METER, STORAGE_METER, Conditions
from logical_nodes.declare import output, setting
from logical_nodes.mode import PERCENT, ActivePowerMode
from logical_nodes.request import Grade, Request


@dataclass(slots=True, kw_only=True)
class DWMX(ActivePowerMode):
    """A ceiling at the PCC is met by the battery first and by curtailing PV second."""

    is_limit: ClassVar[bool] = True

    meter_id: int = setting(
        "InEcpRef",
        "ORG",
        PCC_METER,
        "Where generation is limited: 0 the PCC, 1 PV, 2 storage",
        within=(PCC_METER, STORAGE_METER),
    )
    limit_pct: float = setting(
        "WMaxSptPct",
        "APC",
        100.0,
        "Most generation: of the export limit at the PCC, else of that unit's rating",
        unit="%",
        within=PERCENT,
        command=True,
    )
    charge_limit_pct: float = setting(
        "ChaWLimPct",
        "ASG",
        100.0,
        "Most charging, of the charge rating",
        unit="%",
        within=PERCENT,
        command=True,
        extension=True,
    )
    requested_w: float | None = output(
        "ReqW", "MV", "Storage power asked for", unit="W", extension=True
    )
    reference_w: float | None = output(
        "WRef", "MV", "Measured power limited", unit="W", extension=True
    )

    def request(self, now: Conditions) -> Request:
        plant, share = now.plant, self.limit_pct / 100
        min_w = plant.storage_w(-self.charge_limit_pct)
        request = Request(self.name, self.priority, min_w, grade=Grade.PROTECTIVE)
        if self.meter_id == PCC_METER:
            request.ceiling_w = share * plant.export_limit_w
            request.max_w = max(min_w, now.ess_for_w(request.ceiling_w) - now.margin_w)
        elif self.meter_id == PV_METER:
            request.pv_max_w = share * plant.pv_w
        else:
            request.max_w = share * plant.discharge_w
        self.reference_w = (now.pcc_w, now.pv_w, now.ess_w)[self.meter_id]
        return request
