"""open61850's report engine, mended where it would lose a report or let a client do harm."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import cast

from open61850.data import IECData, IntData, OctetStringData, UIntData, VisibleStringData
from open61850.mms.pdu import ObjectName
from open61850.mms.report import ReasonCode
from open61850.server.model import (
    ACCESS_OBJECT_ACCESS_DENIED,
    ACCESS_OBJECT_VALUE_INVALID,
    Node,
)
from open61850.server.reporting import ReportControl, ReportEngine, _Entry
from open61850.server.server import MmsServer, ServerConnection

from dpmc.interfaces.iec61850.mms.segments import segments
from dpmc.runtime.clock import Clock

MIN_INTEGRITY_MS = 500
MAX_PERIOD_MS = 86_400_000
# What shapes an entry. Those in the buffer no longer fit once one of these has changed.
_PURGING = ("DatSet", "TrgOps", "IntgPd", "BufTm", "RptID")


class Reports(ReportEngine):
    """Changes come from `changed`, with deadbands applied, and not from the tree's listeners."""

    def __init__(self, server: MmsServer, clock: Clock) -> None:
        super().__init__(server)
        self.lock = self._lock  # take it before the tree's
        self._clock = clock
        self._last_entry: _Entry | None = None
        self._resume_after: dict[ReportControl, int] = {}
        self._timer_of: dict[tuple[ReportControl, str], int] = {}
        self._places = {
            f"{name.domain}/{name.item}": {member.item: i for i, member in enumerate(members)}
            for name, members in self.model.data_sets.items()
        }
        for block in self.controls.values():
            # So that an EntryID from before a restart is never taken for one of this run.
            block.next_entry = time.time_ns()

    def changed(self, reasons: Mapping[str, ReasonCode]) -> None:
        """Report these data-set members, by MMS name. The caller holds both locks."""
        for block in self.controls.values():
            if not (reasons and (block.enabled or block.buffered)):
                continue
            data_set, wanted = block.attr("DatSet"), block.trg_ops()
            assert isinstance(data_set, VisibleStringData)
            places = self._places[data_set.value]
            included = {}
            for item in places.keys() & reasons.keys():
                reason = ReasonCode(
                    data_change=reasons[item].data_change and wanted.data_change,
                    quality_change=reasons[item].quality_change and wanted.quality_change,
                )
                if reason.data_change or reason.quality_change:
                    included[places[item]] = reason
            if included:
                with self._one_timer(block, "BufTm"):
                    self._add(block, included)

    def _schedule_integrity(self, rcb: ReportControl) -> None:
        with self._one_timer(rcb, "IntgPd"):
            super()._schedule_integrity(rcb)

    @contextmanager
    def _one_timer(self, block: ReportControl, purpose: str) -> Iterator[None]:
        """A timer set in here replaces the last. The library would keep each until it fell due,
        with all the values that it had gathered, and that may be a day off."""
        mark = next(self._counter)
        yield
        newest = max((number for _, number, _ in self._timers), default=mark)
        if newest > mark:
            old, self._timer_of[block, purpose] = self._timer_of.get((block, purpose)), newest
            self._timers[:] = sorted(timer for timer in self._timers if timer[1] != old)

    def _on_change(self, changed: list[Node]) -> None:
        pass

    def _on_write(self, connection: object, name: ObjectName, value: IECData) -> int | bool | None:
        item, _, attribute = name.item.rpartition("$")
        block = self.controls.get((name.domain or "", item))
        if block is None:
            return super()._on_write(connection, name, value)
        with self.lock, self.model.lock:
            if (refusal := self._refusal(block, attribute, value)) is not None:
                return refusal
            before = block.attr(attribute)
            result = super()._on_write(connection, name, value)
            if result is True and attribute == "EntryID":
                self._resume_after[block] = _entry_id(value)
            if result is True and attribute in _PURGING and block.attr(attribute) != before:
                block.pending = None
                block.purge()
                if attribute == "DatSet":
                    block.set_attr("ConfRev", UIntData((block._uint("ConfRev") + 1) % 2**32))
            return result

    def _refusal(self, block: ReportControl, attribute: str, value: IECData) -> int | None:
        valid = True
        if attribute == "ConfRev":
            return ACCESS_OBJECT_ACCESS_DENIED
        if attribute == "DatSet" and isinstance(value, VisibleStringData):
            valid = value.value in self._places
        elif attribute in ("IntgPd", "BufTm") and isinstance(value, UIntData | IntData):
            least = MIN_INTEGRITY_MS if attribute == "IntgPd" else 0
            valid = value.value == 0 or least <= value.value <= MAX_PERIOD_MS
        elif attribute == "ResvTms" and isinstance(value, IntData):
            valid = 0 <= value.value < 2**15
        elif attribute == "EntryID":
            # Refusing an entry that we no longer have is how a client learns of a gap.
            valid = _entry_id(value) in (0, *(entry.entry_id for entry in block.buffer))
        return None if valid else ACCESS_OBJECT_VALUE_INVALID

    def _enabled(self, rcb: ReportControl) -> None:
        # The library resumes from the EntryID attribute, which every new entry overwrites.
        if rcb.buffered:
            after = self._resume_after.pop(rcb, rcb.sent)
            for entry in [entry for entry in rcb.buffer if entry.entry_id > after]:
                self._send(rcb, entry)
        self._schedule_integrity(rcb)

    def _on_close(self, connection: object) -> None:
        with self.lock, self.model.lock:
            owned = [block for block in self.controls.values() if block.owner is connection]
            super()._on_close(connection)
            for block in owned:
                self._flush(block)  # or later changes would overtake what BufTm has gathered

    def _send(self, rcb: ReportControl, entry: _Entry) -> None:
        client = cast(ServerConnection, rcb.owner)
        for segment in segments(rcb, entry, client.pdu_size):
            client.send(segment)
        rcb.set_attr(
            "SqNum", UIntData((rcb._uint("SqNum") + 1) % (65_536 if rcb.buffered else 256))
        )
        rcb.overflowed = False
        rcb.sent = max(rcb.sent, entry.entry_id)

    def _new_entry(
        self,
        rcb: ReportControl,
        reasons: dict[int, ReasonCode],
        values: dict[int, IECData | int] | None = None,
    ) -> _Entry:
        entry = super()._new_entry(rcb, reasons, values)
        entry.time = datetime.fromtimestamp(self._clock.now().utc_s, UTC)
        # A block's instances report the same change one after another, and buffer it for days.
        if last := self._last_entry:
            for part in ("indexes", "values", "reasons"):
                if getattr(entry, part) == getattr(last, part):
                    setattr(entry, part, getattr(last, part))
        self._last_entry = entry
        return entry


def _entry_id(value: IECData) -> int:
    return int.from_bytes(value.value) if isinstance(value, OctetStringData) else -1
