"""`dpmc run` and `dpmc events` as a user and a service manager meet them."""

import csv
import io
import json
import socket
from contextlib import closing

import pytest
from typer.testing import CliRunner

from dpmc.cli import app
from dpmc.core.events import Event, Kind, Severity
from dpmc.runtime.store.store import Store
from logical_nodes.errors import InputError
from support.plant import NOON_S
from support.process import Process, dpmc, write_site
from support.running import sunny_tables

AT_EXIT = """
import gc, pathlib, sys, threading
def count():
    threading.main_thread().join()  # which is before atexit, where every command freezes
    pathlib.Path({path!r}).write_text(str(gc.get_freeze_count()))
if "run" in sys.orig_argv:
    threading.Thread(target=count).start()
"""


def test_run_reports_to_systemd_logs_json_refuses_a_twin_and_stops_cleanly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")  # short, as a socket's path must be
    site = write_site(folder, **sunny_tables(folder))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(60)
        env = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "2000000"}
        env["PYTHONPATH"] = str(folder)
        (folder / "sitecustomize.py").write_text(AT_EXIT.format(path=str(folder / "frozen")))
        with Process(site, env=env) as plant:
            assert manager.recv(999).startswith(b"READY=1\nSTATUS=ready")
            assert [manager.recv(999), manager.recv(999)] == [b"WATCHDOG=1"] * 2
            plant.popen.terminate()
            while (message := manager.recv(999)) == b"WATCHDOG=1":
                pass
            assert (message, plant.popen.wait(60)) == (b"STOPPING=1", 0)
    assert int((folder / "frozen").read_text()) > 50_000  # or collections would stall the tick
    lines = [json.loads(line) for line in plant.stderr.splitlines()]
    assert lines[0]["message"].startswith("Started") and lines[-1]["message"] == "Stopped"
    assert (lines[0]["level"], lines[0]["kind"]) == ("info", "system")
    assert lines[0]["plant_time"].startswith("2023-06-10T19:0")

    with Process(site) as plant:
        twin, log = dpmc("run", site), dpmc("events", site, "--kind", "system")
    assert (twin.returncode, twin.stdout, twin.stderr.count("\n")) == (2, "", 1)
    assert "in use by another dpmc process" in twin.stderr
    said = [line.split("dpmc: ")[1][:7] for line in log.stdout.splitlines()]
    assert said == ["Started", "Stopped", "Started"]


def test_run_never_implies_a_simulation(tmp_path):
    result = dpmc("run", write_site(tmp_path))
    assert result.returncode == 2 and "site.toml: needs [[devices]] or" in result.stderr
    assert not (tmp_path / "state").exists()


@pytest.fixture
def events(tmp_path):
    site = write_site(tmp_path, **sunny_tables(tmp_path))
    log = [
        Event(NOON_S - 86_400, Kind.SYSTEM, Severity.INFO, "dpmc", "A"),
        Event(NOON_S, Kind.LIMIT, Severity.ALARM, "DPCC1", "B"),
        Event(NOON_S + 3600, Kind.COMMAND, Severity.WARNING, "=cmd()", '@x,"y"\n\x1b[2J C'),
    ]
    with closing(Store(tmp_path / "state")) as store:
        store.log.append(log, [], 0)
        arguments = ["events", str(site)]
        yield lambda *more: CliRunner().invoke(app, [*arguments, *more], catch_exceptions=False)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", "ABC"),
        ("--since 2023-06-10", "BC"),
        ("--until 2023-06-09", "A"),
        ("--since 2023-06-10T12:00 --until 2023-06-10T13:00", "B"),
        ("--since 2023-06-10T19:30Z", "C"),
        ("--since 2h", "BC"),
        ("--kind limit,SYSTEM", "AB"),
        ("--kind limit --kind command", "BC"),
        ("--severity alarm", "B"),
        ("--text dpcc", "B"),
        ("--last 2", "BC"),
    ],
)
def test_events_filters(events, flags, expected):
    assert "".join(line[-1] for line in events(*flags.split()).stdout.splitlines()) == expected


def test_events_keeps_text_as_text(events):
    assert events().stdout.splitlines()[1:] == [
        "2023-06-10T12:00:00.000-07:00  alarm    limit      DPCC1: B",
        '2023-06-10T13:00:00.000-07:00  warning  command    =cmd(): @x,"y"\\n\\x1b[2J C',
    ]
    rows = list(csv.DictReader(io.StringIO(events("--csv").stdout)))
    assert list(rows[0]) == ["time", "kind", "severity", "source", "text"]
    assert (rows[2]["source"], rows[2]["text"]) == ("'=cmd()", '\'@x,"y"\n\x1b[2J C')


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--since yesterday", "--since: 'yesterday' is not a time"),
        ("--until 9999-12-31", "--until: '9999-12-31' is not a time"),
        ("--kind limits", "--kind: 'limits' is not one of system, command"),
        ("--since 1h --until 2h", "--since 1h is after --until 2h"),
    ],
)
def test_events_refuses_bad_filters(events, flags, message):
    with pytest.raises(InputError, match=message):
        events(*flags.split())


def test_events_names_a_device_once(tmp_path):
    site = write_site(tmp_path, **sunny_tables(tmp_path))
    texts = ("pv1: does not answer", "Cleared: pv1: does not answer")
    with closing(Store(tmp_path / "state")) as store:
        log = [Event(NOON_S, Kind.EQUIPMENT, Severity.INFO, "pv1", text) for text in texts]
        store.log.append(log, [], 0)
    lines = CliRunner().invoke(app, ["events", str(site)]).stdout.splitlines()
    shown = [line.partition("equipment  ")[2] for line in lines]
    assert shown == ["pv1: does not answer", "pv1: Cleared: does not answer"]
