"""DECP, the point that functions refer to: what "nominal" and "response time" mean there."""

from dataclasses import dataclass
from math import log

from logical_nodes.conditions import Conditions
from logical_nodes.declare import Node, output, setting
from logical_nodes.nameplate import Nameplate


@dataclass(slots=True, kw_only=True)
class DECP(Node):
    """Percent voltage at the PCC is 100 x (measured - VRefOfs) / VRef."""

    reference_v: float = setting("VRef", "ASG", 0.0, "Reference voltage, line to line", unit="V")
    offset_v: float = setting(
        "VRefOfs", "ASG", 0.0, "Taken off the measured voltage", unit="V", extension=True
    )
    nominal_hz: float = setting("HzNom", "ASG", 60.0, "Nominal frequency", unit="Hz")
    response_pct: float = setting(
        "OplPct",
        "ASG",
        90.0,
        "Share of a step made in one response time; 63.2 makes that a time constant",
        unit="%",
        within=(50, 99.9),
        extension=True,
    )
    three_taus: bool = setting(
        "OplTau", "SPG", False, "A response time is three time constants instead", extension=True
    )
    rating_va: float | None = output("VARtg", "ASG", "PV and storage together", unit="VA")
    rating_var: float | None = output("VArRtg", "ASG", "PV and storage together", unit="var")
    storage_va: float | None = output(
        "ChaVARtg", "ASG", "The storage alone", unit="VA", extension=True
    )

    def ranges(self, plant: Nameplate) -> dict[str, tuple[float, float]]:
        # A slip here would read as a grid emergency, so only a trim is allowed.
        volts, hertz = plant.nominal_v, plant.nominal_hz
        return {
            "VRef": (volts * 9 / 10, volts * 11 / 10),
            "VRefOfs": (-volts / 10, volts / 10),
            "HzNom": (hertz - 0.5, hertz + 0.5),
        }

    @property
    def response_taus(self) -> float:
        """Time constants in one response time."""
        return 3.0 if self.three_taus else -log(1 - self.response_pct / 100)

    def report(self, now: Conditions) -> None:
        plant = now.plant
        self.rating_va, self.storage_va = plant.pv_va + plant.storage_va, plant.storage_va
        self.rating_var = plant.reactive_var
