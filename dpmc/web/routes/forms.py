"""What the routes' inputs have in common."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

RAW_FILE: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "The file itself, not a form.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


def _iso_time(text: object) -> datetime:
    """Pydantic would take a bare 2023 for seconds since 1970."""
    try:
        moment = datetime.fromisoformat(str(text).strip().upper())
    except ValueError:
        raise ValueError("must be like 2025-06-10T14:30:00-07:00; in a URL, + is %2B") from None
    if not 1971 <= moment.year <= 2199:
        raise ValueError("must be in the years 1971 to 2199")
    return moment


Time = Annotated[datetime, BeforeValidator(_iso_time), Field(strict=False)]


class Form(BaseModel):
    """A misspelt key is an error, and "1" is not a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def file_name(name: str) -> str:
    """A name fit for messages and the log. It is never opened."""
    return "".join(c if c.isprintable() else "?" for c in name).strip() or "upload"
