"""Carries one session's bytes: over TCP, with or without TLS, or over a serial line."""

import asyncio
import logging
import ssl
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import Any

import serial
from py1815.link import FrameReader, PrimaryFunction, SecondaryFunction, build
from py1815.observers import ConnectionEvent, ConnectionOutcome
from py1815.server import IDLE_TIMEOUT, OutstationServer, PeerRefused, authorize

from dpmc.interfaces.dnp3.session import PlantSession
from dpmc.interfaces.listening import cannot_listen, server_tls
from dpmc.runtime.service import Apply
from dpmc.site.dnp3 import Link
from dpmc.site.table import Address
from logical_nodes.errors import InputError

SERIAL_WAIT_S = 0.05
SERIAL_RETRY_S = 1.0
STANDBY_LOOK_S = 1.0
MOST_STANDBYS = 8
READ_BYTES = 4096

Report = Callable[[str, str], None]  # a topic, and what happened
_log = logging.getLogger(__name__)


class _Resumed(asyncio.StreamReader):
    """A stream, with what has already been read from it put back."""

    def __init__(self, first: bytes, rest: asyncio.StreamReader) -> None:
        super().__init__()
        self._first, self._rest = first, rest

    async def read(self, n: int = -1) -> bytes:
        first, self._first = self._first, b""
        return first or await self._rest.read(n)


class TcpLink(OutstationServer):
    """A new connection stands by, and replaces the old when the master speaks on it."""

    _session: PlantSession

    def __init__(self, session: PlantSession, link: Link, table: str, report: Report) -> None:
        self._link, self._bind, self._table, self._tell = link, link.bind, table, report
        self._standbys: list[asyncio.StreamWriter] = []
        self.peer: str | None = None
        self._networks = [ip_network(text) for text in link.allow]
        tls = link.tls
        closed = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)  # until `open` has read the certificates
        closed.verify_mode = ssl.CERT_REQUIRED
        super().__init__(
            session,
            bind=str(link.bind),
            ssl_context=closed if tls else None,
            authorized_peers=frozenset(map(_peer, tls.peers)) if tls else None,
            idle_timeout=max(IDLE_TIMEOUT, link.silence_s, 2 * link.keep_alive_s),
            connection_observer=self._observe,
        )

    async def open(self) -> str:
        """Listen, and say where."""
        self.prepare_reload(self._link)()
        try:
            # Without TLS, which starts once the peer is known: asyncio hides a failed handshake.
            self._server = await asyncio.start_server(self._handle, self._host, self._port)
        except OSError as error:
            raise cannot_listen(self._table, self._bind, error) from None
        return str(Address(self._bind.host, self.port))

    def prepare_reload(self, link: Link) -> Apply:
        """Read the certificates. The result, run on the link's loop, admits by the new table."""
        tls = link.tls
        context = server_tls(self._table, tls.certificate, tls.key, tls.ca) if tls else None

        def apply() -> None:
            self._networks = [ip_network(text) for text in link.allow]
            self._ssl, self._allowed = context, frozenset(map(_peer, tls.peers if tls else ()))
            for writer in filter(None, (self._active, *self._standbys)):
                if not (self._from_allowed_address(writer) and self._known(writer)):
                    self._tell("refused", f"Cut off {_host(writer)}: it is no longer allowed")
                    writer.transport.abort()

        return apply

    def keep_alive(self) -> None:
        """Ask a quiet master whether it is there."""
        if self._active is not None and (frame := self._session.keep_alive()):
            self._active.write(frame)

    async def stop(self) -> None:
        for writer in self._standbys:
            writer.transport.abort()
        await super().stop()

    async def _handle(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not self._from_allowed_address(writer):
            self._tell("refused", f"Refused a connection from {_host(writer)}: it is not allowed")
            writer.transport.abort()
            return
        # Being replaced cancels this task, which Python 3.11's streams would log as a fault.
        with suppress(asyncio.CancelledError):
            if not await self._secured(writer):
                return
            first = await self._stand_by(reader, writer) if self._known(writer) else b""
            if first is not None:
                await super()._handle(_Resumed(first, reader), writer)

    def _from_allowed_address(self, writer: asyncio.StreamWriter) -> bool:
        host = _host(writer)
        return not self._networks or bool(host and any(host in net for net in self._networks))

    def _known(self, writer: asyncio.StreamWriter) -> bool:
        """py1815 refuses the others, and says why."""
        with suppress(PeerRefused):
            ssl_object = writer.get_extra_info("ssl_object")
            return self._ssl is None or bool(authorize(ssl_object, self._allowed))
        return False

    async def _stand_by(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bytes | None:
        """Wait until the link is free or the master speaks here. None if the connection ends."""
        self._standbys.append(writer)
        for oldest in self._standbys[:-MOST_STANDBYS]:
            oldest.transport.abort()
        try:
            return await self._first_request(reader, writer)
        except (OSError, EOFError):
            writer.transport.abort()
            return None
        finally:
            self._standbys.remove(writer)

    async def _first_request(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bytes:
        us, master = self._link.address, self._link.master_address
        frames, unanswered = FrameReader(), b""
        while self.connected or self._admission.locked():
            try:
                data = await asyncio.wait_for(reader.read(READ_BYTES), STANDBY_LOOK_S)
            except TimeoutError:
                continue
            if not data:
                raise EOFError
            unanswered = unanswered[-READ_BYTES:] + data
            for frame in frames.feed(data):
                if (frame.destination, frame.source, frame.is_primary) != (us, master, True):
                    continue
                if frame.function != PrimaryFunction.REQUEST_LINK_STATUS:
                    return unanswered
                # A standby front end checks its path this way, and wants no more.
                writer.write(build(SecondaryFunction.LINK_STATUS, master, us))
                await writer.drain()
                unanswered = unanswered.partition(build(frame.control, us, master))[2]
        return unanswered

    async def _secured(self, writer: asyncio.StreamWriter) -> bool:
        if self._ssl is None:
            return True
        host = (writer.get_extra_info("peername") or [None])[0]
        try:
            await writer.start_tls(self._ssl)
        except OSError as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "reason", None)
            cause = cause or "the handshake was not finished"
            self._tell("refused", f"Refused a connection from {host}: TLS failed: {cause}")
            writer.transport.abort()
            return False
        return True

    def _observe(self, event: ConnectionEvent) -> None:
        if event.outcome is ConnectionOutcome.ACCEPTED:
            self.peer = str(event.remote)
            self._tell("opened", f"Connection from {event.remote}")
        elif event.outcome is ConnectionOutcome.REFUSED:
            self._tell("refused", f"Refused a connection from {event.remote}: {event.reason}")
        else:
            self._tell("closed", f"The connection from {event.remote} ended: {event.reason}")


def _host(writer: asyncio.StreamWriter) -> IPv4Address | IPv6Address | None:
    peer = writer.get_extra_info("peername")
    host = ip_address(peer[0]) if peer else None
    return host.ipv4_mapped or host if isinstance(host, IPv6Address) else host


def _peer(text: str) -> str:
    """OpenSSL prints a fingerprint in capitals, with colons."""
    kind, _, digest = text.strip().partition(":")
    return f"sha256:{digest.replace(':', '').lower()}" if kind.lower() == "sha256" else text.strip()


class SerialLink:
    """Opens the port again after a fault, as when a USB adapter is plugged back in."""

    def __init__(self, session: PlantSession, link: Link, table: str, report: Report) -> None:
        assert link.serial is not None
        self._session, self._link, self._line = session, link, link.serial
        self._table, self._tell = table, report
        self.failed = False
        self._stopping = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def open(self) -> str:
        """Open the port, and name it."""
        try:
            port = self._port()
        except (OSError, ValueError) as error:
            raise InputError(f"{self._table}.serial.port: {error}") from None
        self._task = asyncio.create_task(self._serve(port))
        return self._line.port

    def notify(self) -> None:
        """Nothing to do: the line is looked at after every short wait."""

    def keep_alive(self) -> None:
        """Likewise."""

    async def stop(self) -> None:
        """Finish the exchange under way, and close the port."""
        self._stopping.set()
        if self._task is not None:
            await self._task

    def _port(self) -> Any:
        line = self._line
        return serial.Serial(
            line.port,
            line.baud,
            parity=line.parity[0].upper(),
            stopbits=line.stop_bits,
            timeout=SERIAL_WAIT_S,
            write_timeout=1 + 2 * self._link.line_s(self._link.fragment_bytes),
            exclusive=True,
        )

    async def _serve(self, port: Any) -> None:
        while not self._stopping.is_set():
            try:
                with port or self._port() as opened:
                    self.failed = False
                    await self._pump(opened)
            except (OSError, ValueError) as error:
                self.failed = True
                self._tell("closed", f"The serial port failed: {error}")
            except Exception:  # one bad request must not end the link for good
                _log.exception("the DNP3 serial link failed")
            port = None
            self._session.connection_reset()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), SERIAL_RETRY_S)

    async def _pump(self, port: Any) -> None:
        while not self._stopping.is_set():
            data = await asyncio.to_thread(lambda: port.read(max(1, port.in_waiting)))
            # Speak unasked only on a quiet line, which may be half duplex.
            if reply := self._session.receive(data) if data else self._unasked():
                await asyncio.to_thread(port.write, reply)

    def _unasked(self) -> bytes:
        """A polled line may be shared with other outstations, so there nothing is."""
        if not self._link.unsolicited:
            return b""
        return self._session.initiate() or self._session.keep_alive()
