"""The protocol: what is said when, and the answer to every kind of bad message."""

import json
import random
import sys
from math import inf, nan
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from dpmc.interfaces.s2 import session, wire
from dpmc.interfaces.s2.session import Ended
from support.s2_bench import Bench
from support.s2_manager import FRBC, PEBC, seconds


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def real_time(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(session, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


@pytest.mark.parametrize(
    ("element", "changes", "reason"),
    [
        ((60, 0, -2000), {}, "lower_limit 0 is above upper_limit -2000"),
        ((60, nan), {}, "finite"),
        ((60, -2000, nan), {}, "finite"),
        ((60, -inf), {}, "finite"),
        ((60, -4001), {}, "lower_limit must be -4000 to 0, not -4001"),
        ((60, -2000, 1), {}, "upper_limit must be 0"),
        ((60, -2000, -1000), {}, "upper_limit must be 0"),
        ((0, -2000), {}, "no time left"),
        ((10**400, -2000), {}, "7 days"),
        ((60, -2000), {"execution_time": "0001-01-01T00:00:00+23:00"}, "no time left"),
        ((60, -2000), {"execution_time": "9999-12-31T23:59:59Z"}, "7 days"),
        ((60, -2000), {"power_constraints_id": "other"}, "power_constraints_id"),
    ],
)
def test_a_senseless_envelope_is_rejected_with_its_reason(bench, element, changes, reason):
    id, answer = bench.peer.envelope(bench.now_s, element, **changes)
    assert answer["status"] == "INVALID_CONTENT"
    assert reason in answer["diagnostic_label"]
    assert (bench.peer.statuses(id), bench.schedules) == (["REJECTED"], [])


@pytest.mark.parametrize(
    ("element", "changes", "place"),
    [
        ((-1, -2000), {}, "duration"),
        ((60, "-2000"), {}, "lower_limit"),
        ((60, False), {}, "lower_limit"),
        ((60, -2000), {"execution_time": "2023-06-10T19:00:10"}, "execution_time"),
        ((60, -2000), {"execution_time": 1686423610}, "execution_time"),
        ((60, -2000), {"power_envelopes": []}, "power_envelopes"),
        ((60, -2000), {"id": "x" * 65}, "id"),
        ((60, -2000), {"id": "two\nlines"}, "id"),
    ],
)
def test_a_malformed_envelope_is_refused_by_field(bench, element, changes, place):
    _, answer = bench.peer.envelope(bench.now_s, element, **changes)
    assert (answer["status"], bench.schedules) == ("INVALID_MESSAGE", [])
    assert place in answer["diagnostic_label"]


def test_a_whole_duration_may_be_written_with_a_point(bench):
    assert bench.peer.envelope(bench.now_s, (60.0, -2000))[1]["status"] == "OK"


@pytest.mark.parametrize(
    ("frame", "status"),
    [
        ("", "INVALID_DATA"),
        (b"\xff\x00\xfe", "INVALID_DATA"),
        ("[]", "INVALID_DATA"),
        pytest.param("[" * 100_000, "INVALID_DATA", id="deep"),
        pytest.param("1" * 100_000, "INVALID_DATA", id="long"),
        ('{"message_type": "Handshake"}', "INVALID_DATA"),
        ('{"message_id": "\\ud800ab"}', "INVALID_DATA"),
        ('{"message_id": "ab", "message_id": "cd"}', "INVALID_DATA"),
        ('{"message_id": "ab"}', "INVALID_MESSAGE"),
        ('{"message_id": "ab", "message_type": []}', "INVALID_MESSAGE"),
        ('{"message_id": "ab", "message_type": "Teleport"}', "INVALID_MESSAGE"),
        ('{"message_id": "ab", "message_type": "OMBC.Instruction"}', "INVALID_MESSAGE"),
        ('{"message_id": "ab", "message_type": "Handshake", "\\ud800": 1}', "INVALID_MESSAGE"),
    ],
)
def test_anything_gets_an_answer(bench, frame, status):
    answer = bench.peer.send_raw(frame)
    assert answer["status"] == status
    assert answer["diagnostic_label"] in bench.warnings[-1]


def test_mutated_instructions_are_all_answered_and_never_crash(monkeypatch):
    monkeypatch.setattr(session, "MESSAGE_BURST", 10_000)
    rng, statuses = random.Random(1), set()
    junk = [None, True, -1, 0, 0.5, 1e308, -1e308, 10**400, nan, "", "ab", "\ud800", [], {}, [[]]]
    for bench in (Bench(), Bench("battery")):
        peer = bench.peer
        peer.transmit = Mock(wraps=peer.transmit)
        if bench.site.s2.pv:
            peer.envelope(bench.now_s, (60, -2000))
        else:
            peer.command(bench.now_s, 1000)
        valid = peer.transmit.call_args_list[0].args[0]
        for number in range(200):
            place = message = json.loads(valid) | {"id": f"id{number}"}
            while True:
                key = rng.choice(list(place) if isinstance(place, dict) else range(len(place)))
                if not isinstance(place[key], dict | list) or rng.random() < 0.1:
                    break
                place = place[key]
            place[key] = rng.choice(junk)
            statuses.add(peer.send_raw(json.dumps(message))["status"])
    assert statuses == {"OK", "INVALID_DATA", "INVALID_MESSAGE", "INVALID_CONTENT"}


def test_nothing_is_taken_out_of_turn():
    bench = Bench(select=False)
    peer = bench.peer
    bench.run(10)
    assert [message["message_type"] for message in peer.received] == ["Handshake"]
    assert "handshake" in peer.select(PEBC)["diagnostic_label"]
    peer.open()
    assert "not offered" in peer.select(FRBC)["diagnostic_label"]
    peer.select(PEBC)
    assert "takes no" in peer.revoke("ab", "PEBC.PowerConstraints")["diagnostic_label"]
    peer.select("NO_SELECTION")
    assert "not selected" in peer.envelope(bench.now_s, (60, 0))[1]["diagnostic_label"]
    assert bench.schedules == []


def test_a_resource_can_be_offered_as_not_controllable():
    pv = {"url": "ws://localhost", "control": False, "resource_id": "roof"}
    bench = Bench(s2={"pv": pv}, select=False)
    peer = bench.peer.open("NOT_CONTROLABLE")
    details = peer.last("ResourceManagerDetails")
    assert details["resource_id"] == "roof"
    assert details["available_control_types"] == ["NOT_CONTROLABLE"]
    assert peer.select(PEBC)["status"] == "INVALID_CONTENT"
    assert peer.last("PowerMeasurement")["values"][0]["value"] == -4000


@pytest.mark.parametrize(
    ("kind", "fields"),
    [("Handshake", {"role": "RM"}), ("HandshakeResponse", {"selected_protocol_version": "9"})],
)
def test_a_peer_that_we_cannot_talk_to_is_told_so(kind, fields):
    peer = Bench(select=False).peer
    with pytest.raises(Ended):
        peer.send(kind, **fields)
    assert peer.last("ReceptionStatus")["status"] == "PERMANENT_ERROR"


@pytest.mark.parametrize("version", ["1.0.0", "v1.0.0", "0.0.2-beta"])
def test_either_version_can_be_selected(version):
    bench = Bench(select=False)
    peer = bench.peer.open(PEBC, version)
    assert peer.last("Handshake")["supported_protocol_versions"] == ["1.0.0", "0.0.2-beta"]
    assert bench.session.version == version.removeprefix("v")
    peer.envelope(bench.now_s, (60, -2000))
    assert bench.run(20)[-1] == pytest.approx(2000, abs=20)


def test_reception_statuses_are_never_answered(bench):
    count = len(bench.peer.received)
    bench.peer.transmit('{"message_type": "ReceptionStatus", "subject_message_id": []}')
    assert len(bench.peer.received) == count
    bench.peer.acknowledge = False
    bench.run(5)
    bench.peer.answer(bench.peer.last("PowerMeasurement"), "INVALID_CONTENT", diagnostic_label="no")
    assert bench.warnings == ["The energy manager refused a message: INVALID_CONTENT no"]


def test_the_forecast_is_negative_within_the_rating_and_sent_when_it_changes():
    powers_w = []
    bench = Bench(forecast=lambda start_s, step_s, count: powers_w[:count] or 1 / 0)
    assert bench.peer.all("PowerForecast") == []
    powers_w += [3450.1, 9999, -5, nan, 1]
    bench.run(180)
    (forecast,) = bench.peer.all("PowerForecast")
    assert seconds(forecast["start_time"]) == bench.now_s - 190
    elements = [
        (e["duration"], e["power_values"][0]["value_expected"]) for e in forecast["elements"]
    ]
    assert elements == [(900_000, -3450.1), (900_000, -4000), (900_000, 0)]


def test_a_flood_is_refused_and_then_cut_off(real_time):
    bench = Bench()
    frame = json.dumps({"message_type": "Handshake", "message_id": "ab", "role": "CEM"})
    with pytest.raises(Ended, match="too fast"):
        for _ in range(1000):
            bench.peer.transmit(frame)
    statuses = [answer["status"] for answer in bench.peer.all("ReceptionStatus")]
    assert statuses == ["OK"] * 400 + ["TEMPORARY_ERROR"] * 400


def test_a_steady_rate_is_never_refused(real_time):
    bench = Bench()
    for _ in range(500):
        real_time.now_s += 0.05
        bench.peer.transmit('{"message_type": "Handshake", "message_id": "ab", "role": "CEM"}')
    assert {answer["status"] for answer in bench.peer.all("ReceptionStatus")} == {"OK"}


@pytest.mark.parametrize(
    ("select", "why"), [(False, "HandshakeResponse"), (True, "ReceptionStatus")]
)
def test_silence_ends_the_session(real_time, select, why):
    bench = Bench(select=select)
    bench.peer.acknowledge = False
    bench.run(5)
    real_time.now_s = 29
    bench.run(1)
    real_time.now_s = 31
    with pytest.raises(Ended, match=f"no {why} in 30 s"):
        bench.run(1)


def test_nothing_keeps_the_strings_of_a_message():
    status = {"message_type": "ReceptionStatus", "subject_message_id": "once-only", "status": "OK"}
    text, own = wire.validated(status).subject_message_id.root, str(random.random())
    assert text == "once-only" and sys.getrefcount(text) == sys.getrefcount(own)
