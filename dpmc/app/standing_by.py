"""The standby's side of a pair: interfaces that show its role, and an event log."""

from contextlib import ExitStack
from typing import Self

from dpmc.app.interfaces import Interfaces
from dpmc.planning.service import PlannerService
from dpmc.runtime.recorder import Recorder
from dpmc.runtime.standby.station import StandbyStation
from dpmc.runtime.store.store import Store
from dpmc.site.model import Site


class StandingBy:
    """A context manager, as RunningPlant is. It neither plans nor talks to a device."""

    def __init__(self, site: Site, store: Store, *, unattended: bool = False) -> None:
        self.station = StandbyStation(site, store)
        self.ready_line = "ready"
        self._store, self._unattended = store, unattended
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            recorder = Recorder(self.station, self._store, lambda: None)
            recorder.start()
            stack.callback(recorder.stop)
            self.station.show()
            self.interfaces = Interfaces(self.station, PlannerService(self.station))
            stack.callback(self.interfaces.stop)
            self.interfaces.start(unattended=self._unattended)
            self.ready_line = " ".join([self.ready_line, *self.interfaces.words])
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
