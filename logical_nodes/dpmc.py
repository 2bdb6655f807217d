"""DPMC, the power resource manager: the net result of all the requests, and who decided it."""

from dataclasses import dataclass

from logical_nodes.declare import Node, output, setting
from logical_nodes.mode import PERCENT


@dataclass(slots=True, kw_only=True)
class DPMC(Node):
    """The stack that fills these in lives with the controller."""

    tolerance_pct: float = setting(
        "WTolPct",
        "ASG",
        2.0,
        "A commanded level counts as missed beyond this share of the export limit",
        unit="%",
        within=PERCENT,
        extension=True,
    )
    tolerance_s: int = setting(
        "WTolTms",
        "ING",
        30,
        "A miss raises an alarm after this long",
        unit="s",
        within=(1, 86_400),
        extension=True,
    )
    var_priority: bool = setting(
        "VArPrio",
        "SPG",
        False,
        "Active power gives way where the vars asked for exceed the VA rating",
        extension=True,
    )
    result_w: float | None = output("ReqW", "MV", "Net storage power", unit="W")
    min_w: float | None = output("ReqWMin", "MV", "Foot of the range left by all", unit="W")
    max_w: float | None = output("ReqWMax", "MV", "Top of the range left by all", unit="W")
    ceiling_w: float | None = output("ReqTotWMax", "MV", "Ceiling in force at the PCC", unit="W")
    binding: str | None = output("WTopFct", "ORS", "The function that decided the result")
    target_var: float | None = output(
        "ReqVAr", "MV", "Reactive power wanted at the PCC", unit="var"
    )
    available_var: float | None = output(
        "VArAvl", "MV", "Reactive power available, either way", unit="var", extension=True
    )
    var_binding: str | None = output(
        "VArTopFct", "ORS", "The function that decided the reactive power"
    )
