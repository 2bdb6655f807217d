"""The plant's ratings, which no write can change."""

from dataclasses import dataclass, field

from logical_nodes.features import Abilities


@dataclass(frozen=True, slots=True)
class Nameplate:
    """AC ratings, all positive. An import limit of zero means charging from PV only."""

    pv_w: float
    discharge_w: float
    charge_w: float
    energy_wh: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min_pct: float
    soc_max_pct: float
    export_limit_w: float
    import_limit_w: float
    pv_va: float = 0.0
    storage_va: float = 0.0
    pv_var: float = 0.0  # in either direction; zero where the unit gives no vars
    storage_var: float = 0.0
    night_vars: bool = False  # the PV inverters give vars with no sun
    nominal_v: float = 34_500.0  # line to line, at the PCC
    pv_nominal_v: float = 34_500.0  # at the PV meter
    storage_nominal_v: float = 34_500.0
    nominal_hz: float = 60.0
    abilities: Abilities = field(default_factory=Abilities)

    @property
    def reactive_var(self) -> float:
        """The plant's var rating."""
        return self.pv_var + self.storage_var

    @property
    def span_w(self) -> float:
        """The most that the equipment could move in either direction."""
        return max(self.pv_w + self.discharge_w, self.charge_w)

    def usable_pct(self, soc_pct: float) -> float:
        """State of charge as a share of the SoC window, which is how the profile counts it."""
        return 100 * (soc_pct - self.soc_min_pct) / (self.soc_max_pct - self.soc_min_pct)

    def soc_pct(self, usable_pct: float) -> float:
        """The inverse of `usable_pct`."""
        return self.soc_min_pct + usable_pct / 100 * (self.soc_max_pct - self.soc_min_pct)

    def delivered_wh(self, soc_drop_pct: float) -> float:
        """AC energy that lowers the state of charge by this much; negative when it rises."""
        stored_wh = soc_drop_pct / 100 * self.energy_wh
        if stored_wh > 0:
            return stored_wh * self.discharge_efficiency
        return stored_wh / self.charge_efficiency

    def storage_w(self, pct: float) -> float:
        """Positive percentages are of the discharge rating, negative of the charge rating."""
        return pct / 100 * (self.discharge_w if pct > 0 else self.charge_w)

    def storage_pct(self, power_w: float) -> float:
        """The inverse of `storage_w`."""
        return 100 * power_w / (self.discharge_w if power_w > 0 else self.charge_w)
