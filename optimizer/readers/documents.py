"""The XML and JSON that market and forecast services answer with, as tables."""

import io
import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from logical_nodes.errors import InputError
from optimizer.readers import limits
from optimizer.readers.options import as_zone
from optimizer.readers.stamps import duration_s
from optimizer.readers.table import NotASeriesError, Row, Table, quote

_OASIS = ["DATA_ITEM", "RESOURCE_NAME", "INTERVAL_START_GMT", "INTERVAL_END_GMT", "VALUE"]
_ENTSOE = ["MTU (UTC)", "Area", "Sequence", "Day-ahead Price", "Currency"]
_MAX_COLUMNS = 200


def xml_table(data: bytes, name: str) -> Table:
    limits.check_size(name, len(data), limits.XML_BYTES, "of XML")
    limits.check(name, data.count(b"<"), limits.XML_TAGS, "XML tags")
    # The text is UTF-8 by now, whatever its declaration says.
    data = re.sub(rb"\A\s*<\?xml[^>]*>", b"", data)
    if re.search(rb"<(\w+:)?OASISReport", data[:4096]):
        rows = _oasis(data, name)
    elif re.search(rb"<(\w+:)?Publication_MarketDocument", data[:4096]):
        rows = _entsoe(data, name)
    else:
        raise NotASeriesError(
            f"{name}: is a web page or XML, but not a CAISO OASIS or ENTSO-E price report"
        )
    return Table(name, enumerate(rows), place="record")


def _elements(data: bytes, name: str, *tags: str) -> Iterator[Element]:
    depth = 0
    try:
        for event, element in iterparse(io.BytesIO(data), ("start", "end"), forbid_dtd=True):
            if event == "start":
                depth += 1
                limits.check(name, depth, limits.XML_DEPTH, "levels of XML")
                continue
            depth -= 1
            element.tag = element.tag.rpartition("}")[2]
            if element.tag in tags:
                yield element
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{name}: XML with a DOCTYPE or entities is not read") from None
    except ParseError as error:
        raise InputError(f"{name}: the XML is damaged or cut short: {error}") from None


def _oasis(data: bytes, name: str) -> Iterator[Row]:
    yield _OASIS
    for element in _elements(data, name, "REPORT_DATA", "ERR_DESC"):
        if element.tag == "ERR_DESC":
            raise NotASeriesError(f"{name}: is an error from OASIS: {quote(element.text or '')}")
        yield [element.findtext(tag, "") for tag in _OASIS]


def _entsoe(data: bytes, name: str) -> Iterator[Row]:
    yield _ENTSOE
    for series in _elements(data, name, "TimeSeries"):
        area = series.findtext("in_Domain.mRID", "")
        sequence = series.findtext("classificationSequence_AttributeInstanceComponent.position", "")
        currency = series.findtext("currency_Unit.name", "")
        for period in series.iter("Period"):
            try:
                for span, price in _entsoe_points(period, series.findtext("curveType") == "A03"):
                    yield [span, area, sequence, price, currency]
            except (ValueError, TypeError, OverflowError):
                raise InputError(f"{name}: a Period has no valid times or positions") from None


def _entsoe_points(period: Element, repeats: bool) -> Iterator[tuple[str, str]]:
    """Curve type A03 leaves out each point that repeats the one before."""
    start, end = (
        datetime.fromisoformat(period.findtext(f"timeInterval/{edge}", "").strip())
        for edge in ("start", "end")
    )
    step = timedelta(seconds=duration_s(period.findtext("resolution", "")) or 0)
    if not step or end - start > timedelta(days=400):
        raise ValueError
    prices = {
        int(point.findtext("position", "")): point.findtext("price.amount", "")
        for point in period.iter("Point")
    }
    price = ""
    for index in range((end - start) // step):
        price = prices.get(index + 1, price if repeats else "")
        yield f"{start + index * step} - {start + (index + 1) * step}", price


def json_table(data: bytes, name: str) -> Table:
    limits.check_size(name, len(data), limits.JSON_BYTES, "of JSON")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for label, value in pairs:
            if found.setdefault(label, value) != value:
                raise InputError(f"{name}: has two values for {quote(label)}")
        return found

    try:
        # Numbers stay text, to pass the same checks as in any other file.
        document = json.loads(
            data, object_pairs_hook=unique, parse_float=str, parse_int=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: the JSON is damaged or cut short: {error.msg}"
        ) from None
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply") from None
    facts = {}
    match document:
        case {"result": {"watts": dict(watts)}}:
            rows = [["time", "result.watts"], *([time, _cell(w)] for time, w in watts.items())]
            match document:
                case {"message": {"info": {"timezone": str(zone)}}}:
                    try:
                        facts["timezone"] = str(as_zone(zone))
                    except InputError as error:
                        raise InputError(f"{name}: {error}") from None
        case {"fields": list(columns), "data": list(records)}:  # ERCOT's API
            names = [column.get("name") if isinstance(column, dict) else "" for column in columns]
            rows = [list(map(_cell, row)) for row in (names, *records) if isinstance(row, list)]
        case _:
            rows = _records(document, name)
    return Table(name, enumerate(rows), place="record", facts=facts)


def _records(document: Any, name: str) -> list[Row]:
    """The objects in a list, or in the lists at the top of an object."""
    lists = document.values() if isinstance(document, dict) else [document]
    records = [r for each in lists if isinstance(each, list) for r in each if isinstance(r, dict)]
    if not records:
        raise NotASeriesError(f"{name}: the JSON holds no list of prices or PV values")
    labels = list(dict.fromkeys(label for record in records for label in record))
    limits.check(name, len(labels), _MAX_COLUMNS, "different keys")
    limits.check(name, len(labels) * len(records), limits.SHEET_CELLS, "values")
    return [labels, *([_cell(record.get(label)) for label in labels] for record in records)]


def _cell(value: Any) -> str:
    if isinstance(value, dict | list):
        return "[...]"
    return "" if value is None else str(value)
