"""A whole simulated plant, stepped by whoever owns the clock."""

from dataclasses import dataclass
from random import Random

from dpmc.core.signals import Measurements, Reading, Setpoints
from dpmc.simulator.units import Battery, PvUnit
from logical_nodes.nameplate import Nameplate


@dataclass(frozen=True, slots=True)
class Imperfections:
    """What separates a real plant from the planner's model of it. All default to none."""

    loss_pct: float = 0.0  # of the power through the transformer, in either direction
    auxiliary_w: float = 0.0
    lag_s: float = 0.0
    noise_w: float = 0.0  # standard deviation, on each meter
    seed: int = 0


class SimulatedPlant:
    """Each step: set `available_w`, `measure`, then `advance` with the controller's answer."""

    def __init__(
        self,
        plant: Nameplate,
        soc_pct: float,
        flaws: Imperfections | None = None,
        *,
        reports_available: bool = False,
    ) -> None:
        self._flaws = flaws = flaws or Imperfections()
        self._reports_available = reports_available
        self._random = Random(flaws.seed)
        self.available_w = 0.0
        # Like real inverters, these are commissioned to start within the connection's limit.
        self.pv = PvUnit(plant.pv_w, flaws.lag_s, plant.export_limit_w)
        self.battery = Battery(
            plant.discharge_w,
            plant.charge_w,
            plant.energy_wh,
            plant.charge_efficiency,
            plant.discharge_efficiency,
            soc_pct,
            flaws.lag_s,
        )

    @property
    def pv_w(self) -> float:
        """True PV power."""
        return self.pv.power_w(self.available_w)

    @property
    def ess_w(self) -> float:
        """True storage power."""
        return self.battery.power_w

    @property
    def pcc_w(self) -> float:
        """True power at the PCC."""
        return self._at_pcc_w(self.pv_w + self.battery.power_w)

    def _at_pcc_w(self, units_w: float) -> float:
        return units_w - abs(units_w) * self._flaws.loss_pct / 100 - self._flaws.auxiliary_w

    def measure(self) -> Measurements:
        """What the meters show."""
        pv_w, ess_w = self.pv_w, self.battery.power_w
        pcc_w = self._at_pcc_w(pv_w + ess_w)
        if noise_w := self._flaws.noise_w:
            gauss = self._random.gauss
            pcc_w, pv_w, ess_w = gauss(pcc_w, noise_w), gauss(pv_w, noise_w), gauss(ess_w, noise_w)
        return Measurements(
            Reading(pcc_w),
            Reading(pv_w),
            Reading(ess_w),
            self.battery.soc_pct,
            self.available_w if self._reports_available else None,
        )

    def advance(self, setpoints: Setpoints, dt_s: float) -> None:
        """Follow the setpoints for a while. The true powers are then those of that stretch."""
        self.pv.follow(setpoints.pv_limit_w, dt_s)
        self.battery.follow(setpoints.ess_w, dt_s)
