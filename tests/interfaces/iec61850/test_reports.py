"""Buffered and unbuffered reports, as libiec61850's client receives them."""

from dataclasses import replace
from random import Random

import pytest

from dpmc.core.commands.batch import Batch
from dpmc.interfaces.iec61850.model import build_model
from dpmc.interfaces.iec61850.points import Group
from dpmc.interfaces.iec61850.readings import Readings
from dpmc.interfaces.iec61850.service import MmsService
from dpmc.interfaces.iec61850.slots import Slots
from dpmc.runtime.clock import Clock
from dpmc.runtime.station import Station
from dpmc.simulator.plant import Imperfections
from support.mms import DEVICE, MmsError
from support.plant import MW, NOON_S, SCADA, Loop
from support.station import wait_for

THRESHOLD = "DWFL2.FolWThr"


def thresholds(client):
    return [value[0][0] for value in client.reported(THRESHOLD)]


def test_an_interrogation_gives_every_member(station, client):
    sets = build_model(station.site, station.catalog, station.titles).data_sets()
    for group in Group:
        client.subscribe(f"urcb{group}01", general=True)

    def answers():
        found = [r for r in client.reports() if set(r["reasons"].values()) == {"GI"}]
        return found if len(found) == len(Group) else None

    for group, report in zip(Group, wait_for(answers), strict=True):
        assert list(report["values"]) == [point.key for point in sets[group]]
        assert NOON_S <= report["utc_s"] <= station.clock.now().utc_s


def test_a_long_report_comes_in_segments(station, client):
    sets = build_model(station.site, station.catalog, station.titles).data_sets()
    client.connect(pdu_bytes=4000)
    client.subscribe("urcbCurves02", general=True)
    wait_for(lambda: client.reports() and not client.received[-1]["more"])
    assert len(client.received) > 10
    keys = [key for report in client.received for key in report["values"]]
    assert keys == [point.key for point in sets["Curves"]]


def test_a_change_from_anywhere_is_reported(station, client):
    client.subscribe("urcbMeasurements02")
    client.subscribe("urcbSettings02")
    station.sun_mw = 71
    station.write(Batch(SCADA, {THRESHOLD: 3 * MW}))
    wait_for(lambda: [71 * MW] in [value[0] for value in client.reported("MMXU1.TotW")])
    wait_for(lambda: thresholds(client)[-1:] == [3 * MW])


@pytest.mark.parametrize(("block", "by_id"), [("brcbSettings01", True), ("brcbSettings02", False)])
def test_a_buffered_report_loses_nothing_across_a_reconnect(station, connect, block, by_id):
    listener, writer = connect(station.port), connect(station.port)

    def write(*values):
        for value in values:
            writer.write(f"{THRESHOLD}.setMag.f", float(value))

    # The fixture has just reset the threshold, and that change must be in the buffer to be purged.
    writer.wait_for_value(f"{THRESHOLD}.setMag.f", "SP", 0)
    writer.write(f"LLN0.{block}.PurgeBuf", True, "BR")
    listener.subscribe(block)
    write(1, 2, 3)
    wait_for(lambda: thresholds(listener) == [1, 2, 3])
    listener.disconnect()
    writer.wait_for_value(f"LLN0.{block}.RptEna", "BR", False)
    write(*range(4, 30))
    listener.connect()
    if by_id:
        listener.received.pop()  # as if the last one had died with the connection
        listener.write(f"LLN0.{block}.EntryID", {"octets": listener.received[-1]["entry"]}, "BR")
    write(30)  # between naming the entry and enabling
    listener.subscribe(block)
    write(31)
    wait_for(lambda: 31 in thresholds(listener))
    assert thresholds(listener) == list(range(1, 32))
    assert not any(report["overflow"] for report in listener.received)


def test_an_entry_that_is_gone_is_refused_so_that_the_gap_shows(client):
    with pytest.raises(MmsError, match="OBJECT_VALUE_INVALID"):
        client.subscribe("brcbSettings03", after="00000000000001f4")


def test_a_block_can_be_pointed_at_one_node_and_not_at_nothing(station, connect):
    client, other = connect(station.port), connect(station.port)
    block = "LLN0.brcbSettings04"
    client.write(f"{THRESHOLD}.setMag.f", 8.0)
    for name, value in (("DatSet", f"{DEVICE}/LLN0$None"), ("IntgPd", {"unsigned": 1})):
        with pytest.raises(MmsError, match="OBJECT_VALUE_INVALID"):
            client.write(f"{block}.{name}", value, "BR")
    client.write(f"{block}.DatSet", f"{DEVICE}/LLN0$OfDPCC1", "BR")
    client.write(f"{block}.IntgPd", {"unsigned": 500}, "BR")
    client.subscribe("brcbSettings04")
    with pytest.raises(MmsError, match="TEMPORARILY_UNAVAILABLE"):
        other.subscribe("brcbSettings04")
    wait_for(lambda: client.reported("DPCC1.AreaEpsWMax"))
    reasons = {report["reasons"].get("DPCC1.AreaEpsWMax") for report in client.received}
    assert reasons - {None} == {"INTEGRITY"}


def test_long_periods_leave_no_pile_of_timers_and_buffers_share_a_change(station, connect):
    service = MmsService(station)
    try:
        client = connect(int(service.start().rpartition(":")[2]))
        for name in ("BufTm", "IntgPd"):
            client.write(f"LLN0.urcbSettings01.{name}", {"unsigned": 3_600_000}, "RP")
        for value in range(1, 6):
            client.write("LLN0.urcbSettings01.RptEna", False, "RP")
            client.subscribe("urcbSettings01")
            client.write(f"{THRESHOLD}.setMag.f", float(value))
        assert len(service._running[0].reports._timers) == 2
        client.write("LLN0.urcbSettings01.RptEna", False, "RP")
        client.write("LLN0.urcbSettings01.BufTm", {"unsigned": 50}, "RP")
        client.subscribe("urcbSettings01")
        for value in (6.0, 7.0):
            client.write(f"{THRESHOLD}.setMag.f", value)
        wait_for(lambda: thresholds(client)[-2:] == [6, 7])  # the last only its timer sends
        blocks = service._running[0].reports.controls
        entries = [b.buffer[-1] for (_, name), b in blocks.items() if "brcbSettings" in name]
        assert len(entries) > 1 and len({id(entry.values) for entry in entries}) == 1
    finally:
        service.stop()


def readings_of(loop):
    station = Station(loop.site, Clock(), loop.controller, loop.plant)
    model = build_model(loop.site, station.catalog, station.titles)
    return Readings(model, Slots(station, model))


def test_the_last_report_is_never_further_out_than_the_deadband():
    loop, random = Loop(), Random(1)
    readings, base = readings_of(loop), loop.controller.snapshot()
    power_w, told_w, reports = 0.0, None, 0
    for _ in range(300):
        power_w += random.gauss(0, 0.2 * MW)
        true_w = None if random.random() < 0.05 else power_w
        for change in readings.changes(replace(base, values={**base.values, "MMXU0.TotW": true_w})):
            if change.point.key == "MMXU0.TotW" and (change.moved or change.validity):
                told_w, reports = change.value, reports + 1
        assert told_w == (None if true_w is None else pytest.approx(true_w, abs=0.35 * MW))
    assert reports < 150


def test_meter_noise_is_not_reported_but_a_step_is():
    loop = Loop(50, 50, Imperfections(noise_w=0.05 * MW))
    readings = readings_of(loop)

    def changes(seconds):
        found = []
        for _ in range(seconds):
            loop.run()
            found += readings.changes(loop.controller.snapshot())
        return [change for change in found if change.point.node.startswith("MMXU")]

    changes(5)
    quiet = changes(100)
    assert len(quiet) >= 300
    assert not [change.point.key for change in quiet if change.moved]
    loop.plant.available_w += 1 * MW
    assert "MMXU1.TotW" in [change.point.key for change in changes(3) if change.moved]
