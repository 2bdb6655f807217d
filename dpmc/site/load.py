"""Reads a site file, and says in one line what is wrong with a bad one."""

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dpmc.site.model import Site
from logical_nodes.errors import InputError
from logical_nodes.files import read_text

MAX_SITE_BYTES = 2**20
MAX_FAULTS_SHOWN = 5


def load_site(path: str | Path) -> Site:
    """The checked site. Paths in it are relative to the file."""
    path = Path(path)
    text = read_text(path, MAX_SITE_BYTES, "site file")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError:
        raise InputError(f"{path}: not valid TOML: a number is too long") from None
    return site_from(data, path)


def site_from(data: dict[str, Any], path: Path) -> Site:
    """The site that a file at `path` with these contents describes."""
    try:
        return Site.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = [_describe(fault) for fault in faults[:MAX_FAULTS_SHOWN]]
        if len(faults) > MAX_FAULTS_SHOWN:
            lines.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
        raise InputError(f"{path}: {'; '.join(lines)}") from None


def _describe(fault: ErrorDetails) -> str:
    location = fault["loc"]
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p[:60]}" for p in location)[1:]
    if fault["type"] == "extra_forbidden":
        near = get_close_matches(str(location[-1])[:60].lower(), _keys_at(location[:-1]), 1)
        return f"{place}: unknown key" + (f" (did you mean {near[0]}?)" if near else "")
    if fault["type"] == "missing":
        return f"{place}: missing"
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if fault["type"] in ("model_type", "dict_type"):
        cause = "must be a table"
    if fault["type"] != "value_error":
        cause += f", not {repr(fault['input'])[:60]}"
    return f"{place}: {cause}" if place else cause


def table_in(annotation: object) -> type[BaseModel] | None:
    """The table that a field holds, however it is wrapped in lists or made optional."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def _keys_at(location: tuple[int | str, ...]) -> list[str]:
    table: type[BaseModel] = Site
    for part in location:
        if isinstance(part, str) and part in table.model_fields:
            table = table_in(table.model_fields[part].annotation) or table
    return list(table.model_fields)
