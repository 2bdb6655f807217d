"""MMXU, a meter's measurements. The instance is the meter id: 0 the PCC, 1 PV, 2 storage."""

from dataclasses import dataclass

from logical_nodes.declare import Node, output


@dataclass(slots=True, kw_only=True)
class MMXU(Node):
    """Positive is toward the grid. A value is None while its meter cannot be trusted."""

    power_w: float | None = output("TotW", "MV", "Active power", unit="W")
    reactive_var: float | None = output("TotVAr", "MV", "Reactive power", unit="var")
    apparent_va: float | None = output("TotVA", "MV", "Apparent power", unit="VA")
    power_factor: float | None = output("TotPF", "MV", "Power factor, signed as active power")
    voltage_v: float | None = output("AvPPVPhs", "MV", "Mean line-to-line voltage", unit="V")
    frequency_hz: float | None = output("Hz", "MV", "Frequency", unit="Hz")
