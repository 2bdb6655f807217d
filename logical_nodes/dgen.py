"""DGEN, the PV generator: its nameplate and what it could give now."""

from dataclasses import dataclass

from logical_nodes.conditions import Conditions
from logical_nodes.declare import Node, output


@dataclass(slots=True, kw_only=True)
class DGEN(Node):
    """All the PV inverters as one unit."""

    rating_w: float | None = output("WMaxRtg", "ASG", "PV rating", unit="W")
    available_w: float | None = output(
        "AvlW", "MV", "PV power available; an estimate while curtailed", unit="W", extension=True
    )
    limit_w: float | None = output("WMax", "ASG", "Limit sent to the PV inverters", unit="W")

    def report(self, now: Conditions) -> None:
        self.rating_w = now.plant.pv_w
        self.available_w = None if now.blind else now.pv_available_w
