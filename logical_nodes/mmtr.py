"""MMTR, a meter's energy counters. The instance is the meter id, as for MMXU."""

from dataclasses import dataclass

from logical_nodes.declare import Node, output
from logical_nodes.nameplate import SECONDS_PER_HOUR


@dataclass(slots=True, kw_only=True)
class MMTR(Node):
    """Integrated from power once a tick: for monitoring, not for billing."""

    supplied_wh: float = output("SupWh", "BCR", "Energy toward the grid", unit="Wh", default=0.0)
    demanded_wh: float = output("DmdWh", "BCR", "Energy from the grid", unit="Wh", default=0.0)

    def count(self, power_w: float, dt_s: float) -> None:
        """Add a stretch at this power."""
        if power_w > 0:
            self.supplied_wh += power_w * dt_s / SECONDS_PER_HOUR
        else:
            self.demanded_wh -= power_w * dt_s / SECONDS_PER_HOUR
