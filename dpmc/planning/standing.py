"""What other people have told the plant to do, projected over the hours to be planned."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from math import inf

from dpmc.core.commands import PLANNER
from dpmc.core.commitments import Commitment, commitment
from dpmc.core.settings import node_name
from dpmc.core.snapshot import Snapshot
from dpmc.site.model import Site
from logical_nodes.declare import DataObject, Value
from schedules import ScheduleController

SHORTEST_SEGMENT_S = 30.0  # a schedule that changes faster than this is only sampled
SOC_TARGET, SOC_DUE = "DTCD1.SocUseTgtPct", "DTCD1.DateTgt"


class Standing:
    """Direct writes, until their timeouts, and every schedule but the planner's own."""

    def __init__(self, site: Site, catalog: Mapping[str, DataObject], snapshot: Snapshot) -> None:
        self.revision = snapshot.revision
        self._plant = site.nameplate
        self._overrides = snapshot.overrides
        self._timeouts_s = snapshot.timeouts_s
        driven = snapshot.overrides.keys() | snapshot.scheduled_by.keys()
        self._base: dict[str, Value] = {
            ref: item.default if ref in driven else snapshot.values[ref]
            for ref, item in catalog.items()
            if item.writable
        }
        # The plan itself enables following, and replaces any targets left from earlier.
        self._base |= {"DWFL2.ModEna": True, "DWFL2.FolWTgt": None, "DWFL2.FolWTgtMax": None}
        self._schedules = ScheduleController(site.zone)
        for status in snapshot.schedules:
            schedule, started_s = status.schedule, status.node.actual_start_s
            if schedule.trigger is not None and started_s is not None:
                start = datetime.fromtimestamp(started_s, UTC)
                schedule = replace(schedule, start=start, trigger=None)
            if schedule.owner != PLANNER.name:
                self._schedules.put(schedule)
        self._unchanged = commitment(self._base, self._plant)

    def timeouts_s(self, start_s: float, end_s: float) -> list[float]:
        """The times in this stretch at which direct writes lapse."""
        return [due_s for due_s in self._timeouts_s.values() if start_s < due_s < end_s]

    def commitments(
        self, start_s: float, end_s: float
    ) -> Iterator[tuple[float, float, Commitment]]:
        """Start, end and content of each stretch over which nothing changes."""
        while start_s < end_s:
            given, until_s = self._given(start_s)
            until_s = min(end_s, max(until_s, start_s + SHORTEST_SEGMENT_S * bool(given)))
            held = commitment(self._base | given, self._plant) if given else self._unchanged
            yield start_s, until_s, held
            start_s = until_s

    def soc_order(self, now_s: float, midnight_s: float) -> tuple[float, float | None] | None:
        """When somebody wants which SoC, if they have said. A SoC of None is the site's own."""
        due_s = self._given(now_s)[0].get(SOC_DUE)
        due_s = float(due_s) if isinstance(due_s, int | float) else midnight_s
        if due_s <= now_s:
            return None
        given = self._given(due_s - 1)[0]
        usable_pct = given.get(SOC_TARGET)
        if given.get("DTCD1.ModEna") is False or (usable_pct is None and due_s == midnight_s):
            return None
        if isinstance(usable_pct, int | float):
            return due_s, self._plant.soc_pct(usable_pct)
        return due_s, None

    def _given(self, utc_s: float) -> tuple[dict[str, Value], float]:
        """The values that others give at this time, and until when they stay so."""
        evaluation = self._schedules.evaluate(utc_s)
        given, until_s = dict(evaluation.values), evaluation.valid_until_s
        for ref, override in self._overrides.items():
            due_s = self._timeouts_s.get(node_name(ref), inf)
            if utc_s < due_s:
                given[ref], until_s = override.value, min(until_s, due_s)
        return given, until_s
