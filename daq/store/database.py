"""The SQLite file: its format, how to open it, and who may write to it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.errors import InputError, PeakwatchError

FILE = "peakwatch.db"
APPLICATION_ID = int.from_bytes(b"PkWt")

# Entry n takes format n to n + 1. Never edit one: append the next.
MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE store (id TEXT NOT NULL);
    INSERT INTO store VALUES (lower(hex(randomblob(8))));
    CREATE TABLE devices (
        name TEXT PRIMARY KEY,
        last_seq INTEGER NOT NULL DEFAULT 0,
        analysed_seq INTEGER NOT NULL DEFAULT 0,
        published_seq INTEGER NOT NULL DEFAULT 0,
        profile_version INTEGER NOT NULL DEFAULT 0,
        seed TEXT,
        controls TEXT NOT NULL DEFAULT '{}'
    );
    CREATE TABLE checkpoints (device TEXT PRIMARY KEY, checkpoint BLOB NOT NULL);
    CREATE TABLE measurements (
        device TEXT NOT NULL,
        seq INTEGER NOT NULL,
        id TEXT NOT NULL,
        started TEXT NOT NULL,
        ended TEXT NOT NULL,
        real_s REAL NOT NULL,
        live_s REAL NOT NULL,
        total_counts INTEGER NOT NULL,
        label TEXT,
        flags TEXT NOT NULL,
        details TEXT NOT NULL,
        profile_version INTEGER,
        result BLOB,
        counts BLOB NOT NULL,
        PRIMARY KEY (device, seq),
        UNIQUE (device, id)
    );
    CREATE INDEX measurements_by_end ON measurements (ended);
    CREATE TABLE profiles (
        device TEXT NOT NULL,
        version INTEGER NOT NULL,
        created TEXT NOT NULL,
        reason TEXT NOT NULL,
        seq INTEGER,
        measurements INTEGER NOT NULL,
        shape_error REAL,
        extras BLOB NOT NULL,
        compact BLOB NOT NULL,
        PRIMARY KEY (device, version)
    );
    CREATE TABLE working_profiles (device TEXT PRIMARY KEY, profile BLOB NOT NULL)
    """,
)


class StoreError(PeakwatchError):
    """The store cannot be read or written."""


class StoreBusyError(StoreError):
    """Another process is writing to this store."""


class OlderFormatError(StoreError):
    """The store needs a migration, which a reader may not make."""


class DamagedRecordError(StoreError):
    """One record is unreadable, and will stay so."""


@contextmanager
def explained(folder: Path, action: str) -> Iterator[None]:
    """Turn the errors of SQLite and the file system into one line with a remedy."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        damaged = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
        remedy = (
            f"restore {FILE} from a backup, or move it away to start afresh"
            if damaged
            else "check that the disk has space and that this user may write there"
        )
        reason = error.strerror if isinstance(error, OSError) else error
        raise StoreError(f"cannot {action} the store in {folder}: {reason}; {remedy}") from error


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def lock(folder: Path) -> sqlite3.Connection:
    """Hold the folder until the connection closes or the process dies.

    SQLite's own file lock does this alike on every system, and leaves nothing stale behind.
    """
    db = _connect(folder / "lock", "mode=rwc", timeout=0.5)
    try:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        db.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StoreBusyError(
            f"another peakwatch is using the store in {folder}; stop it, or give this one its own store.path"
        ) from None
    return db


def open_to_write(folder: Path) -> sqlite3.Connection:
    db = _connect(folder / FILE, "mode=rwc")
    try:
        version = _version(db, folder)
        if version == 0:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # So that retention gives space back.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # A device is cleared on the strength of a commit.
        db.execute("PRAGMA journal_size_limit = 8388608")
        for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
            with transaction(db):
                for statement in script.split(";"):
                    db.execute(statement)
                db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {number}")
    except BaseException:
        db.close()
        raise
    return db


def open_to_read(folder: Path) -> sqlite3.Connection:
    path = folder / FILE
    if not path.is_file():
        raise InputError(f"there is no store in {folder}; `peakwatch run` makes one")
    try:
        return _current(_connect(path, "mode=ro"), folder)
    except sqlite3.OperationalError:
        if path.with_name(f"{FILE}-wal").exists():
            raise
        # A reader of a closed store has to create the log, which a read-only folder forbids.
        return _current(_connect(path, "immutable=1"), folder)


def _connect(path: Path, options: str, timeout: float = 5.0) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{options}"
    db = sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None, check_same_thread=False)
    db.row_factory = sqlite3.Row
    return db


def _current(db: sqlite3.Connection, folder: Path) -> sqlite3.Connection:
    try:
        if _version(db, folder) < len(MIGRATIONS):
            raise OlderFormatError(f"the store in {folder} has an older format; `peakwatch run` upgrades it")
    except BaseException:
        db.close()
        raise
    return db


def _version(db: sqlite3.Connection, folder: Path) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    empty = db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0
    if not empty and db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise StoreError(f"{folder / FILE} is another program's database; choose another store.path")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"the store in {folder} was written by a newer peakwatch (format {version}, and this one "
            f"knows {len(MIGRATIONS)}); upgrade peakwatch"
        )
    return version
