"""Read every sound row of a store, around whatever is damaged, and make a new store of them."""

import os
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson

from daq.store import database, pages, stamps, witness
from daq.store.errors import is_damage
from daq.store.packing import check_changes, unpack_counts, unpack_text

Row = Mapping[str, Any]


def _check_profile(blob: bytes) -> None:
    if "\0" in unpack_text(blob):  # So that a checkpoint, which is packed alike, does not pass for one.
        raise ValueError("it is no text")


# Each table, with what shows that a column of it can be read. What is packed has a checksum.
_TABLES: dict[str, dict[str, Callable[[Any], object]]] = {
    "store": {"clock": orjson.loads},
    "devices": {"controls": orjson.loads},
    "earlier_ids": {},
    "checkpoints": {},
    "working_profiles": {"profile": _check_profile},
    "profile_bases": {"profile": unpack_text},
    "profiles": {"created": datetime.fromisoformat, "extras": unpack_text, "compact": check_changes},
    "arrivals": {},
    "visits": {"details": unpack_text, "counts": unpack_counts, "background": unpack_counts},
    "measurements": {
        **dict.fromkeys(("started", "ended"), datetime.fromisoformat),
        "flags": orjson.loads,
        "details": lambda details: orjson.loads(unpack_text(details)),
        "result": unpack_text,
        "counts": unpack_counts,
    },
}
_TYPES: dict[str, type | tuple[type, ...]] = {
    "TEXT": str,
    "INTEGER": int,
    "REAL": (int, float),
    "BLOB": bytes,
}
_ROWS_AT_ONCE = 100
# Past a damaged page the next row is found by trying one number after another. Strides grow once
# they have covered more rows than a few pages hold, so that the search ends.
_SINGLE_STEPS = 1000
_LAST_ROWID = 2**34


def survey(db: sqlite3.Connection) -> Counter[str]:
    """How many places in each table cannot be read."""
    damaged: Counter[str] = Counter()
    for table in _TABLES:
        for _ in _sound_rows(db, table, damaged):
            pass
    return damaged


def copy(
    source: sqlite3.Connection | None,
    version: int,
    draft: Path,
    newer: Iterable[tuple[str, Row]] = (),
    file: Path | None = None,
) -> Counter[str]:
    """Write a store of that format to `draft`, and return what `survey` would. `newer` rows win.

    What the source cannot reach is looked for in the pages of `file`; with no source, everything is.
    """
    damaged: Counter[str] = Counter()
    draft.unlink(missing_ok=True)
    try:
        with closing(database.connect(draft, "mode=rwc")) as db:
            database.lay_out(db)
            db.execute("PRAGMA journal_mode = MEMORY")
            database.migrate(db, version)
            with database.transaction(db):
                # Should its own be lost, subscribers would take all that is sent again for new.
                db.execute("UPDATE store SET id = coalesce(?, id)", (file and witness.id_in(file.parent),))
                for table in _TABLES:
                    for row in _sound_rows(source, table, damaged) if source else ():
                        _put(db, table, row)
                if file and (damaged or not source):
                    for table, row in _carved(file, db):
                        if damaged[table] or not source:
                            _put(db, table, row, "INSERT")
                for table, row in newer:
                    _put(db, table, row)
                _make_consistent(db)
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    return damaged


def from_pages(file: Path, draft: Path) -> int:
    """`copy` for a file that SQLite cannot open. Returns the measurements found; with none, no draft."""
    header, latest = pages.header_of(file), len(database.MIGRATIONS)
    if header and (header.application != database.APPLICATION_ID or header.version > latest):
        return 0
    copy(None, latest, draft, file=file)
    if not (count := database.measurements_in(draft)):
        draft.unlink()
    return count


def in_words(damaged: Counter[str]) -> str:
    return ", ".join(f"{table} in {n} place{'s' * (n != 1)}" for table, n in damaged.items())


def is_sound(table: str, row: Row) -> bool:
    try:
        for column, decode in _TABLES[table].items():
            if row.get(column) is not None:
                decode(row[column])
    except (ValueError, TypeError):
        return False
    return True


def _sound_rows(db: sqlite3.Connection, table: str, damaged: Counter[str]) -> Iterator[Row]:
    for row in _rows(db, table):
        if row is not None and is_sound(table, row):
            yield row
            continue
        damaged[table] += 1
        if row is not None and table == "devices":  # Where it left off is worth more than its settings.
            yield {**row, "controls": "{}"}


def _rows(db: sqlite3.Connection, table: str) -> Iterator[Row | None]:
    """By row number, which needs no index. None stands for a stretch that cannot be read."""
    first, limit, failures = 1, _ROWS_AT_ONCE, 0
    while first < _LAST_ROWID:
        rows = _rows_from(db, table, first, limit)
        if rows == []:
            return
        if rows:
            first, failures, limit = rows[-1]["rowid"] + 1, 0, min(2 * limit, _ROWS_AT_ONCE)
            yield from ({name: row[name] for name in row if name != "rowid"} for row in rows)
        elif limit > 1:
            limit = 1
        else:
            if not failures:
                yield None
            failures += 1
            first += 1 if failures < _SINGLE_STEPS else 1 + first // _SINGLE_STEPS


def _rows_from(db: sqlite3.Connection, table: str, first: int, limit: int) -> list[Row] | None:
    try:
        query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT ?"
        rows: list[Row] = [dict(row) for row in db.execute(query, (first, limit))]
    except sqlite3.DatabaseError as error:
        if str(error).startswith("no such table"):  # An older format.
            return []
        if is_damage(error):
            return None
        raise
    return rows if all(row["rowid"] >= first for row in rows) else None


def _carved(file: Path, like: sqlite3.Connection) -> Iterator[tuple[str, Row]]:
    """A page does not say whose it is, but the tables differ in their columns, or in what those must hold."""
    columns = {table: like.execute(f"PRAGMA table_info({table})").fetchall() for table in reversed(_TABLES)}
    for values in pages.rows_in(file):
        for table, own in columns.items():
            if len(own) == len(values) and all(map(_suits, own, values)):
                row = {column["name"]: value for column, value in zip(own, values, strict=True)}
                if is_sound(table, row):
                    yield table, row
                    break


def _suits(column: sqlite3.Row, value: object) -> bool:
    if value is None:
        return not column["notnull"]
    return column["name"] == "details" or isinstance(value, _TYPES[column["type"]])  # Packed or not.


def _put(db: sqlite3.Connection, table: str, row: Row, verb: str = "REPLACE") -> None:
    if table == "store":
        db.execute("DELETE FROM store")
    columns = ", ".join('"{}"'.format(name.replace('"', '""')) for name in row)
    with suppress(sqlite3.IntegrityError):  # A garbled row, or one that is there.
        db.execute(f"{verb} INTO {table} ({columns}) VALUES ({', '.join('?' * len(row))})", [*row.values()])


def _make_consistent(db: sqlite3.Connection) -> None:
    """A device whose own record is lost goes on after its last measurement, and publishes all again."""
    db.execute(
        "INSERT INTO devices (name, analysed_seq, published_seq, profile_version) "
        "SELECT device, coalesce(max(iif(result IS NULL, NULL, seq)), min(seq) - 1), min(seq) - 1, "
        "(SELECT coalesce(max(version), 0) FROM profiles WHERE profiles.device = measurements.device) "
        "FROM measurements WHERE device NOT IN (SELECT name FROM devices) GROUP BY device"
    )
    db.execute(
        "UPDATE devices SET last_seq = "
        "max(last_seq, (SELECT coalesce(max(seq), 0) FROM measurements WHERE device = name))"
    )
    if stamps.mark_of(db):
        stamps.stamp(db, afresh=True)  # Its pages lie otherwise, so no log of the source may fit it.
