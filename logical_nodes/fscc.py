"""FSCC, the status of the schedule controller (IEC 61850-7-4)."""

from dataclasses import dataclass

from logical_nodes.declare import Node, output


@dataclass(slots=True, kw_only=True)
class FSCC(Node):
    """Schedule controller."""

    active_schedule: str | None = output(
        "ActSchdRef", "ORS", "Id of the strongest running schedule"
    )
    schedule_count: int = output(
        "NumSchd", "INS", "Number of stored schedules", default=0, extension=True
    )
