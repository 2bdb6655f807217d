"""What a table says outside its stamps and values: zones, units and the parts of a date."""

from datetime import UTC, datetime

import pytest

from logical_nodes.errors import InputError
from optimizer.readers import ReadOptions, read_bytes


def load(header, row, kind=None, **options):
    """Two rows, for the hours 10 and 11 of 14 June 2024, on a site that is at UTC+9."""
    text = "\n".join([header, *(row.format(h=h, next=h + 1) for h in (10, 11)), ""])
    options = ReadOptions(**{"default_tz": "Asia/Tokyo"} | options)
    return read_bytes(text.encode(), "f.csv", options, kind=kind)


def first_utc(series):
    assert (series.end_s - series.start_s).tolist() == [3600, 3600]
    return f"{datetime.fromtimestamp(series.start_s[0], UTC):%F %H:%M}"


STAMP = "2024-06-14 {h}:00"


@pytest.mark.parametrize(
    ("header", "row", "hour"),
    [
        ("Time", STAMP, 1),
        ("Time (UTC+1)", STAMP, 9),
        ("Datum (GMT+01:00)", STAMP, 9),
        ("MTU (CET/CEST)", STAMP, 8),
        ("Delivery start (CET)", STAMP, 8),
        ("Eastern European Time", STAMP, 7),
        ("datetime_beginning_ept", STAMP, 14),
        ("Central Time", STAMP, 15),
        ("Time (America/Denver)", STAMP, 16),
        ("Time zone: UTC\ntime", STAMP, 10),
        ("Time zone,Europe/London\ntime", STAMP, 9),
        ("Source,Time Zone,Elevation\nNSRDB,-7,12\ntime", STAMP, 17),
        ("time,timezone", STAMP + ",Europe/Berlin", 8),
        ("time,timezone", STAMP + "Z,local", 10),
        ("time,timezone", STAMP + "Z,CEST", 10),
        ("date,time,timezone", "2024-06-14,{h}:00,EDT", 14),
        ("date,hour beginning,timezone", "2024-06-14,{h},UTC", 10),
        ("MTU", "14.06.2024 {h}:00 - 14.06.2024 {next}:00 (UTC)", 10),
        ("MTU", "14.06.2024 {h}:00 - 14.06.2024 {next}:00 (CET/CEST)", 8),
    ],
)
def test_a_stated_zone_is_not_taken_for_the_sites(header, row, hour):
    series = load(f"{header},price", f"{row},5")
    assert (first_utc(series), series.warnings) == (f"2024-06-14 {hour:02}:00", ())


@pytest.mark.parametrize(
    ("name", "hour"),
    [("MKTHOUR_EST", 15), ("Pacific Standard Time", 18), ("Australian Eastern Standard Time", 0)],
)
def test_standard_time_is_taken_to_the_letter_with_a_warning(name, hour):
    series = load(f"{name},price", f"{STAMP},5", "price")
    assert first_utc(series) == f"2024-06-14 {hour:02}:00"
    assert "--price-tz" in series.warnings[0]
    told = load(f"{name},price", f"{STAMP},5", tz="America/New_York")
    assert (first_utc(told), told.warnings) == ("2024-06-14 14:00", ())


def test_a_zone_of_many_dots_is_unknown():
    with pytest.raises(InputError, match="unknown time zone"):
        ReadOptions(default_tz="a." * 999 + "a/b")


@pytest.mark.parametrize("zone", ["Mars", "Europe/Atlantis"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InputError, match=f"f.csv: .*{zone}.* --tz"):
        load("time,timezone,price", f"{STAMP},{zone},5")


def test_another_name_for_the_markets_clock_is_no_cause_for_a_warning():
    row = "14.06.2024 {h}:00 - 14.06.2024 {next}:00,5"
    assert load("MTU (CET/CEST),Day-ahead Price [EUR/MWh]", row, tz="Europe/Berlin").warnings == ()


@pytest.mark.parametrize(
    ("header", "row", "options", "first"),
    [
        ("Year,Month,Day,Hour beginning", "2024,6,14,{h}", {}, "01:00"),
        ("day,month,year,hour ending", "14.0,6.0,2024.0,{h}.0", {}, "00:00"),
        ("Year,Month,Day,Hour,Minute", "2024,June,14,{h},5", {}, "01:05"),
        ("Year,Month,Day,Time", "2024,6,14,{h}:30", {}, "01:30"),
        ("J,M,T,S", "2024,6,14,{h}", {"time_column": "J,M,T,S", "stamps": "end"}, "00:00"),
        ("Date,Hour,Minute", "2024-06-14,{h},30", {}, "01:30"),
        ("Oper Day,Interval Ending", "06/14/2024,{h}15", {}, "00:15"),
    ],
)
def test_a_time_in_parts(header, row, options, first):
    assert first_utc(load(f"{header},price", f"{row},5", **options)) == f"2024-06-14 {first}"


@pytest.mark.parametrize(
    ("header", "cells", "unit", "value"),
    [
        ("time,price,unit", "0.25,EUR/kWh", "EUR/MWh", 250),
        ("time,price,currency,unit", "0.25,GBP,kWh", "GBP/MWh", 250),
        ("time,price (EUR),unit", "0.25,kWh", "EUR/MWh", 250),
        ("time,price (USD/MWh),unit", "25,kWh", "USD/MWh", 25),
        ("time,value,unit", "250,kW", "MW", 0.25),
        ("time,pv_kw,unit", "250,Unit 1", "MW", 0.25),
        ("time,GHI", "250", "W/m2", 250),
        ("Time Stamp,Name,LBMP ($/kWh)", "WEST,0.25", "USD/MWh", 250),
        ("Time Stamp,Name,LBMP (CAD/MWh)", "WEST,25", "CAD/MWh", 25),
    ],
)
def test_a_stated_unit_counts(header, cells, unit, value):
    series = load(header, f"{STAMP},{cells}")
    assert (series.unit, series.values.tolist(), series.warnings) == (unit, [value] * 2, ())


def test_a_total_under_a_date_in_parts_is_no_row():
    text = b"Year,Month,Day,Hour,price\n2024,6,1,0,5\n2024,6,1,1,6\nTotal,12,2,1,11\n"
    assert read_bytes(text, "f.csv", ReadOptions(tz="UTC")).values.tolist() == [5, 6]


def test_rows_in_two_units_are_refused():
    text = b"time,value,unit\n2024-06-14 10:00Z,1,MW\n2024-06-14 11:00Z,900,kW\n"
    with pytest.raises(InputError, match="line 3: 'kW' is not the unit of the other rows"):
        read_bytes(text, "f.csv")


def test_a_loggers_mark_for_no_value_is_a_gap_in_pv_but_a_price_is_a_price():
    rows = "2024-06-14 10:00Z,1\n2024-06-14 11:00Z,-9999\n"
    assert read_bytes(f"time,pv_mw\n{rows}".encode(), "f").values.tolist() == [1]
    assert read_bytes(f"time,price\n{rows}".encode(), "f").values.tolist() == [1, -9999]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("datetime_beginning_utc,total_lmp_rt,total_lmp_da", STAMP),
        ("MTU (UTC),Day-ahead Price FR [EUR/MWh],Day-ahead Price BE [EUR/MWh]", STAMP),
        ("Time Stamp,Name,LBMP DAM,LBMP RT", STAMP + ",WEST"),
    ],
)
def test_a_report_with_two_prices_needs_a_choice(header, row):
    with pytest.raises(InputError, match=r"several value columns .* --price-value-column"):
        load(header, f"{row},1,2", "price")
    assert load(header, f"{row},1,2", value_column=header.split(",")[-1]).values.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,Settlement Point Name,price", STAMP),
        ("time,Location Name,price", STAMP),
        ("Datetime Beginning UTC,Pricing Node Name,Total LMP Day Ahead", STAMP),
    ],
)
def test_another_nodes_prices_are_not_taken_for_the_one_asked_for(header, row):
    with pytest.raises(InputError, match="has no node 'B'; it holds A"):
        load(header, f"{row},A,5", node="B")


def test_a_column_for_each_hour_is_refused_as_that():
    hours = range(1, 25)
    header = ",".join(["Date", *(f"HE{hour:02}" for hour in hours)])
    with pytest.raises(InputError, match="a column for each hour"):
        load(header, ",".join(["2024-06-{h}", *map(str, hours)]))


@pytest.mark.parametrize(
    ("header", "kind", "value"),
    [
        ("# Prices in euro cents per kilowatt-hour\ntime,price", "price", 50),
        ("# Unit: dollars per megawatt hour\ntime,price", "price", 5),
        ("# Output in kilowatts\ntime,pv", "pv", 0.005),
        ("# Unit: watts\ntime,pv", "pv", 5e-6),
        ("time,Power (kWac)", "pv", 0.005),
        ("time,power_kwe", "pv", 0.005),
        ("time,Output of the 100 MWac plant (kW)", "pv", 0.005),
        ("time,Output of the 20 MWh plant (kW)", "pv", 0.005),
        ("time,pv_1_kw", "pv", 0.005),
    ],
)
def test_a_unit_in_words_or_beside_a_rating(header, kind, value):
    series = load(header, f"{STAMP},5", kind)
    assert (series.values.tolist(), series.warnings) == ([value] * 2, ())


def test_a_node_named_watts_is_no_unit():
    assert load("time,Watts Bar,Other", f"{STAMP},5,6", "price", node="Watts Bar").values[0] == 5


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("time,Price (thousand USD/MWh)", "price"),
        ("# In thousands of VND/MWh\ntime,price", "price"),
        ("time,Price [EUR/MWh x100]", "price"),
        ("time,Power (kW x 1000)", "pv"),
    ],
)
def test_a_multiple_of_a_unit_is_refused(header, kind):
    with pytest.raises(InputError, match=f"is not known.* --{kind}-unit"):
        load(header, f"{STAMP},5", kind)


@pytest.mark.parametrize(
    ("header", "zone", "first"),
    [
        ("Time (IST)", "Asia/Kolkata", "14 04:30"),
        ("# Time zone: NZST\ntime", "Pacific/Auckland", "13 22:00"),
        ("# All times are in SAST\ntime", "Africa/Johannesburg", "14 08:00"),
        ("time_AWST", "Australia/Perth", "14 02:00"),
    ],
)
def test_an_unknown_abbreviation_must_be_the_sites_own(header, zone, first):
    with pytest.raises(InputError, match=r"unknown time zone '[A-Z]+T'.* --tz"):
        load(f"{header},price", f"{STAMP},5")
    for option in ("tz", "default_tz"):
        assert first_utc(load(f"{header},price", f"{STAMP},5", **{option: zone})) == (
            f"2024-06-{first}"
        )


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("Time (LST)", "09:00"),
        ("# Times are in local standard time\ntime", "09:00"),
        ("# Values are means over the past hour\ntime", "07:00"),
        ("# Stamps are centred on the interval\ntime", "07:30"),
        ("TIME_START", "08:00"),
        ("# Load zone: WEST\n# Date: OCT 2024\ntime", "08:00"),
    ],
)
def test_standard_time_and_stamps_in_other_words(header, first):
    series = load(f"{header},price", f"{STAMP},5", default_tz="Europe/Berlin")
    assert first_utc(series) == f"2024-06-14 {first}"


def test_sams_hours_stamped_at_half_past_are_the_same_hours():
    header = "Time stamp,System power generated | (kW)"
    on_the_hour, half_past = (load(header, f'"Jun 14, {{h}}:{m} am",5') for m in ("00", "30"))
    assert first_utc(half_past) == first_utc(on_the_hour)
