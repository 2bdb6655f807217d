"""From a path or bytes to a series."""

import io
from dataclasses import replace
from functools import reduce
from pathlib import Path

from logical_nodes.errors import InputError
from optimizer.readers.options import Kind, ReadOptions, as_zone
from optimizer.readers.series import Series

_DEFAULTS = ReadOptions()


def read(path: str | Path, options: ReadOptions = _DEFAULTS, *, kind: Kind | None = None) -> Series:
    """Read a file, or every file in a folder."""
    path = Path(path)
    try:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        parts = [read_bytes(file.read_bytes(), str(file), options, kind=kind) for file in files]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not parts:
        raise InputError(f"{path}: the folder is empty")
    return reduce(Series.merged, parts)


def read_bytes(
    data: bytes, name: str, options: ReadOptions = _DEFAULTS, *, kind: Kind | None = None
) -> Series:
    """Read an upload. The name is for messages."""
    import pandas as pd

    try:
        table = pd.read_csv(io.BytesIO(data))
        found: Kind = "price" if "price" in table else "pv"
        values = table["price" if found == "price" else "power_mw"]
        values.index = pd.DatetimeIndex(pd.to_datetime(table["timestamp"], utc=True))
    except (ValueError, KeyError) as error:
        raise InputError(f"{name}: cannot be read: {error}") from None
    if kind not in (None, found):
        raise InputError(f"{name}: holds {found}, not {kind}")
    series = Series.from_pandas(values, found, name)
    return replace(series, layout="plain", zone=as_zone(options.default_tz or "UTC"))
