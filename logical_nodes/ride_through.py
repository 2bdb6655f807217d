"""DHVT and DHFT, ride-through. The inverters act; these nodes hold the curves and the status."""

from dataclasses import dataclass
from typing import ClassVar

from logical_nodes.conditions import PCC_METER
from logical_nodes.curves import CurveType, CurveUse, XUnit, YUnit, curve_number
from logical_nodes.declare import output
from logical_nodes.features import Feature
from logical_nodes.mode import Mode
from logical_nodes.shaping import meter

# In the order of the curve types.
CURVES = ("HiTrCrvRef", "HiCeaCrvRef", "LoTrCrvRef", "LoCeaCrvRef")


def _uses(first: CurveType, unit: YUnit) -> dict[str, CurveUse]:
    return {
        name: CurveUse(CurveType(first + i), (XUnit.SECONDS,), (unit,), required=False)
        for i, name in enumerate(CURVES)
    }


def _status(name: str, doc: str) -> bool | None:
    status: bool | None = output(name, "SPS", doc, extension=True)
    return status


@dataclass(slots=True, kw_only=True)
class RideThroughMode(Mode):
    """Disabling it leaves the inverters' protection as it stands: it is never switched off."""

    quantity: ClassVar[str]

    meter_id: int = meter("Only 0: each inverter measures at its own terminals", last=PCC_METER)
    high_trip: int = curve_number("HiTrCrvRef", "Must-trip curve, high", extension=True)
    high_cease: int = curve_number("HiCeaCrvRef", "Momentary cessation, high", extension=True)
    low_trip: int = curve_number("LoTrCrvRef", "Must-trip curve, low", extension=True)
    low_cease: int = curve_number("LoCeaCrvRef", "Momentary cessation, low", extension=True)
    riding: bool | None = output("ModRtSt", "SPS", "Inverters are riding through")
    riding_high: bool | None = _status("HiRtSt", "Riding through a high excursion")
    riding_low: bool | None = _status("LoRtSt", "Riding through a low excursion")
    tripped_high: bool | None = _status("HiTrSt", "Tripped by a high excursion")
    tripped_low: bool | None = _status("LoTrSt", "Tripped by a low excursion")

    def show(self, riding: frozenset[str] | None, tripped: frozenset[str] | None) -> None:
        """Take the inverters' status. None is unknown."""
        high, low = f"over-{self.quantity}", f"under-{self.quantity}"
        self.riding = self.riding_high = self.riding_low = None
        self.tripped_high = self.tripped_low = None
        if riding is not None:
            self.riding_high, self.riding_low = high in riding, low in riding
            self.riding = self.riding_high or self.riding_low
        if tripped is not None:
            self.tripped_high, self.tripped_low = high in tripped, low in tripped


@dataclass(slots=True, kw_only=True)
class DHVT(RideThroughMode):
    """High and low voltage."""

    quantity: ClassVar[str] = "voltage"
    feature: ClassVar[Feature | None] = Feature.VOLTAGE_RIDE_THROUGH
    curve_uses: ClassVar[dict[str, CurveUse]] = _uses(
        CurveType.HIGH_VOLTAGE_TRIP, YUnit.PCT_VOLTAGE
    )


@dataclass(slots=True, kw_only=True)
class DHFT(RideThroughMode):
    """High and low frequency."""

    quantity: ClassVar[str] = "frequency"
    feature: ClassVar[Feature | None] = Feature.FREQUENCY_RIDE_THROUGH
    curve_uses: ClassVar[dict[str, CurveUse]] = _uses(
        CurveType.HIGH_FREQUENCY_TRIP, YUnit.PCT_FREQUENCY
    )
