"""One reader for each market's price reports. Each answers None to any other header."""

import re
from collections.abc import Iterator
from functools import lru_cache

from logical_nodes.errors import InputError
from optimizer.readers.layouts.recipe import Meaning, Recipe, named_in
from optimizer.readers.layouts.zones import CENTRAL, EASTERN, PACIFIC, zone_in
from optimizer.readers.stamps import looks_like_date
from optimizer.readers.table import Header, Row, key, quote
from optimizer.readers.units import parse_unit

USD = "USD/MWh"

_word = lru_cache(maxsize=256)(key)  # the same few keywords fill whole columns


def caiso(header: Header) -> Recipe | None:
    """OASIS lists the price and each of its components as rows."""
    start = header.find("intervalstarttimegmt", "intervalstartgmt")
    if start is None:
        return None
    end = header.find("intervalendtimegmt", "intervalendgmt")
    value = header.find("mw", "prc", "value")
    item = header.find("lmptype", "xmldataitem", "dataitem")
    if value is None or item is None:
        return None
    if (source := header.find("renewabletype")) is not None:
        solar = Meaning("CAISO OASIS renewables", "pv", "MW", PACIFIC, utc=True)
        hub = named_in(header.find("tradinghub"))
        return Recipe(
            solar, value, start, end=end, node=hub, keep=lambda row: _word(row[source]) == "solar"
        )
    return Recipe(
        Meaning("CAISO OASIS", "price", USD, PACIFIC, utc=True),
        value,
        start,
        end=end,
        node=named_in(header.find("node", "nodeid", "resourcename")),
        keep=lambda row: _word(row[item]) in ("lmp", "lmpprc"),
    )


def ercot(header: Header) -> Recipe | None:
    """A load zone is listed twice under one name, the second time weighted by energy."""
    day, hour = header.find("deliverydate"), header.find("hourending", "deliveryhour")
    value = header.starting("settlementpointprice", "lmp")
    point = header.find("settlementpointname", "settlementpoint", "busname")
    if day is None or hour is None or value is None or point is None:
        return None
    point_type = header.find("settlementpointtype")

    def node(row: Row) -> tuple[str]:
        weighted = point_type is not None and _word(row[point_type]).endswith("ew")
        return (f"{row[point].strip()}_EW" if weighted else row[point],)

    interval = header.find("deliveryinterval")
    name, step_s = ("ERCOT day-ahead", 3600) if interval is None else ("ERCOT real-time", 900)
    # The API writes ISO dates, so any other order there is a spreadsheet's doing.
    order = None if header.names[day].startswith("deliveryDate") else "mdy"
    return Recipe(
        Meaning(name, "price", USD, CENTRAL, stamps="end", date_order=order, step_s=step_s),
        value,
        day,
        hour=hour,
        interval=interval,
        repeated=header.find("repeatedhourflag", "repeathourflag", "dstflag"),
        rivals="settlementpointprice",
        node=node,
    )


def pjm(header: Header) -> Recipe | None:
    """Data Miner keeps superseded versions of a price beside the current one."""
    utc = header.find("datetimebeginningutc")
    start = header.find("datetimebeginningept") if utc is None else utc
    value = header.starting("totallmp")
    if start is None or value is None:
        return None
    current = header.find("rowiscurrent")
    return Recipe(
        Meaning("PJM Data Miner", "price", USD, EASTERN, utc=utc is not None, date_order="mdy"),
        value,
        start,
        rivals="totallmp",
        node=named_in(
            header.find("pnodename", "pricingnodename"), header.find("pnodeid", "pricingnodeid")
        ),
        keep=lambda row: current is None or _word(row[current]) not in ("false", "0", "n"),
    )


def nyiso(header: Header) -> Recipe | None:
    """Under one header, hourly reports stamp the start and real-time dispatch stamps the end."""
    stamp, value = header.find("timestamp"), header.starting("lbmp")
    name, number = header.find("name"), header.find("ptid")
    if stamp is None or value is None or (name is None and number is None):
        return None
    minutes = [m[1] for text in header.sample(stamp) if (m := re.search(r"\d:(\d\d)", text))]
    if set(minutes) <= {"00"}:
        meaning = Meaning("NYISO hourly", "price", USD, EASTERN, date_order="mdy", lone_step_s=3600)
    else:
        meaning = Meaning(
            "NYISO real-time",
            "price",
            USD,
            EASTERN,
            stamps="end",
            date_order="mdy",
            step_s=None if set(minutes) <= {"00", "15", "30", "45"} else 300,
            lone_step_s=300,
        )
    zone = header.find("timezone")
    return Recipe(meaning, value, stamp, zone=zone, rivals="lbmp", node=named_in(name, number))


def nyiso_custom(header: Header) -> Recipe | None:
    """The reports that NYISO's site builds on request."""
    end = header.find("rtcendtimestamp", "rtdendtimestamp")
    stamp = header.find("easterndatehour") if end is None else end
    value = header.find(*(name for name in header.keys if name.endswith("lbmp")))
    if stamp is None or value is None:
        return None
    stamps = "start" if end is None else "end"
    return Recipe(
        Meaning("NYISO custom report", "price", USD, EASTERN, stamps=stamps, date_order="mdy"),
        value,
        stamp,
        node=named_in(
            header.find("zonename", "generatorname"), header.find("zoneptid", "generatorptid")
        ),
    )


def isone(header: Header) -> Recipe | None:
    """Each row begins with its type: comment, header, data or trailer."""
    day, hour = header.find("date"), header.find("hourending")
    value = header.starting("locationalmarginalprice")
    if day is None or hour is None or value is None:
        return None
    row_type = header.find("h")
    return Recipe(
        Meaning("ISO-NE", "price", USD, EASTERN, stamps="end", date_order="mdy"),
        value,
        day,
        hour=hour,
        rivals="locationalmarginalprice",
        node=named_in(header.find("locationname"), header.find("locationid")),
        keep=lambda row: row_type is None or _word(row[row_type]) == "d",
    )


def miso(header: Header) -> Recipe | None:
    """A row for each node and a column for each hour, in EST all year."""
    node, item = header.find("node"), header.find("value")
    hours = [(k[2:], at) for at, k in enumerate(header.keys) if re.fullmatch(r"he\d\d?", k)]
    if node is None or item is None or not hours:
        return None
    day = header.find("marketday")
    titles = [cell for row in header.above for cell in row if looks_like_date(cell)]
    if day is None and not titles:
        raise InputError(f"{header.table.name}: MISO's date is missing from above the header")

    def reshape(row: Row) -> Iterator[Row]:
        return ([titles[-1] if day is None else row[day], hour, row[at]] for hour, at in hours)

    return Recipe(
        Meaning("MISO", "price", USD, "UTC-5", stamps="end", date_order="mdy"),
        value=2,
        stamp=0,
        hour=1,
        node=named_in(node),
        keep=lambda row: _word(row[item]) == "lmp",
        reshape=reshape,
    )


def spp(header: Header) -> Recipe | None:
    """Real-time prices come as a file for every five minutes."""
    end, value = header.find("gmtintervalend", "gmtinterval"), header.find("lmp")
    if end is None or value is None:
        return None
    meaning = Meaning(
        "SPP", "price", USD, CENTRAL, utc=True, stamps="end", date_order="mdy", lone_step_s=300
    )
    node = header.find("settlementlocation", "settlementlocationname", "pnode")
    return Recipe(meaning, value, end, node=named_in(node))


def entsoe(header: Header) -> Recipe | None:
    """The old export names the bidding zone in its header, the new one in a column."""
    span, value = header.starting("mtu"), header.starting("dayaheadprice")
    if span is None or value is None:
        return None
    label = header.names[span].upper()
    zone = zone_in(label)
    if re.search(r"UTC ?[-+]", label):
        raise InputError(f"{header.table.name}: export in UTC, not as {quote(label)}")
    currency = header.find("currency")
    stated = [header.names[value], *(header.sample(currency)[:2] if currency is not None else ())]
    unit = next(filter(None, (parse_unit(text) for text in stated)), None)
    area, sequence = header.find("area"), header.find("sequence")
    titled = next((name for name in header.names if name.upper().startswith("BZN|")), "")

    def node(row: Row) -> tuple[str, str]:
        name = (titled if area is None else row[area]).strip()
        auction = "" if sequence is None else re.sub(r"\D", "", row[sequence])
        if auction not in ("", "1"):
            name += f" Sequence {auction}"
        return name, name.rpartition("|")[2]

    meaning = Meaning(
        "ENTSO-E",
        "price",
        unit.name if unit else "",
        zone,
        utc=zone == "UTC",
        date_order="dmy",
        lists_skipped_hour=True,
    )
    return Recipe(meaning, value, span, rivals="dayaheadprice", node=node)


def aemo(header: Header) -> Recipe | None:
    """Market time is UTC+10 all year, and an intervention adds a second run of prices."""
    end, value = header.find("settlementdate"), header.find("rrp")
    if end is None or value is None:
        return None
    run, row_type = header.find("intervention"), header.find("i")
    return Recipe(
        Meaning("AEMO", "price", "AUD/MWh", "UTC+10", stamps="end", date_order="dmy"),
        value,
        end,
        node=named_in(header.find("region", "regionid")),
        keep=lambda row: (
            (run is None or row[run].strip() != "1")
            and (row_type is None or _word(row[row_type]) == "d")
        ),
    )


def gridstatus(header: Header) -> Recipe | None:
    """Both the hosted API's columns and the Python library's."""
    utc = header.find("intervalstartutc")
    start = header.find("intervalstart", "intervalstartlocal") if utc is None else utc
    value, location = header.find("lmp", "spp"), header.find("location")
    if start is None or value is None or location is None:
        return None
    return Recipe(
        Meaning("gridstatus", "price", USD, utc=utc is not None),
        value,
        start,
        end=header.find(header.keys[start].replace("start", "end")),
        node=named_in(location),
    )


READERS = (caiso, ercot, pjm, nyiso, nyiso_custom, isone, miso, spp, entsoe, aemo, gridstatus)
