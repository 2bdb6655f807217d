"""What one controller of a pair shows and tells through its changes of role, in this process."""

from contextlib import closing
from pathlib import Path

import pytest

from dpmc.app import interfaces
from dpmc.app.pair import PairedController
from dpmc.app.plant import RunningPlant
from dpmc.app.standing_by import StandingBy
from dpmc.core.commands.batch import Batch, Source
from dpmc.core.events import Event, Kind, Severity
from dpmc.equipment.fleet import Fleet
from dpmc.interfaces.web import webhook
from dpmc.interfaces.web.meters import meters_of
from dpmc.interfaces.web.metrics import Metrics
from dpmc.interfaces.web.status import status_of
from dpmc.runtime.alarms import alarm_list
from dpmc.runtime.alarms.alarm_list import QUIET_S, AlarmList
from dpmc.runtime.store.store import Store
from dpmc.site.load import load_site
from logical_nodes.errors import InputError
from support import etcd
from support.equipment import devices
from support.plant import make_site
from support.process import write_site
from support.running import LIMIT_30, alarm, command, sunny_tables
from support.station import wait_for
from support.web import make_certificate
from support.webhook import receiver


def test_the_standby_shows_no_order_as_if_it_had_given_it(tmp_path):
    site = make_site(tmp_path, **sunny_tables(tmp_path))
    with closing(Store(site.state_dir)) as store:
        with RunningPlant(site, store) as active:
            command(active.station, LIMIT_30 | {"DWGC1.ModEna": True, "DWGC1.WSptPct": -50})
            wait_for(lambda: active.station.snapshot.setpoints.ess_w < -1e6)
        with StandingBy(site, store) as standby:
            station, shown = standby.station, standby.station.snapshot
            status, metrics = status_of(station, shown, None, []), Metrics(station).text().decode()
    assert (status.setpoint_mw, status.pv_limit_mw, status.stopped) == (None, None, None)
    assert not status.binding_title and shown.values["DWGC1.WSptPct"] == -50
    assert {row.setpoint_w for row in meters_of(shown).totals} == {None}
    assert not [x for x in ("setpoint_watts", "limit_watts", "dpmc_binding{") if x in metrics]
    # Whatever output it gives is what the active controller had, or a count from its checkpoint.
    real = active.station.snapshot.values
    given = {ref: value for ref, value in shown.values.items() if value is not None}
    assert {r for r in given if given[r] != real[r] and not r.startswith(("MMTR", "LLN0"))} == set()


def test_bad_files_at_a_change_of_role_are_alarms_and_the_plant_is_controlled(
    tmp_path, need, monkeypatch
):
    monkeypatch.setattr(webhook, "GATHER_S", 0.01)
    monkeypatch.setattr(interfaces, "RETRY_S", 0.05)
    monkeypatch.setattr(alarm_list, "QUIET_S", 0.5)
    monkeypatch.setattr(alarm_list, "CLEARED_S", 0.01)
    make_certificate(tmp_path, need)
    (tmp_path / "token").write_text("secret")
    good = {path: path.read_bytes() for path in (tmp_path / "cert.pem", tmp_path / "token")}

    def until(condition):
        wait_for(lambda: pair.poll(lambda: None) or condition())

    def told(words):
        return any(words in body["text"] for *_, body in heard)

    with etcd.member(need, tmp_path) as config, receiver(lambda: 204) as (url, heard):
        tls = {"certificate": "cert.pem", "key": "key.pem"}
        manager = "ws://" + url.partition("@")[2].partition("/")[0]  # it turns S2 away
        tables = sunny_tables(
            tmp_path,
            web={"bind": "127.0.0.1:0", "tls": tls, "alarm_webhook": url},
            s2={"battery": {"url": manager, "token_file": "token"}},
        )
        site = load_site(write_site(tmp_path, **tables))
        config = config.model_copy(update={"lease_s": 3})  # each new term waits for that long
        with PairedController(site, config) as pair:
            until(lambda: pair.plant.station.role == "active")
            for path in good:
                path.write_text("half a file")
            pair._term.end("the test says so")
            pair.poll(lambda: None)
            assert isinstance(pair.plant, StandingBy)
            pair.plant.station.raise_alarm("own", Kind.SYSTEM, "test", "The standby's own")
            wait_for(lambda: told("Alarm: The standby's own") and told("web interface is off"))

            until(lambda: pair.plant.station.role == "active")
            station = pair.plant.station
            assert "cert.pem" in alarm(station, "interface:web").text
            assert "token" in alarm(station, "interface:s2").text
            ticks = station.stats.ticks
            until(lambda: pair.plant.station.stats.ticks > ticks + 2)
            until(lambda: told("Cleared: The standby's own"))
            assert not told("Cleared: The web interface")

            for path, data in good.items():
                path.write_bytes(data)
            until(lambda: told("Cleared: The web interface") and told("Cleared: The s2 interface"))
            assert len(pair.plant.interfaces.services) == 3

        (tmp_path / "cert.pem").write_text("half a file")
        with pytest.raises(InputError, match=r"web\.tls"), PairedController(site, config):
            pass  # whoever starts it is there to read this


def test_a_standby_tells_the_end_only_of_alarms_that_the_active_controller_does_not_know():
    stored = []

    def told_of(keys, utc_s):
        alarms = AlarmList(None, utc_s, stored.append, print)
        alarms.observe({k: Event(utc_s, Kind.SYSTEM, Severity.ALARM, "", k) for k in keys}, utc_s)
        alarms.told(alarms.news(utc_s))
        alarms.save()
        return alarms

    def cleared():
        return {alarm.id for alarm in standby.news(QUIET_S + 9) if alarm.untold == "cleared"}

    told_of(["stored"], 1)
    standby = AlarmList(None, 3, stored.append, print)
    standby.inherit(told_of(["stored", "found again", "unknown"], 2), stored[0], 3)
    assert cleared() == {"found again", "unknown"} and not standby.news(4)
    told_of(["found again"], 5)
    standby.leave_to(stored[-1])
    assert cleared() == {"unknown"}


def test_a_takeover_does_not_read_the_register_tables_again(tmp_path):
    table = tmp_path / "battery.toml"
    table.write_bytes((Path(__file__).parents[1] / "equipment/battery.toml").read_bytes())
    meter, pv, ess = devices(1, 1)
    site = make_site(
        tmp_path, devices=[meter, pv, ess | {"registers": str(table), "rating_mw": 40}]
    )
    table.write_text("half a file")
    Fleet(site)
    assert site.devices[2].register_table.read


def test_a_master_that_cannot_reach_the_new_controller_counts_as_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(interfaces, "RETRY_S", 0.0)
    tls = {"certificate": "no.pem", "key": "no.key", "ca": "no.pem", "peers": ["scada"]}
    dnp3 = {"bind": "127.0.0.1:0", "tls": tls, "silence_s": 0.5, "on_silence": "release"}
    site = make_site(tmp_path, **sunny_tables(tmp_path, dnp3=dnp3))
    with RunningPlant(site, unattended=True) as plant:
        station = plant.station
        assert "no.pem" in alarm(station, "interface:dnp3").text
        station.write(Batch(Source("dnp3:1"), {"DWGC1.ModEna": True}))
        wait_for(lambda: plant.interfaces.retry() or not station.snapshot.overrides)
        assert alarm(station, "silent:dnp3") and not station.links
