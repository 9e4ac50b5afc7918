"""Tell whether a write-ahead log belongs to the database file beside it.

SQLite does not check this: it replays any log over any file, which corrupts a restored backup. So
every transaction leaves a random mark in the `store` table, next to the mark before it. A log then
names each state that it may be laid over, and the file alone names the state that it is in.
"""

import re
import secrets
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

NO_MARK = "0" * 24  # What came before a store's first stamp.
_STAMP = re.compile(rb"PkWt-log:([0-9a-f]{24}):([0-9a-f]{24}):([0-9a-f]{24})")
# The layout is that of https://sqlite.org/fileformat.html#the_write_ahead_log
_LOG_HEADER = struct.Struct(">8xI4x8s8x")  # Page size, salt.
_FRAME_HEADER = struct.Struct(">II8s8x")  # The page, not zero for a commit, salt.


def stamp(db: sqlite3.Connection, afresh: bool = False) -> str:
    """Mark this transaction, and return the mark. `afresh` cuts the tie to every earlier state."""
    written, actual = _marks(db)
    new = secrets.token_hex(8) + actual[16:]
    marks = (new, new, new) if afresh else (written, actual, new)
    db.execute("UPDATE store SET stamp = ?", (":".join(("PkWt-log", *marks)),))
    return new


def mark_of(db: sqlite3.Connection) -> str | None:
    """None in a format that has no stamps."""
    try:
        return _marks(db)[1]
    except sqlite3.OperationalError as error:
        if str(error).startswith("no such"):
            return None
        raise


def marks_in(log: Path) -> set[str] | None:
    """Those of the committed transactions; None if there are no such transactions."""
    committed: set[str] | None = None
    for pages in _transactions(log):
        committed = committed or set()
        committed.update(
            mark.decode() for _, page in pages for marks in _STAMP.findall(page) for mark in marks
        )
    return committed


def logged_pages(log: Path, page_bytes: int) -> dict[int, bytes]:
    """The last committed state of each."""
    return {number: page for pages in _transactions(log) for number, page in pages if len(page) == page_bytes}


def _transactions(log: Path) -> Iterator[list[tuple[int, bytes]]]:
    # SQLite holds no lock on the log, so closing it here releases none.
    with suppress(FileNotFoundError), log.open("rb") as file:
        if len(header := file.read(_LOG_HEADER.size)) < _LOG_HEADER.size:
            return
        page_size, salt = _LOG_HEADER.unpack(header)
        size, pending = _FRAME_HEADER.size + min(page_size, 65536), []
        while len(frame := file.read(size)) == size:
            number, commits, its_salt = _FRAME_HEADER.unpack_from(frame)
            if its_salt != salt:  # Left over from before the log began again.
                return
            pending.append((number, frame[_FRAME_HEADER.size :]))
            if commits:
                yield pending
                pending = []


def _marks(db: sqlite3.Connection) -> tuple[str, str]:
    """The mark as written, and with the file's present schema version.

    A copy made by SQLite may lay the same rows out on other pages, and differs in that version.
    """
    row = db.execute("SELECT stamp FROM store").fetchone()
    written = (row and row[0][-24:]) or NO_MARK
    return written, f"{written[:16]}{db.execute('PRAGMA schema_version').fetchone()[0] & 0xFFFFFFFF:08x}"
