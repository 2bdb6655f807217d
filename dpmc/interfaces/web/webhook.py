"""Tells of alarms by HTTP, on a thread of its own. The URL may hold a secret: it is never shown."""

import ssl
import threading
import time
from base64 import b64encode
from contextlib import closing
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import unquote, urlsplit

from dpmc.core.events import Kind, Severity
from dpmc.interfaces.web.alarms import AlarmRow, alarm_rows
from dpmc.interfaces.web.replies import encoded
from dpmc.runtime.alarms.alarm_list import Alarm
from dpmc.runtime.station import Station
from dpmc.site.model import Site

# Real time.
GATHER_S = 2.0  # between messages, so that a flood is few of them
LONGEST_RETRY_S = 60.0
ANSWER_S = 10.0
STOP_S = 1.0

FAILURES_TO_WARN = 3
MOST_LINES = 20
ALARM_KEY = "web:webhook"
# Chat services read <...> as a link or a mention.
_NO_MARKUP = str.maketrans("<>", "\u2039\u203a")


class WebhookService:
    """Calls whichever webhook the site file names. It needs no page, so it can tell of a page
    that could not start."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._url: str | None = None
        self._webhook: Webhook | None = None

    def start(self) -> str:
        self._follow(self._station.site)
        self._station.reloads.parts.append(lambda site: partial(self._follow, site))
        return ""

    def stop(self) -> None:
        if self._webhook:
            self._webhook.stop()

    def _follow(self, site: Site) -> None:
        if (url := site.web.alarm_webhook if site.web else None) != self._url:
            self.stop()
            self._station.clear_alarm(ALARM_KEY)
            self._url, self._webhook = url, Webhook(self._station, url) if url else None
            if self._webhook:
                self._webhook.start()


class Webhook:
    """There is no queue to fill: the stored alarm list knows what has yet to be told."""

    def __init__(self, station: Station, url: str) -> None:
        self._station, self._url = station, urlsplit(url)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """A message under way is sent again after the next start."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(STOP_S)

    def _run(self) -> None:
        station, failures, due_s = self._station, 0, 0.0
        while not self._stopping.wait(GATHER_S):
            news = station.alarms.news(station.clock.now().utc_s)
            if not news or time.monotonic() < due_s:
                continue
            if fault := self._post(self._message(news)):
                failures += 1
                due_s = time.monotonic() + min(GATHER_S * 2 ** min(failures, 20), LONGEST_RETRY_S)
                if failures >= FAILURES_TO_WARN:
                    text = f"Alarms do not reach the webhook: {fault}"
                    station.raise_alarm(ALARM_KEY, Kind.LINK, "webhook", text, Severity.WARNING)
            else:
                failures = 0
                station.alarms.told(news)
                station.clear_alarm(ALARM_KEY)

    def _message(self, news: list[Alarm]) -> bytes:
        site = self._station.site
        rows = alarm_rows(news, site.zone)
        cleared = {alarm.id for alarm in news if alarm.untold == "cleared"}

        def line(row: AlarmRow) -> str:
            more = sum(other.group == row.id for other in rows) - 1
            text = row.text + (f" (and {more} more of the same cause)" if more else "")
            if row.id in cleared:
                return f"Cleared: {text}."
            over = ", since cleared" if row.cleared else ""
            return f"{row.severity.capitalize()}{over}: {text}. {row.advice}"

        lines = [line(row) for row in rows if row.group == row.id]
        if len(lines) > MOST_LINES:
            lines[MOST_LINES:] = [f"And {len(lines) - MOST_LINES} more."]
        text = "\n".join([site.name, *lines]).translate(_NO_MARKUP)
        return encoded({"site": site.name, "text": text, "alarms": rows})

    def _post(self, body: bytes) -> str:
        """Why it failed, in words that cannot hold the URL, or nothing. No redirect is followed."""
        url, headers = self._url, {"Content-Type": "application/json", "User-Agent": "dpmc"}
        if url.username is not None:
            login = unquote(f"{url.username}:{url.password or ''}")
            headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
        target = (url.path or "/") + (f"?{url.query}" if url.query else "")
        try:
            port = url.port or kind.default_port
            with closing(kind(url.hostname or "", port, timeout=ANSWER_S)) as connection:
                connection.request("POST", target, body, headers)
                status = connection.getresponse().status
        except ssl.SSLError:
            return "its certificate is not trusted, or it does not speak TLS"
        except OSError as error:
            return error.strerror or "it does not answer"
        except (HTTPException, ValueError):
            return "its answer is not HTTP"
        return "" if 200 <= status < 300 else f"it answers with status {status}"
