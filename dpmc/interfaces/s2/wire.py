"""S2 messages as JSON.

Messages are read with s2-python's generated classes, which follow the schema. Its hand-written
ones demand that every id be a UUID, and the schema does not.
"""

import json
import re
from datetime import UTC, datetime
from reprlib import repr as shown
from typing import Any

from pydantic import BaseModel, ValidationError
from s2python.generated import gen_s2 as s2
from s2python.generated.gen_s2 import ReceptionStatusValues as Reception

# They differ only in Demand Driven Based Control, which neither resource offers.
PROTOCOL_VERSIONS = ("1.0.0", "0.0.2-beta")
MAX_MESSAGE_BYTES = 256 * 1024
MAX_ID_CHARS = 64
NO_ID = "00000000-0000-0000-0000-000000000000"  # the subject when a message has no readable id

Message = dict[str, Any]

_ID = re.compile(r"[a-zA-Z0-9_:-]{2}")  # the schema's pattern is not anchored
_KINDS: dict[str, type[BaseModel]] = {
    "Handshake": s2.Handshake,
    "HandshakeResponse": s2.HandshakeResponse,
    "SelectControlType": s2.SelectControlType,
    "SessionRequest": s2.SessionRequest,
    "ReceptionStatus": s2.ReceptionStatus,
    "RevokeObject": s2.RevokeObject,
    "PEBC.Instruction": s2.PEBCInstruction,
    "FRBC.Instruction": s2.FRBCInstruction,
}
# Pydantic would cache the last 16,384 strings that it read, though no id ever comes twice.
_READ: dict[str, type[BaseModel]] = {
    kind: type(model.__name__, (model,), {"model_config": {"cache_strings": False}})
    for kind, model in _KINDS.items()
}


class Fault(Exception):
    """Why a message was not acted on, as its ReceptionStatus will say."""

    def __init__(self, reason: str, status: Reception = Reception.INVALID_CONTENT) -> None:
        super().__init__(reason)
        self.status = status


def parse(frame: str | bytes) -> Message:
    """The JSON object in a frame."""
    try:
        data = json.loads(frame, object_pairs_hook=_unique, parse_float=_number)
    except RecursionError:
        raise Fault("the JSON is nested too deeply", Reception.INVALID_DATA) from None
    except ValueError as error:
        raise Fault(f"not valid JSON: {str(error)[:120]}", Reception.INVALID_DATA) from None
    if not isinstance(data, dict):
        raise Fault("a message must be a JSON object", Reception.INVALID_DATA)
    return data


def is_id(value: object) -> bool:
    """Whether this can be stored, logged and sent back as an id."""
    return (
        isinstance(value, str)
        and len(value) <= MAX_ID_CHARS
        and value.isprintable()
        and _ID.search(value) is not None
    )


def validated(data: Message) -> BaseModel:
    """The message as its class. Strictly so: `true` is no power, and a number is no time."""
    kind = data.get("message_type")
    if not isinstance(kind, str) or kind not in _READ:
        reason = f"message_type {shown(kind)} is not one that this resource manager takes"
        raise Fault(reason, Reception.INVALID_MESSAGE)
    if "id" in data and not is_id(data["id"]):
        reason = f"id must be 2 to {MAX_ID_CHARS} letters, digits, '-', '_' or ':'"
        raise Fault(reason, Reception.INVALID_MESSAGE)
    try:
        return _READ[kind].model_validate_json(json.dumps(data), strict=True)
    except RecursionError:
        raise Fault("the JSON is nested too deeply", Reception.INVALID_MESSAGE) from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part)[:40] for part in first["loc"]) or kind
        raise Fault(f"{place}: {first['msg'][:300]}", Reception.INVALID_MESSAGE) from None


def message(kind: str, **fields: object) -> Message:
    """A message without the fields that are None. The session gives it its id."""
    return {"message_type": kind} | {k: v for k, v in fields.items() if v is not None}


def stamp(utc_s: float) -> str:
    """RFC 3339, in UTC."""
    text = datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")


def number_range(start: float, end: float) -> Message:
    """A NumberRange."""
    return {"start_of_range": start, "end_of_range": end}


def consumed_w(export_w: float) -> float:
    """S2 counts consumption as positive, and the plant counts export. This goes either way."""
    return 0.0 - export_w  # unlike negation, never -0.0


def _unique(pairs: list[tuple[str, Any]]) -> Message:
    data = dict(pairs)
    if len(data) < len(pairs):
        raise ValueError("a key is given twice")
    return data


def _number(text: str) -> float:
    """To JSON Schema, 3600000.0 is an integer."""
    value = float(text)
    return int(value) if value.is_integer() else value
