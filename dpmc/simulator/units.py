"""The physics of one PV unit and one battery."""

from dataclasses import dataclass
from math import exp

from logical_nodes.request import clip
from logical_nodes.units import SECONDS_PER_HOUR


def lagged(value: float, target: float, lag_s: float, dt_s: float) -> float:
    """A first-order lag, exact for any step."""
    return target + (value - target) * exp(-dt_s / lag_s) if lag_s else target


@dataclass(slots=True)
class PvUnit:
    """Clouds act at once; only the response to a new limit lags."""

    rating_w: float
    lag_s: float = 0.0
    limit_w: float = float("inf")  # as far as the inverter has got toward the last command

    def power_w(self, available_w: float) -> float:
        """Output under this much sun."""
        return max(0.0, min(available_w, self.rating_w, self.limit_w))

    def follow(self, limit_w: float, dt_s: float) -> None:
        """Move toward a commanded limit."""
        start_w = min(self.limit_w, self.rating_w)
        self.limit_w = lagged(start_w, min(limit_w, self.rating_w), self.lag_s, dt_s)


@dataclass(slots=True)
class Battery:
    """Stops only when physically full or empty: keeping the SoC window is the controller's job."""

    discharge_w: float
    charge_w: float
    energy_wh: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_pct: float
    lag_s: float = 0.0
    power_w: float = 0.0

    def follow(self, setpoint_w: float, dt_s: float) -> None:
        """Run toward a commanded power for a while."""
        if dt_s <= 0:
            return
        target_w = clip(setpoint_w, -self.charge_w, self.discharge_w)
        power_w = lagged(self.power_w, target_w, self.lag_s, dt_s)
        stored_per_w = 1 / self.discharge_efficiency if power_w > 0 else self.charge_efficiency
        pct_per_w = stored_per_w * dt_s / SECONDS_PER_HOUR / self.energy_wh * 100
        self.power_w = clip(power_w, (self.soc_pct - 100) / pct_per_w, self.soc_pct / pct_per_w)
        self.soc_pct = clip(self.soc_pct - self.power_w * pct_per_w, 0.0, 100.0)
