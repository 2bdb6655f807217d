"""The alarm routes, and the webhook against a server of our own on loopback."""

import ssl
import threading

import pytest

from dpmc.core.events import Kind
from dpmc.interfaces.web import webhook
from dpmc.runtime.store.ledger import NotStoredError
from logical_nodes.errors import InputError
from support.plant import make_site
from support.station import live_station, wait_for
from support.web import make_certificate, ok, write
from support.webhook import SECRET, receiver


def test_an_alarm_of_a_moment_is_listed_until_acknowledged(plant, api, monkeypatch):
    def change(route, **more):
        rows = ok(api.post(f"/api/alarms/{route}", json={"ids": ["device:x"], **more}))
        return next((row for row in rows if row["id"] == "device:x"), None)

    def full(*_):
        raise NotStoredError("the disk is full")

    plant.station.raise_alarm("device:x", Kind.EQUIPMENT, "x", "x: tripped")
    plant.station.clear_alarm("device:x")
    write(api, {"LLN0.CmdBlk": True})
    row = change("shelve", minutes=30)
    assert (row["active"], row["acknowledged"], row["shelved_by"]) == (False, False, "web:ana")
    assert row in ok(api.get("/api/alarms")) and "out of service" in row["advice"]
    assert change("shelve", minutes=0)["shelved_until"] is None
    assert api.post("/api/alarms/acknowledge", json={"ids": ["y"]}).status_code == 422
    with monkeypatch.context() as patch:
        patch.setattr(plant.station.store, "keep", full)
        assert change("acknowledge") is None
    wait_for(lambda: any(a["acknowledged_by"] for a in plant.station.kept("alarms")))
    wait_for(lambda: ok(api.get("/api/events?text=web:ana Acknowledged: x: tripped")))


def test_the_webhook_is_tried_until_it_hears_and_never_holds_the_tick(monkeypatch, caplog):
    monkeypatch.setattr(webhook, "GATHER_S", 0.01)
    monkeypatch.setattr(webhook, "LONGEST_RETRY_S", 0.05)
    freed, status = threading.Event(), [503]
    with (
        receiver(lambda: freed.wait(60) and status[0]) as (url, heard),
        live_station(make_site(name="<!here>")) as station,
    ):
        for n in range(30):
            station.raise_alarm(f"device:pv{n}", Kind.EQUIPMENT, f"pv{n}", f"pv{n}: is lost")
        hook = webhook.Webhook(station, url)
        hook.start()
        try:
            wait_for(lambda: heard)
            ticks = station.snapshot.ticks
            wait_for(lambda: station.snapshot.ticks > ticks + 2)
            freed.set()
            warning = wait_for(lambda: station.snapshot.alarms.get(webhook.ALARM_KEY))
            assert warning.text == "Alarms do not reach the webhook: it answers with status 503"
            status[0] = 204
            wait_for(lambda: webhook.ALARM_KEY not in station.snapshot.alarms)
            assert {a.untold for a in station.alarms.listed() if a.active} == {"cleared"}
        finally:
            freed.set()
            hook.stop()
        path, login, body = heard[0]
        assert (path, login) == (f"/in?key={SECRET}", "Basic bWU6czNjcmV0")
        assert (body["site"], len(body["alarms"])) == ("<!here>", 30)
        name, line = body["text"].splitlines()
        assert "<" not in name
        assert line.startswith("Alarm: pv0: is lost (and 29 more of the same cause). Check")
        assert SECRET not in repr(station.collect_events()) + caplog.text


def test_over_https_nothing_is_sent_until_the_certificate_is_trusted(
    tmp_path, monkeypatch, caplog, need
):
    monkeypatch.setattr(webhook, "GATHER_S", 0.01)
    monkeypatch.setattr(webhook, "LONGEST_RETRY_S", 0.05)
    make_certificate(tmp_path, need)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with receiver(lambda: 204, tls) as (url, heard), live_station(make_site()) as station:
        station.raise_alarm("device:x", Kind.EQUIPMENT, "x", "x: is lost")
        hook = webhook.Webhook(station, url)
        hook.start()
        try:
            warning = wait_for(lambda: station.snapshot.alarms.get(webhook.ALARM_KEY))
            assert "certificate is not trusted" in warning.text and not heard
            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
            wait_for(lambda: heard)
        finally:
            hook.stop()
        assert "x: is lost" in heard[0][2]["text"]
        assert SECRET not in repr(station.collect_events()) + caplog.text


@pytest.mark.parametrize("url", ["ftp://a/{}", "https://a:b/{}", "https:///{}", "https://a/ {}"])
def test_a_bad_webhook_url_is_refused_and_not_quoted(url):
    for given in (url.format(SECRET), [SECRET]):
        with pytest.raises(InputError, match=r"web\.alarm_webhook: must be a URL") as refusal:
            make_site(web={"alarm_webhook": given})
        assert SECRET not in str(refusal.value)
    assert SECRET not in repr(make_site(web={"alarm_webhook": f"https://example.org/{SECRET}"}))
