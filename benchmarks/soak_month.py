"""A month at speed, with every interface and feed on: does what the controller holds level off?

    python benchmarks/soak_month.py [--days 30] [--seed 1]

`dpmc run` trades and controls its simulated plant at 3,600 times real speed, so a day takes 24 s.
The soak's peers give it light traffic, and one server on loopback is its feeds and its webhook.
Every store with a bound is cut so that it fills in the first days: what grows after that is a leak.
The exit status is 1 if anything does, or if a part of the plant was idle at the end. Linux only.
"""

import argparse
import os
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import groupby
from math import pi, sin
from pathlib import Path
from statistics import median
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import httpx
from soak import commanders, usage
from soak_checks import WRITERS, Record, growth
from soak_peers import DAY_S, S2, Peer, series_csv
from soak_relay import LOOPBACK

from support import web
from support.process import Process
from support.s2_manager import EnergyManager

SPEED = 3600
START = datetime(2030, 6, 1, tzinfo=UTC)
KEPT_DAYS = 3
SAMPLE_S = 0.5
PAUSE_S = 2.0  # between one peer's actions
TARGETS = {  # the most that each may grow, from the second quarter of the run to the last
    "memory_mb": 2,
    "threads": 1,
    "descriptors": 2,
    "state_mb": 0.1,
    "state_files": 1,
    "objects": 5000,  # of a million. They show a leak that free memory would hide for weeks
}
LATE_MB = 0.5  # the most that memory may gain from the third quarter to the last
WORK = (*WRITERS, "prices", "pv", "webhook", "offers", "reloads")
SITE = """\
timezone = "UTC"
pv = {{power_mw = 100}}
storage = {{discharge_mw = 40, charge_mw = 40, energy_mwh = 160}}
grid = {{export_limit_mw = 80}}
control = {{tick_s = 5}}
simulator = {{start = {start}, speed = {speed}, pv_actual = "sun.csv"}}
state = {{event_days = {kept_days}, history_days = {kept_days}}}
dnp3 = {{bind = "127.0.0.1:0", event_capacity = 100}}
iec61850 = {{bind = "127.0.0.1:0", allow_writes = true}}
web = {{bind = "127.0.0.1:0", alarm_webhook = "{url}/webhook"}}
market = {{}}
[s2]
pv.url = "{pv_url}"
battery.url = "{battery_url}"
retry_min_s = 0.2
retry_max_s = 2
measurement_s = 900
hold_s = 86400
[plan]
period_minutes = 60
prices_feed = {{url = "{url}/prices/{{day:%Y-%m-%d}}", every_minutes = 120}}
pv_feed = {{url = "{url}/pv/{{day:%Y-%m-%d}}", every_minutes = 180}}
"""
# The controller's `sitecustomize`. It cuts the bounds that no site file sets, and counts objects.
INSIDE = f"""\
import pathlib, sys, threading, time
from unittest.mock import patch
patch("open61850.server.reporting.BUFFER_ENTRIES", 20).start()
patch("dpmc.interfaces.s2.reports.MAX_REPORTS", 32).start()
patch("dpmc.planning.archive.KEPT_DAYS", {KEPT_DAYS}).start()
patch("dpmc.planning.market.history._PAST_S", {KEPT_DAYS * DAY_S}).start()

def count(draft=pathlib.Path(__file__).with_name("objects.new")):
    while True:
        draft.write_text(str(sys.getallocatedblocks()))
        draft.replace(draft.with_suffix(""))
        time.sleep({SAMPLE_S})

threading.Thread(target=count, daemon=True).start()
"""


class Held(NamedTuple):
    """What the controller holds, so many simulated days into the run."""

    day: float
    memory_mb: float
    threads: int
    descriptors: int
    state_mb: float
    state_files: int
    objects: int


class Month(NamedTuple):
    """`work` counts each of WORK: in all, and in the last quarter of the run."""

    held: list[Held]
    work: dict[str, tuple[int, int]]
    faults: list[str]


class Operator(Peer):
    """Sees to the alarms, and changes the site file."""

    actions = ("acknowledge", "acknowledge", "reload", "hang_up")
    pause_s = 3 * PAUSE_S

    def __init__(
        self, record: Record, seed: int, site: Path, plant: Process, api: httpx.Client
    ) -> None:
        super().__init__("operator", record, seed)
        self._site, self._text, self._plant, self._api = site, site.read_text(), plant, api

    def acknowledge(self) -> None:
        ids = [alarm["id"] for alarm in web.ok(self._api.get("/api/alarms"))]
        self._api.post("/api/alarms/acknowledge", json={"ids": ids})  # some may have gone by now

    def reload(self) -> None:
        self._edit()
        web.ok(self._api.post("/api/reload"))
        self.record.actions["done", "reloads"] += 1

    def hang_up(self) -> None:
        self._edit()
        self._plant.popen.send_signal(signal.SIGHUP)

    def _edit(self) -> None:
        draft = self._site.with_suffix(".new")
        draft.write_text(f"{self._text}wear_cost_per_mwh = {self.dice.uniform(1, 5)}\n")
        draft.replace(self._site)


def sun_mw(quarter: int) -> float:
    return max(0.0, -100 * sin(pi * (quarter + 24) / 48)) * (1 - quarter // 96 % 3 / 5)


@contextmanager
def services(record: Record) -> Iterator[str]:
    """Prices come at noon the day before, and every fifth afternoon both feeds are down."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            _, feed, day = self.path.split("/")
            day_s, now_s = datetime.fromisoformat(f"{day}T00:00Z").timestamp(), record.plant_s()
            if (now_s - START.timestamp()) / DAY_S % 5 > 4.5:
                self._answer(503)
            elif feed == "pv":
                text = series_csv("pv_mw", lambda n: sun_mw(n) * (1 - now_s % 1 / 5), day_s, 1)
                self._answer(200, text, feed)
            elif now_s < day_s - DAY_S / 2:
                self._answer(404)
            else:
                text = series_csv("price", lambda n: 40 + 45 * sin(n / 8 + day_s), day_s, 1)
                self._answer(200, text, feed)

        def do_POST(self) -> None:
            self.rfile.read(int(self.headers["Content-Length"]))
            self._answer(200, work="webhook")

        def _answer(self, status: int, text: str = "", work: str = "") -> None:
            record.actions["done", work] += 1
            with suppress(OSError):
                self.send_response(status)
                self.end_headers()
                self.wfile.write(text.encode())

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()


def run(days: float, seed: int, planted: str = "") -> Month:
    """`planted` is code to run in the controller, such as a leak."""
    record = Record(plant_s=START.timestamp)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sunshine = series_csv("pv_mw", sun_mw, START.timestamp(), int(days) + 3)
        (folder / "sun.csv").write_text(sunshine)
        managers = {name: stack.enter_context(EnergyManager()) for name in ("pv", "battery")}
        urls = {f"{name}_url": manager.url for name, manager in managers.items()}
        urls["url"] = stack.enter_context(services(record))
        site = folder / "site.toml"
        site.write_text(
            SITE.format(start=START.isoformat(), speed=SPEED, kept_days=KEPT_DAYS, **urls)
        )
        (folder / "sitecustomize.py").write_text(INSIDE + planted)
        path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
        plant = stack.enter_context(Process(site, env={"PYTHONPATH": path}))
        api = stack.enter_context(web.client(site, plant, name="desk"))
        seen_s = datetime.fromisoformat(web.ok(api.get("/api/status"))["time"]).timestamp()
        zero_s = time.monotonic()
        record.plant_s = lambda: seen_s + SPEED * (time.monotonic() - zero_s)
        peers: list[Peer] = [*commanders(site, plant, stack, record, seed)]
        for name, manager in managers.items():
            peers.append(s2 := S2(record, seed, name, manager))
            s2.envelope_s = 6 * 3600
        for peer in peers:
            peer.pause_s = PAUSE_S
        peers.append(Operator(record, seed, site, plant, api))
        held, work = _watch(plant, folder / "state", peers, days, record)
        faults = record.wrong_answers[:]
    signs = ("Traceback (most", "Error in sitecustomize")
    faults += [line for line in plant.stderr.splitlines() if any(s in line for s in signs)]
    return Month(held, work, faults)


def _watch(
    plant: Process, state: Path, peers: list[Peer], days: float, record: Record
) -> tuple[list[Held], dict[str, tuple[int, int]]]:
    held: list[Held] = []
    offers: set[Path] = set()
    done = earlier = Counter[str]()
    start_s = record.plant_s()
    for peer in peers:
        peer.start()
    try:
        while (day := (record.plant_s() - start_s) / DAY_S) < days:
            objects = int(state.with_name("objects").read_text())
            held.append(Held(day, *usage(plant), *_size(state), objects))
            offers.update(state.glob("offers/2*.csv"))
            done = Counter(write.writer for write in record.writes if write.acknowledged)
            done.update({name: record.actions["done", name] for name in WORK}, offers=len(offers))
            if day < 0.75 * days:
                earlier = done
            time.sleep(SAMPLE_S)
    finally:
        for peer in peers:
            peer.stopping.set()
        for peer in peers:
            peer.join()
    return held, {name: (done[name], done[name] - earlier[name]) for name in WORK}


def _size(folder: Path) -> tuple[float, int]:
    sizes = []
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            sizes.append(path.stat().st_size)
    return sum(sizes) / 1e6, len(sizes)


def growths(month: Month) -> dict[str, float]:
    return {name: growth([getattr(held, name) for held in month.held]) for name in TARGETS}


def late_growth_mb(month: Month) -> float:
    values = [held.memory_mb for held in month.held]
    quarter = max(1, len(values) // 4)
    return median(values[-quarter:]) - median(values[-2 * quarter : -quarter])


def misses(month: Month) -> list[str]:
    """A part that had died would not grow, so each must be at work to the end."""
    grown = [f"{name} grows" for name, by in growths(month).items() if by > TARGETS[name]]
    grown += ["memory has not levelled off"] * (late_growth_mb(month) > LATE_MB)
    idle = [f"{name} was idle at the end" for name, (_, late) in month.work.items() if not late]
    return grown + idle + month.faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    month = run(arguments.days, arguments.seed)
    print(f"Medians of each day. Events, history, plans and prices are kept for {KEPT_DAYS} days.")
    rows = {"day": TARGETS.keys()}
    for day, samples in groupby(month.held, lambda held: int(held.day) + 1):
        rows[str(day)] = [round(median(column), 2) for column in zip(*samples, strict=True)][1:]
    rows |= {
        "growth": [round(by, 2) for by in growths(month).values()],
        "at most": TARGETS.values(),
    }
    for label, cells in rows.items():
        print(f"{label:<8}" + "".join(f"{cell:>13}" for cell in cells))
    print(f"Memory, third quarter to last: {late_growth_mb(month):.2f} MB, at most {LATE_MB}")
    print("Work done:", ", ".join(f"{name} {total}" for name, (total, _) in month.work.items()))
    for miss in (missed := misses(month))[:20]:
        print(f"MISSED: {miss}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
