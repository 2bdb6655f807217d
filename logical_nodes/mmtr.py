"""MMTR, a meter's energy counters. The instance is the meter id, as for MMXU."""

from dataclasses import dataclass
from math import hypot

from logical_nodes.declare import Node, output
from logical_nodes.units import SECONDS_PER_HOUR

ABSURD_VAR = 2e10


@dataclass(slots=True, kw_only=True)
class MMTR(Node):
    """Integrated from power once a tick: for monitoring, not for billing."""

    supplied_wh: float = output("SupWh", "BCR", "Energy toward the grid", unit="Wh", default=0.0)
    demanded_wh: float = output("DmdWh", "BCR", "Energy from the grid", unit="Wh", default=0.0)
    supplied_varh: float = output(
        "SupVArh", "BCR", "Reactive energy injected", unit="varh", default=0.0
    )
    demanded_varh: float = output(
        "DmdVArh", "BCR", "Reactive energy absorbed", unit="varh", default=0.0
    )
    apparent_vah: float = output("TotVAh", "BCR", "Apparent energy", unit="VAh", default=0.0)

    def count(self, power_w: float, dt_s: float, reactive_var: float | None = None) -> None:
        """Add a stretch at this power."""
        # The comparison also turns away NaN and a reading that would ruin the counter for good.
        if reactive_var and abs(reactive_var) < ABSURD_VAR:
            self.apparent_vah += hypot(power_w, reactive_var) * dt_s / SECONDS_PER_HOUR
            if reactive_var > 0:
                self.supplied_varh += reactive_var * dt_s / SECONDS_PER_HOUR
            else:
                self.demanded_varh -= reactive_var * dt_s / SECONDS_PER_HOUR
        else:
            self.apparent_vah += abs(power_w) * dt_s / SECONDS_PER_HOUR
        if power_w > 0:
            self.supplied_wh += power_w * dt_s / SECONDS_PER_HOUR
        else:
            self.demanded_wh -= power_w * dt_s / SECONDS_PER_HOUR
