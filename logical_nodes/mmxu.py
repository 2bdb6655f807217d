"""MMXU, a meter's measurements. The instance is the meter id: 0 the PCC, 1 PV, 2 storage."""

from dataclasses import dataclass
from math import sqrt

from logical_nodes.declare import Node, output, setting


@dataclass(slots=True, kw_only=True)
class MMXU(Node):
    """Positive is toward the grid. A value is None while its meter cannot be trusted."""

    power_w: float | None = output("TotW", "MV", "Active power", unit="W")
    reactive_var: float | None = output("TotVAr", "MV", "Reactive power", unit="var")
    apparent_va: float | None = output("TotVA", "MV", "Apparent power", unit="VA")
    power_factor: float | None = output("TotPF", "MV", "Power factor, signed as active power")
    voltage_v: float | None = output("AvPPVPhs", "MV", "Mean line-to-line voltage", unit="V")
    frequency_hz: float | None = output("Hz", "MV", "Frequency", unit="Hz")
    current_a: float | None = output("AvAPhs", "MV", "Mean phase current, from the VA", unit="A")
    phase_v: float | None = output("AvPhVPhs", "MV", "Mean voltage to neutral", unit="V")

    def derive(self) -> None:
        """Work out the figures of a balanced three-phase system from the measured ones."""
        self.phase_v = None if self.voltage_v is None else self.voltage_v / sqrt(3)
        known = self.phase_v and self.apparent_va is not None
        self.current_a = (self.apparent_va or 0) / (3 * (self.phase_v or 1)) if known else None


def _limit(name: str, doc: str, unit: str, within: tuple[float, float]) -> float | None:
    limit: float | None = setting(name, "ASG", None, doc, unit=unit, within=within, extension=True)
    return limit


def _flag(name: str, doc: str) -> bool | None:
    flag: bool | None = output(name, "SPS", doc, extension=True)
    return flag


def _beyond(
    value: float | None, high: float | None, low: float | None
) -> tuple[bool | None, bool | None]:
    if value is None:
        return None, None
    return high is not None and value > high, low is not None and value < low


_POWERS = (-2e10, 2e10)
_VOLTS = (0, 1e6)


@dataclass(slots=True, kw_only=True)
class PccMMXU(MMXU):
    """The system meter, with thresholds for a control room. They raise flags and nothing else."""

    high_w: float | None = _limit("WHiLim", "High active power threshold", "W", _POWERS)
    low_w: float | None = _limit("WLoLim", "Low active power threshold", "W", _POWERS)
    high_var: float | None = _limit("VArHiLim", "High reactive power threshold", "var", _POWERS)
    low_var: float | None = _limit("VArLoLim", "Low reactive power threshold", "var", _POWERS)
    high_pf: float | None = _limit("PFHiLim", "High power factor threshold", "", (-1, 1))
    low_pf: float | None = _limit("PFLoLim", "Low power factor threshold", "", (-1, 1))
    high_v: float | None = _limit("PhVHiLim", "High threshold of voltage to neutral", "V", _VOLTS)
    low_v: float | None = _limit("PhVLoLim", "Low threshold of voltage to neutral", "V", _VOLTS)
    w_high: bool | None = _flag("WHiAlm", "Active power is above its threshold")
    w_low: bool | None = _flag("WLoAlm", "Active power is below its threshold")
    var_high: bool | None = _flag("VArHiAlm", "Reactive power is above its threshold")
    var_low: bool | None = _flag("VArLoAlm", "Reactive power is below its threshold")
    pf_high: bool | None = _flag("PFHiAlm", "The power factor is above its threshold")
    pf_low: bool | None = _flag("PFLoAlm", "The power factor is below its threshold")
    v_high: bool | None = _flag("PhVHiAlm", "The voltage is above its threshold")
    v_low: bool | None = _flag("PhVLoAlm", "The voltage is below its threshold")

    def derive(self) -> None:
        MMXU.derive(self)
        self.w_high, self.w_low = _beyond(self.power_w, self.high_w, self.low_w)
        self.var_high, self.var_low = _beyond(self.reactive_var, self.high_var, self.low_var)
        self.pf_high, self.pf_low = _beyond(self.power_factor, self.high_pf, self.low_pf)
        self.v_high, self.v_low = _beyond(self.phase_v, self.high_v, self.low_v)
