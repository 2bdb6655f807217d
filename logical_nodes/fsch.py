"""FSCH, the status of one schedule (IEC 61850-7-4).

The node only reports. A schedule is replaced whole, so that nobody can leave one half edited.
"""

from dataclasses import dataclass
from enum import IntEnum

from logical_nodes.declare import Node, output


class ScheduleState(IntEnum):
    """The standard's ScheduleStateKind, whose numbers MESA uses too."""

    NOT_READY = 1  # disabled
    START_TIME_REQUIRED = 2  # has no start, or has ended for good
    READY = 3  # waits for its next start or for its event
    RUNNING = 4


@dataclass(slots=True, kw_only=True)
class FSCH(Node):
    """Schedule."""

    state: int = output(
        "SchdSt", "ENS", "1 disabled, 2 no start to come, 3 ready, 4 running", default=1
    )
    active_entry: int = output("SchdEntr", "INS", "Entry in force, from 1; 0 if none", default=0)
    actual_start_s: float | None = output("ActStrTm", "TCS", "Start of the present run", unit="s")
    next_start_s: float | None = output("NxtStrTm", "TCS", "Start of the next run", unit="s")
    priority: int = output("SchdPrio", "ING", "Present priority; the higher wins", default=0)
    entry_count: int = output("NumEntr", "ING", "Number of entries", default=0)
    event_triggered: bool = output("EvtTrg", "SPG", "An event starts it", default=False)
    reusable: bool = output("SchdReuse", "SPG", "It can run more than once", default=False)
