"""DSTO, the storage: its nameplate, its state of charge and what it can do now."""

from dataclasses import dataclass

from logical_nodes.conditions import Conditions
from logical_nodes.declare import Node, output, setting
from logical_nodes.nameplate import Nameplate

AT_BOUND_PCT = 0.05  # a bound is approached smoothly and so never quite reached


@dataclass(slots=True, kw_only=True)
class DSTO(Node):
    """All the batteries as one unit. Ratings are magnitudes, on the AC side."""

    discharge_max_w: float = setting("DschWMax", "ASG", 0.0, "Most discharge allowed", unit="W")
    charge_max_w: float = setting("ChaWMax", "ASG", 0.0, "Most charge allowed", unit="W")
    discharge_rating_w: float | None = output("DschWMaxRtg", "ASG", "Discharge rating", unit="W")
    charge_rating_w: float | None = output("ChaWMaxRtg", "ASG", "Charge rating", unit="W")
    energy_wh: float | None = output("WhRtg", "ASG", "Energy at 100 % SoC", unit="Wh")
    usable_wh: float | None = output("UseWh", "ASG", "Energy within the SoC window", unit="Wh")
    soc_min_pct: float | None = output("UseWhMinPct", "ASG", "Foot of the SoC window", unit="%")
    soc_max_pct: float | None = output("UseWhMaxPct", "ASG", "Top of the SoC window", unit="%")
    soc_pct: float | None = output("SocEffWhPct", "MV", "State of charge", unit="%")
    usable_pct: float | None = output("UseSocPct", "MV", "Usable state of charge", unit="%")
    can_discharge_w: float | None = output("AvlDschW", "MV", "Discharge available now", unit="W")
    can_charge_w: float | None = output("AvlChaW", "MV", "Charge available now", unit="W")
    full: bool | None = output("SocHiWrn", "SPS", "At the top of the SoC window")
    empty: bool | None = output("SocLoWrn", "SPS", "At the foot of the SoC window")
    above_reserve: bool | None = output("SocHiAlm", "SPS", "Above the maximum reserve")
    below_reserve: bool | None = output("SocLoAlm", "SPS", "Below the minimum reserve")

    def ranges(self, plant: Nameplate) -> dict[str, tuple[float, float]]:
        return {"DschWMax": (0, plant.discharge_w), "ChaWMax": (0, plant.charge_w)}

    def report(self, now: Conditions) -> None:
        plant, soc_pct = now.plant, now.soc_pct
        self.discharge_rating_w, self.charge_rating_w = plant.discharge_w, plant.charge_w
        self.soc_min_pct, self.soc_max_pct = plant.soc_min_pct, plant.soc_max_pct
        self.energy_wh = plant.energy_wh
        self.usable_wh = plant.energy_wh * (plant.soc_max_pct - plant.soc_min_pct) / 100
        self.soc_pct = soc_pct
        if soc_pct is None:
            self.usable_pct = self.full = self.empty = None
            return
        self.usable_pct = min(100.0, max(0.0, plant.usable_pct(soc_pct)))
        self.full = soc_pct > plant.soc_max_pct - AT_BOUND_PCT
        self.empty = soc_pct < plant.soc_min_pct + AT_BOUND_PCT

    def report_reserves(self, min_pct: float, max_pct: float) -> None:
        """Compare the state of charge with reserves given as shares of the usable capacity."""
        usable_pct = self.usable_pct
        self.above_reserve = None if usable_pct is None else usable_pct > max_pct + AT_BOUND_PCT
        self.below_reserve = None if usable_pct is None else usable_pct < min_pct - AT_BOUND_PCT
