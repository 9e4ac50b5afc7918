"""The SQLite file: its format, how to open it, and who may write to it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from daq.errors import InputError
from daq.store import stamps
from daq.store.errors import OlderFormatError, StoreBusyError, StoreError, is_damage

FILE = "peakwatch.db"
LOCK = "lock"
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
    """
    ALTER TABLE store ADD stamp TEXT NOT NULL DEFAULT '';
    ALTER TABLE store ADD clock TEXT NOT NULL DEFAULT '{}';
    CREATE TABLE earlier_ids (
        device TEXT NOT NULL,
        last_seq INTEGER NOT NULL,
        id TEXT NOT NULL,
        PRIMARY KEY (device, last_seq)
    );
    CREATE TABLE arrivals (
        device TEXT NOT NULL,
        seq INTEGER NOT NULL,
        ran_s REAL NOT NULL,
        PRIMARY KEY (device, seq)
    );
    DROP INDEX measurements_by_end;
    CREATE INDEX measurements_by_start ON measurements (device, started, seq);
    CREATE INDEX measurements_by_profile ON measurements (device, profile_version)
        WHERE profile_version IS NOT NULL
    """,
    """
    CREATE TABLE profile_bases (
        device TEXT NOT NULL,
        version INTEGER NOT NULL,
        profile BLOB NOT NULL,
        PRIMARY KEY (device, version)
    )
    """,
    """
    CREATE TABLE visits (
        device TEXT NOT NULL,
        id TEXT NOT NULL,
        seq INTEGER NOT NULL,
        started TEXT NOT NULL,
        details BLOB NOT NULL,
        counts BLOB NOT NULL,
        background BLOB NOT NULL,
        PRIMARY KEY (device, id)
    )
    """,
)
FIRST_FORMAT = 1
_READ_AS_THEY_ARE = FIRST_FORMAT, 2, 3  # They lack only what their rows do not need.

# A commit writes whole pages, and a row of just over half a page leaves the rest empty. With SQLite's
# usual 4096 bytes, either would double the cost of a small detector.
PAGE_BYTES = 512
MOST_PAGES = 2**32 - 2  # All that the format allows, or 2.2 TB. Older builds of SQLite stop at a quarter.
LOG_BYTES = 4 << 20  # At this size the log is copied into the file.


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
    db = connect(folder / LOCK, "mode=rwc", timeout=0.5)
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


def open_to_write(path: Path) -> sqlite3.Connection:
    db = connect(path, "mode=rwc")
    try:
        if format_of(db, path) == 0:
            lay_out(db)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # A device is cleared on the strength of a commit.
        db.execute("PRAGMA secure_delete = FAST")  # Debian's SQLite would write zeros over each old profile.
        db.execute("PRAGMA journal_size_limit = 8388608")
        db.execute(f"PRAGMA max_page_count = {MOST_PAGES}")
        page_bytes = db.execute("PRAGMA page_size").fetchone()[0]
        db.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES // page_bytes}")
    except BaseException:
        db.close()
        raise
    return db


def lay_out(db: sqlite3.Connection) -> None:
    """What can be chosen only while the file is empty."""
    db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
    db.execute(f"PRAGMA max_page_count = {MOST_PAGES}")
    db.execute("PRAGMA auto_vacuum = INCREMENTAL")  # So that retention gives space back.


def migrate(db: sqlite3.Connection, to: int | None = None) -> None:
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if not (scripts := MIGRATIONS[version:to]):
        return
    with transaction(db):
        for statement in ";".join(scripts).split(";"):
            db.execute(statement)
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {version + len(scripts)}")
        if stamps.mark_of(db):
            stamps.stamp(db)
    db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # From here on the file itself bears a mark.


def open_to_read(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise InputError(
            f"there is no store in {path.parent}; `peakwatch run` makes one"
            if path.name == FILE
            else f"there is no file {path}; check the path"
        )
    # More than one look, because a running daemon may begin its log again during one.
    if all(log_is_foreign(path) for _ in range(3)):
        raise StoreError(
            f"{log_of(path)} is the log of another copy of the store, and would corrupt this one; "
            "move it away, as `peakwatch run` does"
        )
    try:
        return _readable(connect(path, "mode=ro"), path)
    except sqlite3.OperationalError:
        if log_of(path).exists():
            raise
        # A reader of a closed store has to create the log, which a read-only folder forbids.
        return _readable(connect(path, "immutable=1"), path)


def connect(path: Path, options: str, timeout: float = 5.0) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{options}"
    db = sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None, check_same_thread=False)
    db.row_factory = sqlite3.Row
    return db


def format_of(db: sqlite3.Connection, path: Path) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    empty = db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0
    if not empty and db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise StoreError(f"{path} is another program's database, not a peakwatch store; check the path")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"{path} was written by a newer peakwatch (format {version}, and this one "
            f"knows {len(MIGRATIONS)}); upgrade peakwatch"
        )
    return version


def measurements_in(path: Path) -> int:
    """Of a file that has no log."""
    with closing(connect(path, "immutable=1")) as db:
        return int(db.execute("SELECT count(*) FROM measurements").fetchone()[0])


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def files_of(path: Path) -> list[Path]:
    """The log first: a file must never be left with only a part of what belongs to it."""
    return [log_of(path), path.with_name(f"{path.name}-shm"), path]


def mark_without_log(path: Path) -> str | None:
    with closing(connect(path, "immutable=1")) as alone:
        return stamps.mark_of(alone)


def log_is_foreign(path: Path, thorough: bool = False) -> bool:
    """Whether the log was written for another file. Where stamps cannot tell, `thorough` reads it all."""
    logged = stamps.marks_in(log_of(path))
    if logged is None or not path.is_file():
        return False
    try:
        own = mark_without_log(path)
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            return False  # As after a crash in the middle of a checkpoint, which the log makes good.
        raise
    if logged and own:
        return own not in logged
    if logged and stamps.NO_MARK not in logged:
        return True
    return thorough and not _is_sound(path, "mode=ro") and _is_sound(path, "immutable=1")


def _is_sound(path: Path, options: str) -> bool:
    try:
        with closing(connect(path, options)) as db:
            return bool(db.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok")
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            return False
        raise


def _readable(db: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    try:
        if (version := format_of(db, path)) == 0:
            raise StoreError(
                f"{path} is empty; `peakwatch restore` a backup, or `peakwatch run` starts afresh"
            )
        if version not in (*_READ_AS_THEY_ARE, len(MIGRATIONS)):
            raise OlderFormatError(f"{path} has an older format; `peakwatch run` upgrades it")
    except BaseException:
        db.close()
        raise
    return db
