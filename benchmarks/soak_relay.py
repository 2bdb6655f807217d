"""A length of cable for the soak: it passes TCP on over loopback, and can be cut or made noisy."""

import asyncio
import threading
from contextlib import closing, suppress
from typing import Self

LOOPBACK = "127.0.0.1"


class Relay:
    """`with Relay(port) as relay:` listens at `relay.port`."""

    def __init__(self, server_port: int) -> None:
        self._server_port = server_port
        self._pairs: list[tuple[asyncio.StreamWriter, asyncio.StreamWriter]] = []
        self._ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._ready.wait()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def cut(self, after_s: float = 0.0) -> None:
        """Drop every connection. With a delay, that can fall inside the caller's next request."""
        self._loop.call_soon_threadsafe(self._loop.call_later, after_s, self._abort)

    def garble(self, noise: bytes, *, to_server: bool) -> None:
        """Put bytes that nobody sent into the oldest connection."""
        self._loop.call_soon_threadsafe(
            lambda: self._pairs and self._pairs[0][to_server].write(noise)
        )

    def _abort(self) -> None:
        for pair in self._pairs:
            for end in pair:
                end.transport.abort()

    async def _serve(self) -> None:
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        with closing(await asyncio.start_server(self._join, LOOPBACK, 0)) as listener:
            self.port: int = listener.sockets[0].getsockname()[1]
            self._ready.set()
            await self._stopping.wait()
            self._abort()

    async def _join(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        with closing(client), suppress(OSError, asyncio.CancelledError):
            replies, server = await asyncio.open_connection(LOOPBACK, self._server_port)
            self._pairs.append((client, server))
            try:
                await asyncio.gather(_copy(requests, server), _copy(replies, client))
            finally:
                self._pairs.remove((client, server))


async def _copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    with closing(sink), suppress(OSError):
        while data := await source.read(2**16):
            sink.write(data)
            await sink.drain()
