"""DPFC, power factor correction: keep the PCC within a band whatever else asks for vars."""

from dataclasses import dataclass

from logical_nodes.conditions import PCC_METER, Conditions
from logical_nodes.declare import setting
from logical_nodes.reactive import ReactivePowerMode, VarRequest, factor_var
from logical_nodes.shaping import meter


def _factor(name: str, default: float | None, doc: str) -> float:
    factor: float = setting(name, "ASG", default, doc, within=(-1, 1), command=True, extension=True)
    return factor


@dataclass(slots=True, kw_only=True)
class DPFC(ReactivePowerMode):
    """Holds the target. Given a band, it lets weaker functions act within that instead."""

    meter_id: int = meter("Meter corrected: only 0, the PCC", last=PCC_METER)
    target: float = _factor("PFTgt", 1.0, "Power factor; positive injects vars")
    one_edge: float | None = _factor("PFLoLim", None, "One edge of the band; the target if unset")
    other_edge: float | None = _factor("PFHiLim", None, "Its other edge; the target if unset")

    def wanted_var(self, now: Conditions) -> float:
        return factor_var(self.target, now.pcc_w)

    def request(self, now: Conditions) -> VarRequest | None:
        request = ReactivePowerMode.request(self, now)
        if request is not None:
            request.fallback = True
            request.min_var, request.max_var = sorted(
                request.ideal_var if edge is None else factor_var(edge, now.pcc_w)
                for edge in (self.one_edge, self.other_edge)
            )
        return request
