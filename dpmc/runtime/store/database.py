"""Opening a SQLite file: its schema version, its migrations, and what to do if it is damaged."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from logical_nodes.errors import InputError

APPLICATION_ID = 0x64706D63  # "dpmc"
DAMAGED_FOLDER = "damaged"
WAL_PAGES = 64  # a short log is soon written over, and so needs no new space on a full disk
CACHE_KIB = 256  # the system caches the file too, and SQLite's default would fill 2 MB with it

# SQLITE_ERROR is a missing table or column: our statements are fixed, so the file is at fault.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class DamagedError(Exception):
    """The file is not what we wrote."""


# A damaged schema reaches us as an error message that is not UTF-8.
FAILURES = (sqlite3.Error, OSError, DamagedError, UnicodeDecodeError)


def is_damage(error: Exception) -> bool:
    """Whether the file is at fault, rather than the disk's space or our permissions."""
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
    return not isinstance(error, OSError)


def connect(path: Path, migrations: Sequence[str], *, sync: bool = True) -> sqlite3.Connection:
    """Open or create a database and bring it up to date. Version N is after N migrations."""
    try:
        return _connect(path, migrations, sync, "NORMAL")
    except sqlite3.OperationalError as error:
        if "SHM" not in getattr(error, "sqlite_errorname", ""):
            raise
        # No room for the file that readers share. Alone, we can do without it.
        return _connect(path, migrations, sync, "EXCLUSIVE")


def _connect(path: Path, migrations: Sequence[str], sync: bool, mode: str) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
    try:
        db.execute(f"PRAGMA locking_mode = {mode}")
        version = schema_version(db, path, len(migrations))
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
        db.execute(f"PRAGMA wal_autocheckpoint = {WAL_PAGES}")
        db.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
        if steps := migrations[version:]:
            # One transaction: a failure or a kill leaves the old version whole.
            stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = "
            try:
                db.executescript(f"BEGIN; {';'.join(steps)}; {stamp}{len(migrations)}; COMMIT")
            except sqlite3.Error as error:
                if not version:
                    raise
                raise InputError(
                    f"{path}: cannot be upgraded from version {version}, and is unchanged: {error}"
                ) from None
    except BaseException:
        db.close()
        raise
    return db


def schema_version(db: sqlite3.Connection, path: Path, newest: int) -> int:
    """The file's version; 0 if it is empty. One from a later release is refused."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    owner = db.execute("PRAGMA application_id").fetchone()[0]
    if not (version or owner or db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]):
        return 0
    if owner != APPLICATION_ID or version < 1:
        raise DamagedError("it is not a dpmc database")
    if version > newest:
        raise InputError(
            f"{path}: was written by a newer dpmc (schema version {version}; this one reads up "
            f"to {newest}): upgrade dpmc, or choose another state_dir"
        )
    return version


def check_pages(db: sqlite3.Connection) -> None:
    """Raise DamagedError unless the file's structure is sound."""
    db.execute("PRAGMA shrink_memory")  # so that the disk is read, not the cache
    verdict = db.execute("SELECT CAST(quick_check AS BLOB) FROM pragma_quick_check(1)").fetchone()
    if verdict[0] != b"ok":
        raise DamagedError(verdict[0].decode(errors="replace").splitlines()[-1])


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """All or nothing."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def identity(path: Path) -> int | None:
    """Changes if the file is deleted or replaced, after which writes to it would go nowhere."""
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def set_aside(path: Path, cause: str) -> None:
    """Move a database out of the way, with a note. Nothing is deleted or written over."""
    folder = path.parent / DAMAGED_FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    name = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{path.name}"
    # The log goes first: left behind by a kill, it would be played into the next database.
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            path.with_name(path.name + suffix).rename(folder / (name + suffix))
    with suppress(OSError):  # on a full disk the moved file must speak for itself
        (folder / f"{name}.txt").write_text(f"{path.name}: {cause}\n", encoding="utf-8")


def damage_notes(state_dir: Path) -> list[str]:
    """What has been set aside and not yet taken away by a person, oldest first."""
    try:
        files = sorted((state_dir / DAMAGED_FOLDER).iterdir())
        notes = [f.read_text("utf-8", "replace")[:300].strip() for f in files if f.suffix == ".txt"]
    except OSError:
        return []
    return [note for note in notes if note] or [file.name for file in files]
