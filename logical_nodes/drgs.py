"""DRGS, dynamic reactive current. The inverters act; this node holds their settings."""

from dataclasses import dataclass, field
from typing import ClassVar

from logical_nodes.conditions import PCC_METER
from logical_nodes.declare import setting
from logical_nodes.features import Feature
from logical_nodes.mode import PERCENT, Mode
from logical_nodes.shaping import meter

GRADIENTS = (-20, 20)
SHORT_MS = (0, 65_534)  # what an inverter's register holds


@dataclass(slots=True, kw_only=True)
class DRGS(Mode):
    """Extra reactive current against the voltage's distance from its moving average."""

    feature: ClassVar[Feature | None] = Feature.REACTIVE_CURRENT

    meter_id: int = meter("Only 0: each inverter measures at its own terminals", last=PCC_METER)
    from_average: bool = setting(
        "ArGraMod", "SPG", False, "Gradients start from the average, not from the deadband's edge"
    )
    band_low_pct: float = setting(
        "DbVMin", "ASG", -10.0, "Deadband below the average", unit="%", within=(-100, 0)
    )
    band_high_pct: float = setting(
        "DbVMax", "ASG", 10.0, "Deadband above the average", unit="%", within=PERCENT
    )
    sag_gradient: float = setting(
        "ArGraSag", "ASG", 2.0, "% current injected per % of sag; sign ignored", within=GRADIENTS
    )
    swell_gradient: float = setting(
        "ArGraSwl", "ASG", 2.0, "% current absorbed per % of swell; sign ignored", within=GRADIENTS
    )
    filter_s: int = setting("FilTms", "ING", 60, "Span of the average", unit="s", within=(1, 3600))
    block_below_pct: float = setting(
        "BlkZnV", "ASG", 0.0, "No support below this voltage", unit="%", within=PERCENT
    )
    block_hysteresis_pct: float = setting(
        "HysBlkZnV", "ASG", 0.0, "Support resumes this far above it", unit="%", within=PERCENT
    )
    block_after_ms: int = setting(
        "BlkZnTmms", "ING", 0, "Any sag is supported for this long", unit="ms", within=SHORT_MS
    )
    hold_ms: int = setting(
        "HoldTmms", "ING", 0, "An event ends this long after recovery", unit="ms", within=SHORT_MS
    )

    has_run: bool = field(default=False, init=False)  # so disabling must switch it off
    remembers = ("has_run",)
