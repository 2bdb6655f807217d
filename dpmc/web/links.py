"""The health of the links to other systems, as their alarms and their events tell it."""

import time
from contextlib import suppress

from dpmc.core.events import Event, Kind
from dpmc.core.snapshot import Snapshot
from dpmc.runtime.station import Station
from dpmc.web.lanes import Lane
from dpmc.web.status import LinkRow, event_row
from logical_nodes.errors import InputError

REFRESH_S = 3.0
EVENTS_READ = 200


class Links:
    """The log is read in the background, and only while somebody is looking."""

    def __init__(self, station: Station, queries: Lane) -> None:
        self._station, self._queries, site = station, queries, station.site
        present = {
            ("DNP3 master", "dnp3:"): site.dnp3,
            ("Second DNP3 master", "dnp3-second:"): site.dnp3 and site.dnp3.second,
            ("IEC 61850 clients", "iec61850"): site.iec61850,
            ("S2 manager of the PV", "s2:pv"): site.s2 and site.s2.pv,
            ("S2 manager of the battery", "s2:battery"): site.s2 and site.s2.battery,
        }
        self._prefixes = dict(link for link, table in present.items() if table)
        self._latest: dict[str, Event] = {}
        self._due_s = 0.0

    def rows(self, snapshot: Snapshot) -> list[LinkRow]:
        if self._prefixes and time.monotonic() >= self._due_s:
            self._due_s = float("inf")
            self._queries.submit(self._refresh)
        alarms = self._by_link([a for a in snapshot.alarms.values() if a.kind is Kind.LINK])
        rows = []
        for name in self._prefixes:
            events = alarms.get(name), self._latest.get(name)
            alarm, latest = (event_row(self._station, e) if e else None for e in events)
            rows.append(LinkRow(name, alarm, latest))
        return rows

    def _refresh(self) -> None:
        try:
            if (store := self._station.store) is not None:
                with suppress(InputError):  # the store has its own alarm
                    events = store.events(kinds=[Kind.LINK], limit=EVENTS_READ)
                    self._latest = self._latest | self._by_link(events[::-1])
        finally:
            self._due_s = time.monotonic() + REFRESH_S

    def _by_link(self, events: list[Event]) -> dict[str, Event]:
        """The last event of each link. IEC 61850 names a client by its address."""
        return {
            name: event
            for event in events
            for name, prefix in self._prefixes.items()
            if ("iec61850" if "IEC 61850" in event.text else event.source).startswith(prefix)
        }
