"""The point list: true to the profile, fixed for ever, and replaceable by a site's own."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from py1815.profile import device_profile_view

from dpmc.interfaces.dnp3.device_profile import device_profile_xml
from dpmc.interfaces.dnp3.points import served_points
from logical_nodes.errors import InputError
from point_maps.dnp3 import read_table, table_text
from point_maps.dnp3_profile import FIRST_VENDOR_INDEX, profile_table
from support.dnp3_plant import dnp3_site, scada_and_station, settles
from support.process import dpmc, write_site

TWO_OF_EACH = dict.fromkeys(("slot", "meter", "unit", "inverter", "battery"), 2)
MENDED = ("AI78", "AI137", "AI138", "AI907", "AI971")  # docs/standards.md says why
WIDENED = ("AI109", "AI232", "AI307", "AI782", "AI785")
HEADER = "type,index,name,reference,unit,multiplier,min,max,class,deadband,paired,mode\n"
OWN_TABLE = HEADER + (
    "AI,0,Sortie à la limite,MMXU0.TotW,MW,0.01,,,1,0.5,,\n"
    "AI,1,Charging,MMXU2.TotW:negated,kW,,,,2,,,\n"
    'AO,0,"Order, in per cent",DWGC1.WSptPct,%,,-50,500,,,,\n'
    "BO,0,Stand down,DWGC1.ModEna:inverted,,,,,,,,\n"
)


def rows_of(site):
    return [point.row for point in served_points(site)]


def own_site(folder, text, encoding="utf-8"):
    (folder / "points.csv").write_bytes(text.encode(encoding))
    return dnp3_site(folder, point_table="points.csv")


def test_every_profile_point_has_the_profile_s_scale_range_class_and_pair(shared):
    with (shared / "mesa" / "an2018_points.csv").open() as file:
        profile = {row["type"] + row["index"]: row for row in csv.DictReader(file)}
    ours = [r for r in profile_table(TWO_OF_EACH) if r.index < FIRST_VENDOR_INDEX]
    # The profile's list has no counters, and only the first of each kind of equipment.
    ours = [r for r in ours if r.type != "CTR" and not re.match(r"[A-Za-z ]+ 2:", r.name)]
    assert len(ours) > 600
    for row in ours:
        theirs = profile[row.point]
        computed = row.type == "AI" and 170 <= row.index <= 175  # their outputs are not served
        assert row.paired == theirs["paired"] or computed or row.point in ("AI41", "BI27"), row
        assert row.is_output or row.event_class == int(theirs["event_class"]), row
        if row.is_analog and row.point not in MENDED:
            assert row.multiplier == float(theirs["multiplier"].replace("varies", "1")), row
            assert row.maximum == int(theirs["max"]), row
            assert row.minimum == int(theirs["min"]) or row.point in WIDENED, row
    blocks = {row.name: row.point for row in profile_table(TWO_OF_EACH)}
    for name, point, theirs in (
        ("Meter 1: active power", "AI792", "meter.TotW"),
        ("Inverter 1: active power", "AI892", "inverter.MMXU.TotW"),
        ("Battery 1: state of charge", "AI961", "battery.soc"),
        ("Battery 1: lost", "BI222", "battery.ChLiv"),
    ):
        assert (blocks[name], profile[point]["name"]) == (point, theirs)


def test_no_released_point_has_moved():
    """Add lines to released_points.txt. Never change or remove one."""
    released = Path(__file__).with_name("released_points.txt").read_text().splitlines()
    rows = profile_table(TWO_OF_EACH | {"slot": 16})
    today = {f"{row.point} {row.reference} {row.multiplier:g}" for row in rows}
    assert len(released) > 200 and not set(released) - today
    assert "AI834" in [row.point for row in rows_of(dnp3_site()) if row.reference == "MMXU1.TotW"]


def test_the_printed_list_loads_again_as_the_same_table(tmp_path):
    printed = dpmc("points", write_site(tmp_path)).stdout
    listed = {r["type"] + r["index"]: r for r in csv.DictReader(io.StringIO(printed))}
    assert [listed["AO93"][c] for c in ("multiplier", "max", "paired")] == ["0.1", "1000", "AI154"]
    assert (listed["AO50000"]["max"], listed["AI537"]["deadband"]) == ("140000000", "140000")
    assert table_text(rows_of(own_site(tmp_path, printed))) == printed


def test_the_list_is_utf_8_in_any_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "points.csv").write_text(OWN_TABLE, "utf-8")
    site = write_site(tmp_path, dnp3={"point_table": "points.csv"})
    assert "Sortie à la limite" in dpmc("points", site).stdout


def test_a_site_s_own_table_is_what_is_served(tmp_path):
    (tmp_path / "points.csv").write_text(OWN_TABLE, "utf-8")
    with scada_and_station(point_table=str(tmp_path / "points.csv")) as (scada, _):
        assert scada.write("AO93", 1) == "NOT_SUPPORTED"
        assert {scada.write("AO0", -51), scada.write("AO0", 101)} == {"OUT_OF_RANGE"}
        scada.set(AO0=-50, BO0=False)
        settles(scada, "AI1", 0.02, within=0)
        assert {p: r.value for p, r in scada.integrity().items()} == {"AI0": 3000, "AI1": 20_000}


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",mode\n", ",mode,Notes\n"), "utf-8"),
        (lambda text: text.replace("\n", "\r"), "utf-16"),
        (lambda text: f"Our points\n\n# version 1\n{text}\n,,,\n# the end", "utf-8"),
        (lambda text: text.replace("type,index", " Type , INDEX").replace("AI,", "ai ,"), "utf-8"),
        (lambda text: re.sub(r",(?! in)", ";", text).replace(";0.", ";0,"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, change, encoding):
    clean = table_text(rows_of(own_site(tmp_path, OWN_TABLE)))
    assert table_text(rows_of(own_site(tmp_path, change(OWN_TABLE), encoding))) == clean


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("AI,0,,MMXU1.TotW", "line 6: AI0 is already MMXU0.TotW"),
        ("XX,5,,MMXU1.TotW", "line 6: type must be one of"),
        ("AI,65536,,MMXU1.TotW", "line 6: index must be a whole number from 0 to 65535"),
        ("AI,5,,MMXU1.TotWatt", "line 6: no reference .* did you mean MMXU1.TotW"),
        ("AO,5,,MMXU1.TotW", "line 6: MMXU1.TotW cannot be written"),
        ("BI,5,,MMXU1.TotW", "is a number, so it cannot be a binary point"),
        ("AI,5,,MMXU1.TotW,V", "is in W, not V"),
        ("AI,5,,MMXU1.TotW:day", "has no form 'day'"),
        ("AI,5,,MMXU1.TotW,W,0", "multiplier must be a number"),
        ("AI,5,,MMXU1.TotW,W,nan", "multiplier must be a number"),
        ("AI,5,,DPMC1.WTopFct", "is not a number or a flag"),
        ("AO,5,,DWGC1.WSptPct,%,1,200,300", "can take no value"),
        ("AO,5,,DWGC1.ModEna", "is a flag"),
        ("AO,5,,DWGC1.WSptPct,,,,,,,AI9", "paired point 'AI9' is not in the table"),
        ("AI,5,,MMXU1.TotW,,,,,,,,MMXU1", "no mode is named"),
        ('AI,5,"unclosed,MMXU1.TotW', "line 6: "),
    ],
)
def test_a_bad_row_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        rows_of(own_site(tmp_path, f"{OWN_TABLE}{line}\n"))


@given(st.lists(st.tuples(st.integers(0, len(OWN_TABLE)), st.text(',;"\n:-.e9#\0=é', max_size=4))))
def test_a_damaged_table_is_read_or_refused_with_a_message(tmp_path_factory, edits):
    text, path = OWN_TABLE, tmp_path_factory.getbasetemp() / "damaged.csv"
    for at, inserted in edits:
        text = text[:at] + inserted + text[at + 1 :]
    path.write_text(text, "utf-8")
    try:
        printed = table_text(read_table(path))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert not any(row[2].startswith(("=", "-")) for row in csv.reader(io.StringIO(printed)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": {"AI9999": {"deadband": 1}}}, "dnp3.points.AI9999: no such input"),
        ({"points": {"BI70": {"deadband": 1}}}, "only an analog input has a deadband"),
        ({"point_table": "absent.csv"}, "absent.csv: cannot read the point table"),
        ({"allow": ["scada.example"]}, "is not an IP address"),
        ({"address": 1}, "must differ"),
        ({"serial": {"port": "a"}, "allow": ["::1"]}, "allow is for TCP"),
        ({"bind": "20001", "second": {}}, "needs a port of its own"),
        ({"on_silence": "release", "silence_s": 0}, "needs a silence_s above 0"),
    ],
)
def test_a_bad_dnp3_table_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        rows_of(dnp3_site(**options))


def test_the_device_profile_lists_what_is_served(tmp_path):
    dnp3 = {"address": 77, "allow": ["192.0.2.1"], "points": {"AI537": {"event_class": 1}}}
    xml = dpmc("points", write_site(tmp_path, name="A <b> & c", dnp3=dnp3), "--xml").stdout
    document = device_profile_view.read(xml)
    tables = [table for section in document.sections for table in section.tables]
    shown = "\n".join("|".join(row) for table in tables for row in table.rows)
    assert "A <b> & c" in shown and "Only 192.0.2.1" in shown
    assert re.search(r"(?im)^data link address\|.*77", shown)
    root = ElementTree.fromstring(xml)
    inputs = {int(p.findtext("{*}index")): p for p in root.findall(".//{*}analogInput")}
    assert list(inputs) == [row.index for row in rows_of(dnp3_site()) if row.type == "AI"]
    assert inputs[537].findtext("{*}changeEventClass") == "one"
    assert inputs[154].findtext("{*}scaleFactor") == "0.1"


def test_the_device_profile_of_a_serial_link_names_no_network():
    site = dnp3_site(serial={"port": "/dev/ttyS3", "baud": 19_200}, time_sync=True)
    xml = device_profile_xml(site.name, site.dnp3, site.dnp3, served_points(site))
    assert device_profile_view.read(xml).sections
    assert "/dev/ttyS3" in xml and "19200" in xml and "networkConfig" not in xml


def test_a_repeated_index_is_refused_before_the_rest_is_read(tmp_path):
    (tmp_path / "points.csv").write_text("type,index,reference\nAI,1,a\nAI,1,b\nXX,2,c\n")
    with pytest.raises(InputError, match="line 3: AI1 is already a"):
        read_table(tmp_path / "points.csv")
