"""LLN0, the controller itself: who may command it, and its alarm summary."""

from dataclasses import dataclass

from logical_nodes.declare import Node, output, setting


@dataclass(slots=True, kw_only=True)
class LLN0(Node):
    """Neither setting stops the plant: schedules and commands already in force carry on."""

    local: bool = setting("LocSta", "SPC", False, "Local control: remote commands are refused")
    lockout: bool = setting(
        "CmdBlk", "SPC", False, "Lockout: every command but this one is refused", extension=True
    )
    alarm: bool | None = output("GrAlm", "SPS", "An alarm is active", extension=True)
    warning: bool | None = output("GrWrn", "SPS", "A warning is active", extension=True)
