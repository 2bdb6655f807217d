"""Starts the interfaces that a site turns on. Each is imported only then: some are extras."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from dpmc.core.events import Kind
from dpmc.runtime.service import Service
from dpmc.runtime.station import RUNTIME, Station
from dpmc.site.model import Site
from logical_nodes.errors import InputError

if TYPE_CHECKING:
    from dpmc.planning.service import PlannerService

RETRY_S = 15.0


class Interfaces:
    """`services` are those that have started, and `words` what they say for the ready line."""

    def __init__(self, station: Station, planner: "PlannerService") -> None:
        self.services: list[Service] = []
        self.words: list[str] = []
        self._station = station
        self._waiting = dict(_makers(station, planner))
        self._due_s = 0.0
        self._stack = ExitStack()

    def start(self, *, unattended: bool) -> None:
        """Raises InputError for one that cannot start. With nobody there to read that, it is an
        alarm instead, and the rest go on."""
        station = self._station
        for name, make in list(self._waiting.items()):
            try:
                self._start(make())
            except InputError as error:
                if not unattended:
                    raise
                whose = f" of {pair.name}" if (pair := station.site.standby) else ""
                text = f"The {name} interface{whose} is off, since it cannot start: {error}"
                station.raise_alarm(f"interface:{name}", Kind.SYSTEM, RUNTIME, text)
            else:
                del self._waiting[name]
                station.clear_alarm(f"interface:{name}")
        self._due_s = time.monotonic() + RETRY_S

    def _start(self, service: Service) -> None:
        words = service.start()
        self._stack.callback(service.stop)
        self.services.append(service)
        self.words += words.split()

    def retry(self) -> None:
        """Call it often. A reload under way has not asked a newcomer, so that goes first."""
        lock = self._station.reloads.lock
        if self._waiting and time.monotonic() >= self._due_s and lock.acquire(blocking=False):
            try:
                self.start(unattended=True)
            finally:
                lock.release()

    def stop(self) -> None:
        self._stack.close()


def _makers(
    station: Station, planner: "PlannerService"
) -> Iterator[tuple[str, Callable[[], Service]]]:
    """By name, in the order in which they start. A service that has failed cannot start again."""
    site, points = station.site, None
    if site.dnp3 is not None:
        from dpmc.interfaces.dnp3.point_list import PointList
        from dpmc.interfaces.dnp3.service import Dnp3Service

        yield "dnp3", partial(Dnp3Service, station, time.monotonic())
        points = PointList(station).rows
    if site.web is not None:
        from dpmc.interfaces.web.service import WebService
        from dpmc.interfaces.web.webhook import WebhookService

        yield "web", partial(WebService, station, planner, points)
        yield "webhook", partial(WebhookService, station)
    if site.iec61850 is not None:
        with _extra("iec61850"):
            from dpmc.interfaces.iec61850.service import MmsService

        yield "iec61850", partial(MmsService, station)
    if site.s2 is not None and station.controls:  # it calls out, and would offer the plant twice
        with _extra("s2"):
            from dpmc.interfaces.s2.service import S2Service

        yield "s2", partial(S2Service, station, planner.pv_forecast_w)


def check_idle_interfaces(site: Site) -> None:
    """Raise InputError if what a standby leaves off could not start at a takeover."""
    if site.s2 is not None:
        with _extra("s2"):
            import_module("dpmc.interfaces.s2.service")
        from dpmc.interfaces.s2.credentials import bearer_token, tls_context

        for endpoint in filter(None, (site.s2.pv, site.s2.battery)):
            bearer_token(endpoint)
            if endpoint.secure:
                tls_context(site.s2.ca_file)


@contextmanager
def _extra(name: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"[{name}] needs the {error.name} package: install dpmc with its `{name}` extra"
        ) from None
