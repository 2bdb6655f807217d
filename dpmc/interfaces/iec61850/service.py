"""The IEC 61850 interface, as the runtime starts it."""

import logging
import threading
from functools import partial

from dpmc.core.events import Kind
from dpmc.interfaces.iec61850.link import Listener
from dpmc.interfaces.iec61850.mms.server import Server
from dpmc.interfaces.iec61850.model import SOURCE_PREFIX, build_model
from dpmc.interfaces.iec61850.reserves import watch_reserves
from dpmc.interfaces.listening import listen
from dpmc.interfaces.peer_log import PeerLog
from dpmc.runtime.station import Station

ALARM_KEY = "iec61850:publishing"
LOG_LINES_PER_MINUTE = 30  # of each kind
_log = logging.getLogger(__name__)


class MmsService:
    """The tick only sets a flag. A thread of ours then publishes whatever snapshot is newest."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._fresh = threading.Event()
        self._stopping = False
        self._running: tuple[Server, Listener, threading.Thread] | None = None

    def start(self) -> str:
        """The port is served last, so that no client can meet a server that is half set up."""
        station = self._station
        if (config := station.site.iec61850) is not None:  # the model takes a second to build
            listen("iec61850", config.bind).close()
        model = build_model(station.site, station.catalog, station.titles)
        peer_log = PeerLog(station, LOG_LINES_PER_MINUTE)
        server = Server(station, model, peer_log)

        def refused(host: str, why: str) -> None:
            peer_log.log(Kind.ACCESS, SOURCE_PREFIX + host, f"Connection refused: {why}")

        try:
            listener = Listener(model.config, server.serve, refused)
        except BaseException:
            server.stop()
            raise
        thread = threading.Thread(target=self._publish, args=[server], name="mms-data", daemon=True)
        self._running = server, listener, thread
        station.subscribe(lambda _: self._fresh.set())
        thread.start()
        listener.start()
        station.links["iec61850"] = listener.link_state
        station.reloads.parts.append(
            lambda site: partial(listener.admit_by, site.iec61850 or model.config)
        )
        return f"iec61850={listener.address}"

    def stop(self) -> None:
        """Close the port and every connection, and join the threads."""
        if self._running is None:
            return
        (server, listener, thread), self._running = self._running, None
        listener.stop()
        self._stopping = True
        self._fresh.set()
        thread.join()
        server.stop()

    def _publish(self, server: Server) -> None:
        failing = False
        while self._fresh.wait():
            self._fresh.clear()
            if self._stopping:
                return
            try:
                server.mirror.refresh()
                watch_reserves(self._station)
            except Exception as error:  # values that froze in silence would be worse
                if not failing:
                    _log.exception("publishing to IEC 61850 clients failed")
                failing = True
                text = f"IEC 61850 values are not being refreshed: {error}"
                self._station.raise_alarm(ALARM_KEY, Kind.LINK, "iec61850", text)
            else:
                if failing:
                    self._station.clear_alarm(ALARM_KEY)
                failing = False
