"""The page and the API as a service, on a thread and an event loop of their own."""

import asyncio
import logging
import socket
import ssl
import threading
import time
from ipaddress import ip_address
from typing import TYPE_CHECKING

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from dpmc.core.events import Kind, Severity
from dpmc.interfaces.listening import listen, server_tls
from dpmc.interfaces.readings import PointRows
from dpmc.interfaces.web.app import make_app
from dpmc.interfaces.web.context import Context
from dpmc.interfaces.web.watch import Watch
from dpmc.runtime.service import Apply
from dpmc.runtime.station import Station
from dpmc.site.model import Site
from dpmc.site.table import Address
from dpmc.site.web import Web
from logical_nodes.errors import InputError

if TYPE_CHECKING:
    from dpmc.planning.service import PlannerService

MAX_CONNECTIONS = 500
KEEP_ALIVE_S = 15
HEADERS_WAIT_S = 30.0
GRACE_S = 2
STOP_S = 5.0


class _Connection(H11Protocol):
    """Uvicorn times only the silence after a reply. A peer that never finishes its headers, or
    sends none, would hold one of the places for ever."""

    _headers_due: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_request()

    def on_response_complete(self) -> None:
        self._expect_request()
        super().on_response_complete()  # type: ignore[no-untyped-call, unused-ignore]

    def connection_lost(self, exc: Exception | None) -> None:
        if self._headers_due:
            self._headers_due.cancel()
        super().connection_lost(exc)

    def _expect_request(self) -> None:
        if self._headers_due:
            self._headers_due.cancel()
        self._headers_due = self.loop.call_later(HEADERS_WAIT_S, self._close_if_idle)

    def _close_if_idle(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()


class WebService:
    """Serves the site's [web] table. `url` is set once it has started."""

    def __init__(
        self, station: Station, planner: "PlannerService", points: PointRows | None
    ) -> None:
        self._context = Context(station, planner, points)
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None
        self._tls: ssl.SSLContext | None = None
        self.url = ""

    def start(self) -> str:
        """Return once it answers."""
        context, config = self._context, self._context.config
        self._tls = tls = _tls(config)
        if tls:
            tls.sni_callback = self._show_newest_certificate
        listener = _listen(config.bind)  # first, so that an attempt that fails costs little
        settings = uvicorn.Config(
            make_app(context),
            loop="asyncio",
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level=logging.ERROR,  # it would warn of every bad request, at any rate
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=GRACE_S,
            callback_notify=context.access.watch,
            timeout_notify=0,  # at each of uvicorn's rounds, a second apart
        )
        settings.load()
        settings.ssl = tls
        address = Address(config.bind.host, listener.getsockname()[1])
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        self._running = server, thread
        context.access.accounts()  # so that a damaged file is an alarm before anybody needs it
        thread.start()
        while not server.started:
            if not thread.is_alive():
                listener.close()
                raise InputError(f"web.bind: cannot serve on {address}")
            time.sleep(0.01)
        if not (tls or address.loopback):
            text = f"Passwords and commands reach {address} in the clear: set [web.tls]"
            context.station.log(Kind.ACCESS, "web", text, Severity.WARNING)
        if context.station.controls:  # a standby's functions do not run, so it would misjudge
            context.station.subscribe(Watch(context.station).observe)
        context.station.reloads.parts.append(self._prepare_reload)
        everywhere = ip_address(address.host).is_unspecified
        scheme = "https" if tls else "http"
        self.url = f"{scheme}://{f'localhost:{address.port}' if everywhere else address}"
        return f"web={scheme}://{address}"

    def stop(self) -> None:
        """Let a write under way finish, and close."""
        if self._running is not None:
            server, thread = self._running
            server.should_exit = True
            thread.join(STOP_S)
        self._context.close()

    def _prepare_reload(self, site: Site) -> Apply:
        context, config = self._context, site.web or self._context.config
        tls = _tls(config)

        def apply() -> None:
            self._tls = tls
            context.reload(site)

        return apply

    def _show_newest_certificate(self, peer: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        """At each handshake. A listener's own context cannot be replaced."""
        if self._tls:
            peer.context = self._tls

    def login_link(self) -> str:
        """Opens an operator's session, once. The code is in the fragment, which no proxy logs."""
        return f"{self.url}/#login={self._context.access.new_link()}"


def _tls(config: Web) -> ssl.SSLContext | None:
    return server_tls("web", config.tls.certificate, config.tls.key) if config.tls else None


def _listen(bind: Address) -> socket.socket:
    listener = listen("web", bind)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return listener
