"""Reading the small text files that people edit, kept in the lowest package for all to use."""

import codecs
from os import PathLike
from pathlib import Path

from logical_nodes.errors import InputError


def read_bounded(path: str | PathLike[str], most_bytes: int, what: str) -> bytes:
    """The whole file, without ever holding more of a huge one than the limit."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(raw) > most_bytes:
        size = f"{most_bytes // 2**20} MiB" if most_bytes >= 2**20 else f"{most_bytes // 1024} KiB"
        raise InputError(f"{path}: a {what} may be at most {size}")
    return raw


def decode(raw: bytes, errors: str = "strict") -> str:
    """Notepad and PowerShell write byte-order marks, UTF-16 and their own line ends."""
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: int, what: str, save_as: str = "UTF-8") -> str:
    """A file in which every character counts, so that a guess at its encoding will not do."""
    raw = read_bounded(path, most_bytes, what)
    try:
        return decode(raw)
    except UnicodeDecodeError as error:
        # The error's own bytes, since its position leaves out a UTF-8 byte-order mark.
        line = decode(error.object[: error.start], "replace").count("\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as {save_as}") from None
