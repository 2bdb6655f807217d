"""Logs as one JSON object a line on standard error, without ever making the caller wait."""

import json
import logging
import os
import queue
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

MAX_WAITING_LINES = 10_000
FLUSH_S = 2.0
_STDERR = 2


class JsonLog(logging.Handler):
    """Lines wait until `open`, so that a start which fails prints its one message and no more."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING_LINES)
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)

    def install(self) -> None:
        """Take our own logs from INFO up, and libraries' and threads' from WARNING up."""
        logging.getLogger().addHandler(self)
        logging.getLogger("dpmc").setLevel(logging.INFO)
        logging.captureWarnings(True)
        threading.excepthook = _thread_died

    def open(self) -> None:
        """Start writing."""
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        line: dict[str, Any] = {
            "time": _iso(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
        }
        try:
            line |= {"message": record.getMessage(), **getattr(record, "fields", {})}
        except (TypeError, ValueError):  # a library's faulty format string
            line["message"] = str(record.msg)
        if "plant_time_s" in line:
            line["plant_time"] = _iso(line.pop("plant_time_s"))
        if record.exc_info:
            line["exception"] = logging.Formatter().formatException(record.exc_info)
        if self._dropped:
            line["dropped_before"] = self._dropped
        try:
            self._lines.put_nowait(json.dumps(line, default=str) + "\n")
            self._dropped = 0
        except queue.Full:  # nobody reads standard error
            self._dropped += 1

    def _write(self) -> None:
        # Past Python's buffer, whose lock a blocked write would still hold at exit.
        while (line := self._lines.get()) is not None:
            data = line.encode()
            with suppress(OSError):
                while data:
                    data = data[os.write(_STDERR, data) :]

    def finish(self) -> None:
        """Write what is waiting, if that can be done soon."""
        logging.getLogger().removeHandler(self)
        if self._thread.is_alive():
            with suppress(queue.Full):
                self._lines.put(None, timeout=FLUSH_S)
                self._thread.join(FLUSH_S)


def _iso(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")


def _thread_died(crash: threading.ExceptHookArgs) -> None:
    name = crash.thread.name if crash.thread else "unknown"
    logging.getLogger("dpmc").critical("the %s thread died", name, exc_info=crash.exc_value)
