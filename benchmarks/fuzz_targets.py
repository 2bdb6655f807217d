"""Each parser, with good files to start from. What a parser accepts is also put to its first use,
since a value that slips through fails there."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import fuzz_etcd
import pvlib  # noqa: F401 (loaded now, or the first case of weather would pass for a hang)
from fuzz_mutations import packed, unpacked

from dpmc.core.commands.batch import Batch, Source
from dpmc.core.controller import Controller
from dpmc.core.signals import Instant
from dpmc.interfaces.dnp3.points import served_points
from dpmc.planning.fetching import fetcher, request
from dpmc.planning.fetching.secrets import Secrets
from dpmc.planning.inputs import read_input
from dpmc.simulator.plant import SimulatedPlant
from dpmc.site.feeds import FeedTable
from dpmc.site.load import load_site
from dpmc.site.model import Site
from dpmc.studies.samples.site import devices_site, simulated_site
from logical_nodes.errors import InputError
from optimizer.readers import ReadOptions, fit_pv, read
from optimizer.readers.columns import Holds, read_columns
from point_maps.dnp3 import table_text
from point_maps.register_table import load_register_table
from schedules import file

ROOT = Path(__file__).resolve().parents[1]
SEED_BYTES = 24_000
NOW_S = 1_686_423_600.0
# The node to read in those small files of each layout that hold several.
LAYOUT_NODES = {
    "entsoe_two_resolutions.xml": "10YES-REE------0 PT15M",
    "jepx_spot.csv": "Tokyo",
    "nordpool.csv": "NO1",
    "omie_marginalpdbc.1": "ES",
    "omie_quarters.txt": "PT",
    "smard_de.csv": "Deutschland",
}
WEATHER = ("nsrdb_hourly.csv", "open_meteo.csv", "pvgis_tmy.csv", "tmy3.csv", "weather.epw")
REGISTERS = (ROOT / "tests/equipment/battery.toml").read_bytes()
PLANT = """timezone = "America/Los_Angeles"
pv.power_mw = 100
storage.discharge_mw = 40
storage.charge_mw = 40
storage.energy_mwh = 160
grid.export_limit_mw = 100
"""
FED = 'plan.prices_feed.url = "http://127.0.0.1:1/{day}"\n'
REPLIES = (
    b"200\n\n\ntimestamp,price\n"
    + b"".join(b"2023-06-10T%02d:00Z,%d\n" % (hour, 20 + hour) for hour in range(24)),
    b'200\n\n\n{"_meta": {"totalPages": 8, "currentPage": 1}, "fields": [{"name": "timestamp"}, '
    b'{"name": "price"}], "data": [["2023-06-10T00:00Z", 5], ["2023-06-10T01:00Z", 6]]}',
    b'200\n\n\n{"id_token": "a.b.c", "expires_in": "3600"}',
    b'400\n120\n\n{"error": true, "reason": "No such place"}',
    b"429\nSat, 10 Jun 2023 12:00:00 GMT\n\n<html><p>Too many requests</p></html>",
    b"302\n\nhttp://127.0.0.1:1/b?c=d\n",
)


class Seed(NamedTuple):
    """A good file. `parse` takes the path of a spoilt copy, whose name is `name`."""

    name: str
    data: bytes
    parse: Callable[[Path], None]


def targets(folder: Path, data: Path | None) -> dict[str, list[Seed]]:
    """Seeds by parser. `folder` is where the cases will be, and `data` holds real files."""
    (folder / "plant.toml").write_text(PLANT + 'dnp3 = {point_table = "points.csv"}\n')
    (folder / "plain.toml").write_text(PLANT)
    (folder / "battery.toml").write_bytes(REGISTERS)
    rows = [point.row for point in served_points(load_site(folder / "plain.toml"))]
    unpaired = [replace(row, paired="") for row in rows]
    tables = [table_text(rows), *(table_text(unpaired[first::25]) for first in range(25))]
    samples = simulated_site(2)
    sites = [samples.pop("site.toml"), devices_site(date(2023, 6, 10))["site.toml"]]
    for page in sorted((ROOT / "docs").glob("*.md")):
        sites += [PLANT + text for text in re.findall(r"(?s)```toml\n(.*?)```", page.read_text())]
    sites += _every_key()
    settings = _every_setting(load_site(folder / "plain.toml"))
    sites += [
        "".join(f"settings.{ref} = {json.dumps(v)}\n" for ref, v in values.items()) + PLANT
        for values in settings
    ]
    schedules = (ROOT / "tests/schedules/version-1.json").read_bytes()
    # That file pins the format. Given names that the plant knows, it can also be run.
    runnable = schedules.replace(b"DWFL1.EcpRef", b"DWFL2.WinTms").replace(b'"PCC"', b"5")
    runnable = re.sub(rb'"DVVR1[^D]*', b'"DWGC1.WSptPct": -44, "', runnable)
    runnable = runnable.replace(b"DWFL1", b"DWFL2").replace(b"false", b"true")
    series = [
        Seed(name, _short(text.encode()), partial(_series, None)) for name, text in samples.items()
    ]
    layouts = {
        p.name: p.read_bytes() for p in sorted(ROOT.glob("tests/optimizer/readers/layouts/*"))
    }
    series += [
        Seed(name, each, partial(_series, LAYOUT_NODES.get(name))) for name, each in layouts.items()
    ]
    mounted = 'latitude = 45\nlongitude = 8\npv.mount = "fixed"\n'
    (folder / "mounted.toml").write_text(mounted + PLANT)
    (folder / "fed.toml").write_text(FED + PLANT)
    columns = [Seed(name, layouts[name], _weather) for name in WEATHER]
    return {
        "series": series + (_real_series(data) if data else []),
        "columns": columns + (_real_columns(data / "market") if data else []),
        "replies": [Seed("reply", each, _reply) for each in REPLIES],
        "etcd": [
            Seed("reply", fuzz_etcd.REPLIES, fuzz_etcd.read_replies),
            Seed("state", fuzz_etcd.STATE, fuzz_etcd.read_state),
        ],
        "secrets": [Seed("token", each, _secret) for each in (b"a1-B2.c3_d4\n", b"p@ss w0rd")],
        "points": [Seed("points.csv", text.encode(), _points) for text in tables],
        "registers": [Seed("registers.toml", REGISTERS, _registers)],
        "schedules": [
            Seed("schedules.json", each, _schedules)
            for each in (schedules, *[runnable] * len(settings), *map(_schedule_of, settings))
        ],
        "site": [Seed("site.toml", text.encode(), _site) for text in sites],
    }


def _every_key() -> Iterator[str]:
    """A site for each table in the reference, with its defaults, and one for each key with none.
    No mutation would think of a key that is in no seed."""
    for section in (ROOT / "docs/site-file.md").read_text().split("\n## `")[1:]:
        table = section.partition("`")[0]
        rows = re.findall(r"(?m)^\| `(\w+)` \| (.*?) \|", section)
        usual = [f"{key} = {text}" for key, text in rows if text not in ("unset", "required")]
        for lines in (usual, *([f"{key} = 1"] for key, text in rows if text == "unset")):
            if table.startswith("[["):
                yield "\n".join((PLANT, table, *lines, ""))
            else:
                yield "".join(f"{table.strip('[]')}.{line}\n" for line in lines) + PLANT


def _every_setting(site: Site) -> list[dict[str, object]]:
    """Each node's settings at their defaults, but enabled."""
    controller = site.controller()
    nodes: dict[str, dict[str, object]] = {}
    for ref, value in controller.snapshot().values.items():
        with suppress(InputError):
            value = True if ref.endswith(".ModEna") else value
            controller.check(Batch(Source("fuzz"), {ref: value}))
            if value is not None:
                nodes.setdefault(ref.partition(".")[0], {})[ref] = value
    return list(nodes.values())


def _schedule_of(values: dict[str, object]) -> bytes:
    schedule = {"id": "a", "start": "2023-06-10T19:00:00Z", "duration_s": 3600}
    schedules = [schedule | {"entries": [{"offset_s": 0, "values": values}]}]
    return json.dumps({"format": file.FORMAT, "version": 1, "schedules": schedules}).encode()


def _real_series(data: Path) -> list[Seed]:
    with (data / "MANIFEST.csv").open(encoding="utf-8") as manifest:
        rows = list(csv.DictReader(manifest))
    seeds = []
    for row in rows:
        path, node = data / row["file"], row["expected_node"]
        whole = path.read_bytes()
        short = _short(whole)
        if node.encode() in whole and node.encode() not in short:
            short += b"".join(line for line in whole.splitlines(True) if node.encode() in line)
        seeds.append(Seed(path.name, short, partial(_series, node or None)))
    return seeds


def _real_columns(market: Path) -> list[Seed]:
    patterns: dict[Holds, tuple[str, ...]] = {
        "services": ("native/services/*", "year/*services*"),
        "drivers": ("native/api/*.zip", "year/*forecast*", "native/signals/pjm*"),
    }
    return [
        Seed(path.name, _short(path.read_bytes()), partial(_columns, holds))
        for holds, globs in patterns.items()
        for pattern in globs
        for path in sorted(market.glob(pattern))
    ]


def _short(data: bytes) -> bytes:
    """The first rows of a file, still well formed, so that each case is quick."""
    if members := unpacked(data, 20 * SEED_BYTES):
        return packed({name: _short(member) for name, member in members.items()})
    if len(data) <= SEED_BYTES:
        return data
    for end, closing in (
        (b"</row>", b"</sheetData></worksheet>"),
        (b"</REPORT_DATA>", b"</REPORT_ITEM></RTO></MessagePayload></OASISReport>"),
        (b"\n", b""),
    ):
        if (at := data.rfind(end, 0, SEED_BYTES)) > 0:
            return data[: at + len(end)] + closing
    return data


def _series(node: str | None, path: Path) -> None:
    series = read(path, ReadOptions(node=node, default_tz="America/Los_Angeles"))
    series.gaps()
    series.whole_days("America/Los_Angeles")
    if series.kind == "pv":
        series = fit_pv(series, 100, scale_to_plant=True)
    series.periods(float(series.start_s[0]), 900, 4, fill=True)


def _columns(holds: Holds, path: Path) -> None:
    for series in read_columns(path, ReadOptions(default_tz="America/Chicago"), holds).values():
        series.periods(float(series.start_s[0]), 900, 1, fill=True)


def _weather(path: Path) -> None:
    series = read_input(load_site(path.with_name("mounted.toml")), "pv_forecast", path)
    if not all(0 <= power_mw <= 100 for power_mw in series.values):
        raise AssertionError("the power is outside the plant's rating")


def _reply(path: Path) -> None:
    """A service's reply: a line each for status, Retry-After and Location, and then the body."""
    *head, body = (b"\n" * 3 + path.read_bytes()).split(b"\n", 6)[-4:]
    status, wait, location = (line.decode("latin-1") for line in head)
    code = int(status) if re.fullmatch("[1-5][0-9][0-9]", status) else 200
    reply = request.Reply(code, body, request.retry_after_s(wait), location)
    if not 0 <= reply.retry_after_s <= request.LONGEST_RETRY_AFTER_S:
        raise AssertionError("the wait is out of range")
    with suppress(InputError):
        if urlsplit(request.redirected("http://127.0.0.1:1/a", location)).netloc != "127.0.0.1:1":
            raise AssertionError("a redirect leads to another server")
    with suppress(InputError):
        fetcher.bearer_in(reply)
    fetcher.page_count(body, 1)
    site = load_site(path.with_name("fed.toml"))
    fetcher.Fetcher(site, "prices", site.plan.prices_feed).read(reply)  # it sends nothing


def _secret(path: Path) -> None:
    for key in ("password_file", "token_file"):
        secrets = Secrets(FeedTable.model_construct(**{key: path}))
        secret = secrets.token or secrets.password
        request.basic_login("me", secret)
        if secrets.masked(secret) != "***":
            raise AssertionError("a message could show the secret")


def _points(path: Path) -> None:
    table_text(point.row for point in served_points(load_site(path.with_name("plant.toml"))))


def _registers(path: Path) -> None:
    table = load_register_table(path, "battery")
    for register in table.read.values():
        register.decode([0x7FFF] * register.size)


def _schedules(path: Path) -> None:
    schedules = file.load(path)
    try:
        same = file.loads(file.dumps(schedules)) == schedules
    except InputError:
        same = False
    if not same:
        raise AssertionError("the schedules change when they are stored")
    site = load_site(path.with_name("plain.toml"))
    controller = site.controller()
    batch = controller.check(Batch(Source("fuzz"), put=schedules))
    controller.apply(batch, Instant(NOW_S, 0))
    starts_s = (schedule.start.timestamp() + 1 for schedule in schedules if schedule.start)
    _tick(site, controller, (NOW_S, *starts_s))


def _site(path: Path) -> None:
    site = load_site(path)
    _tick(site, site.controller(), (NOW_S, NOW_S + 1))


def _tick(site: Site, controller: Controller, times_s: tuple[float, ...]) -> None:
    plant = SimulatedPlant(site.nameplate, 50)
    plant.available_w = site.pv.power_mw * 5e5
    for number, utc_s in enumerate(times_s):
        controller.tick(Instant(utc_s, number), plant.measure())
    for key, alarm in controller.snapshot().alarms.items():
        if key.startswith("function:"):  # an exception that the controller has caught
            raise AssertionError(alarm.text)
