"""The standby as its interfaces see it: the shared settings and schedules, and no way in."""

import time
from dataclasses import replace
from typing import Any, NoReturn

from dpmc.core.commands.batch import Authority, Batch, Reason, Refused
from dpmc.core.controller import Controller
from dpmc.core.events import Kind, Severity
from dpmc.core.signals import Instant, Measurements, Setpoints
from dpmc.runtime.clock import Clock
from dpmc.runtime.resume import LastRun
from dpmc.runtime.station import ALARMS_KEY, Station
from dpmc.runtime.store.store import Store
from dpmc.site.model import Site

# The outputs that only a tick works out. With none they would show a plant at rest and in
# service, whatever it is doing.
_DECIDED = (
    *("DPMC1.ReqW", "DPMC1.WTopFct", "DWGC2.ReqW", "DWGC2.WSptPct", "DGEN1.WMax"),
    *("DSTO1.AvlDschW", "DSTO1.AvlChaW", "DCTE2.SwClsd"),
    *("DCTE1.SvcSt", "DCTE1.InSvc", "DCTE1.StopSt", "DCTE1.StrSt", "DCTE1.CeaSt"),
)


class _NoEquipment:
    """A serial line has one master, and many devices take one connection."""

    def read(self, now: Instant) -> Measurements:
        return Measurements()

    def write(self, setpoints: Setpoints) -> None:
        pass


class StandbyStation(Station):
    """Its alarms are its own, and are not stored."""

    controls = False

    def __init__(self, site: Site, store: Store) -> None:
        self._stored = store
        clock, own = Clock(), site.controller()
        super().__init__(site, clock, own, _NoEquipment(), store, store.logged_batch, lambda: False)
        self.leader: str | None = None
        self.reread()

    def reread(self) -> None:
        """Take in the store as it now is."""
        last, controller = LastRun(self._stored), self.site.controller()
        if last.stamp is not None:
            last.restore(controller, last.stamp.instant, 0.0)
        stored = controller.snapshot()
        self.snapshot = replace(
            stored,
            values={**stored.values, **dict.fromkeys(_DECIDED)},
            binding="",
            ticks=self.snapshot.ticks,
            alarms=self.snapshot.alarms,
            standby=True,
        )
        self.alarms.leave_to(self._stored.kept(ALARMS_KEY))

    def show(self) -> None:
        """In place of a tick."""
        began_s, alarms = time.monotonic(), dict(self._controller.annunciator.alarms)
        self.snapshot = replace(
            self.snapshot,
            utc_s=self.clock.now().utc_s,
            ticks=self.stats.ticks + 1,
            values={**self.snapshot.values, "LLN0.GrAlm": bool(alarms)},
            alarms=alarms,
        )
        self._notify()
        self.stats.count(began_s)

    def _refusal(self) -> Refused:
        other = f"{self.leader} is active" if self.leader else "no controller is active"
        return Refused(Reason.BLOCKED, "", f"this controller is the standby, and {other}")

    def check(self, batch: Batch) -> NoReturn:
        raise self._refusal()

    def write(self, batch: Batch, words: str = "") -> NoReturn:
        error = self._refusal()
        if batch.source.authority is not Authority.SYSTEM:
            text = f"Refused ({error}): {words or batch.describe()}"
            self.log(Kind.COMMAND, batch.source.name, text, Severity.WARNING)
        raise error

    def twin(self) -> tuple[Controller, Instant]:
        raise self._refusal()

    def keep(self, key: str, data: Any) -> None:
        if key != ALARMS_KEY:
            raise self._refusal()

    def kept(self, key: str) -> Any:
        return None if key == ALARMS_KEY else super().kept(key)
