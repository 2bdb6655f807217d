"""etcd's v3 API, through the JSON gateway that every member serves."""

import json
import socket
import ssl
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from dpmc.site.standby import EtcdTls, Standby
from logical_nodes.errors import InputError

MAX_REPLY_BYTES = 2**24
TIMEOUT_SHARE = 0.25  # of the lease, so that a silent member leaves time to try the others
_NOT_ETCD = "does not answer as etcd 3.4 or later does"

Json = dict[str, Any]


class EtcdError(Exception):
    """A request that ends this way may or may not have taken effect."""


class Row(NamedTuple):
    """A key, with the revisions at which it was made and last changed."""

    key: str
    value: bytes
    created: int
    changed: int


class Etcd:
    """For one thread. It talks to one member, through no proxy, and after a failure to the next."""

    def __init__(self, config: Standby) -> None:
        self._urls = config.etcd
        self._tls = config.tls and _context(config.tls)
        self._timeout_s = TIMEOUT_SHARE * config.lease_s
        self._connection: HTTPConnection | None = None
        self.url = self._urls[0]

    def call(self, path: str, request: Json) -> Json:
        """One attempt. Raises EtcdError."""
        try:
            self._connection = self._connection or self.connect()
            return exchange(self._connection, path, request)
        except EtcdError as error:
            self.close()
            failed = self.url
            self.url = self._urls[(self._urls.index(failed) + 1) % len(self._urls)]
            raise EtcdError(f"{failed}: {error}") from None

    def read(self, *ranges: Json) -> tuple[int, list[list[Row]]]:
        """The cluster's revision and these ranges, as a quorum has them at one moment."""
        reply = self.call("kv/txn", {"success": [{"request_range": each} for each in ranges]})
        with _well_formed():
            answers = zip(ranges, reply["responses"], strict=True)
            found = [rows(each["response_range"]) for _, each in answers]
            return int(reply["header"]["revision"]), found

    def connect(self) -> HTTPConnection:
        """A new connection to the member in use. Raises EtcdError."""
        host = urlsplit(self.url).netloc
        connection = (
            HTTPSConnection(host, timeout=self._timeout_s, context=self._tls)
            if self._tls
            else HTTPConnection(host, timeout=self._timeout_s)
        )
        try:
            connection.connect()
        except OSError as error:
            connection.close()
            raise EtcdError(error.strerror or error) from None
        return connection

    def close(self) -> None:
        """The next call connects afresh."""
        if self._connection is not None:
            self._connection.close()
        self._connection = None


def exchange(connection: HTTPConnection, path: str, request: Json) -> Json:
    """Raises EtcdError for anything but a whole reply that etcd gave."""
    try:
        connection.request("POST", f"/v3/{path}", json.dumps(request).encode())
        reply = json.loads(connection.getresponse().read(MAX_REPLY_BYTES))
    except (OSError, HTTPException) as error:
        raise EtcdError(getattr(error, "strerror", None) or error) from None
    except (ValueError, RecursionError):
        reply = None
    if isinstance(reply, dict):
        reply = reply.get("result", reply)  # a stream's
    if isinstance(reply, dict) and "header" in reply:
        return reply
    cause = reply.get("error") if isinstance(reply, dict) else None
    raise EtcdError(str(cause or _NOT_ETCD)[:200])


@contextmanager
def _well_formed() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise EtcdError(_NOT_ETCD) from None


def hang_up(link: socket.socket) -> None:
    """End a call that another thread is waiting in."""
    with suppress(OSError):
        socket.socket.shutdown(link, socket.SHUT_RDWR)  # beneath TLS, which that thread is using


def encoded(data: str | bytes) -> str:
    """A key or a value, as the gateway takes it."""
    return b64encode(data.encode() if isinstance(data, str) else data).decode()


def span(key: str, end: str = "") -> Json:
    """One key, or those from `key` up to but not including `end`."""
    return {"key": encoded(key), "range_end": encoded(end)}


def put(key: str, value: str | bytes) -> Json:
    """A step of a transaction."""
    return {"request_put": {"key": encoded(key), "value": encoded(value)}}


def rows(reply: Json) -> list[Row]:
    """Those in the reply to a range. Raises EtcdError."""
    with _well_formed():
        return [
            Row(
                b64decode(row["key"]).decode(errors="replace"),
                b64decode(row.get("value", "")),
                int(row["create_revision"]),
                int(row["mod_revision"]),
            )
            for row in reply.get("kvs", ())
        ]


def _context(tls: EtcdTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_verify_locations(tls.ca)
    except OSError:
        raise InputError(f"standby.tls.ca: cannot read a PEM certificate in {tls.ca}") from None
    if tls.certificate is not None:
        try:
            context.load_cert_chain(tls.certificate, tls.key, password="")  # never prompt
        except OSError:
            raise InputError(
                f"standby.tls: {tls.certificate} and {tls.key} are not a PEM certificate and its "
                "own unencrypted key"
            ) from None
    return context
