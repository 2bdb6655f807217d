"""What the fleet logs, and what it must still know after a restart."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Literal, Protocol

from dpmc.core.commands.batch import Refused
from dpmc.core.events import Kind, Severity

Topic = Literal["stopped", "resetting", "out_of_service", "dark_since"]


class Keeper(Protocol):
    """The station, or a stand-in for it."""

    def log(self, kind: Kind, source: str, text: str, severity: Severity = ...) -> None: ...

    def keep(self, key: str, data: Any) -> None: ...

    def kept(self, key: str) -> Any: ...


class Logbook:
    """With no keeper, nothing is logged and nothing outlives it."""

    def __init__(self, *, background: bool) -> None:
        self.keeper: Keeper | None = None
        self._latest: dict[Topic, Any] = {}
        self._saved: dict[Topic, Any] = {}
        self._saver = ThreadPoolExecutor(1, "logbook") if background else None

    def log_of(self, device: str, text: str, who: str | None = None) -> None:
        """What happened to a device, or what a person did to it."""
        if self.keeper is not None:
            kind = Kind.EQUIPMENT if who is None else Kind.COMMAND
            self.keeper.log(kind, who or device, f"{device}: {text}")

    def recall(self, topic: Topic) -> Any:
        """What was last stored, or None."""
        return None if self.keeper is None else self.keeper.kept(f"equipment:{topic}")

    def store(self, topic: Topic, data: Any) -> None:
        """Waits for the disk. Raises Refused."""
        if self.keeper is not None:
            self.keeper.keep(f"equipment:{topic}", data)

    def store_soon(self, topic: Topic, data: Any) -> None:
        """No command or tick may wait for the disk. The store raises its own alarm if it fails."""
        self._latest[topic] = data
        if self._saver is None:
            self._save()
        else:
            with suppress(RuntimeError):  # it has just been closed
                self._saver.submit(self._save)

    def is_stored(self, topic: Topic) -> bool:
        """Whether what `store_soon` was last given has reached the disk."""
        return topic in self._saved and self._saved[topic] is self._latest[topic]

    def _save(self) -> None:
        for topic, data in self._latest.copy().items():
            if not self.is_stored(topic):
                with suppress(Refused):
                    self.store(topic, data)
                    self._saved[topic] = data

    def close(self) -> None:
        """Store what is left."""
        if self._saver is not None:
            self._saver.shutdown()
        self._save()
