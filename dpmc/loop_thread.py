"""An event loop on a thread of its own, whose failure to start reaches whoever started it."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class LoopThread(threading.Thread, Generic[T]):
    """Runs `serve`, which sets `ready` once it works. `ready` carries any error before that."""

    def __init__(self, name: str, serve: Callable[[], Coroutine[Any, Any, None]]) -> None:
        super().__init__(name=name, daemon=True)
        self.ready: Future[T] = Future()
        self._serve = serve

    def run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if self.ready.done():
                raise
            self.ready.set_exception(error)
