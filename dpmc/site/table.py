"""What every table of the site file shares."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo


class Table(BaseModel):
    """A misspelt key is an error, never a silent default. A field's description is its manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Address(NamedTuple):
    """An IP address and a port."""

    host: str
    port: int

    @property
    def loopback(self) -> bool:
        return ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: object) -> Address:
    """`HOST:PORT`, or a port alone, which means loopback. Port 0 takes any free one."""
    if isinstance(text, Address):
        return text
    host, _, port = str(text).strip().rpartition(":")
    host = "127.0.0.1" if host in ("", "localhost") else host.strip("[]")
    try:
        ip_address(host)
        if not (port.isascii() and port.isdigit() and int(port) <= 65535):
            raise ValueError
    except ValueError:
        raise ValueError('must be an IP address and a port, as "127.0.0.1:20000"') from None
    return Address(host, int(port))


def _site_path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("must be a path in quotes")
    return Path((info.context or {}).get("folder", ""), value)


Bind = Annotated[Address, PlainValidator(parse_address)]
SitePath = Annotated[Path, PlainValidator(_site_path)]  # relative to the site file
Percent = Annotated[float, Field(ge=0, le=100)]
