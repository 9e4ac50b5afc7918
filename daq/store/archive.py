"""Reading the store, which any number of processes may do while the daemon writes."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson

from daq.store import database
from daq.store.database import DamagedRecordError, explained
from daq.store.packing import time_text, unpack_counts, unpack_text
from daq.store.records import DeviceRecord, ProfileEntry, ProfileRecord, Snapshot, Stored

_HEADER = "device, seq, id, started, ended, real_s, live_s, total_counts, label, flags, details"
_LAST = 2**63 - 1


class Archive:
    """A store opened for reading. Use it from one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with explained(folder, "open"):
            self._db = self._open()
        self.id: str = self._rows("SELECT id FROM store")[0]["id"]

    def _open(self) -> sqlite3.Connection:
        return database.open_to_read(self.folder)

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def devices(self) -> list[str]:
        return [row["name"] for row in self._rows("SELECT name FROM devices ORDER BY name")]

    def device(self, name: str) -> DeviceRecord:
        rows = self._rows(
            "SELECT last_seq, analysed_seq, published_seq, profile_version, seed, checkpoint, controls "
            "FROM devices LEFT JOIN checkpoints ON device = name WHERE name = ?",
            name,
        )
        if not rows:
            return DeviceRecord()
        with self._decoding(f"the record of {name}"):
            return DeviceRecord(**dict(rows[0], controls=orjson.loads(rows[0]["controls"])))

    def measurement(self, device: str, seq: int) -> Stored | None:
        found = self.history(device, limit=1, before=seq + 1, counts=True)
        return found[0] if found and found[0].seq == seq else None

    def history(
        self, device: str, limit: int, before: int | None = None, counts: bool = False
    ) -> list[Stored]:
        """The newest measurements with a `seq` under `before`, newest first."""
        rows = self._rows(
            f"SELECT {_HEADER}, profile_version, result, {'counts' if counts else 'NULL AS counts'} "
            "FROM measurements WHERE device = ? AND seq < ? ORDER BY seq DESC LIMIT ?",
            device,
            _LAST if before is None else max(0, min(before, _LAST)),
            limit,
        )
        return [self._stored(row) for row in rows]

    def seqs(self, device: str, since: datetime | None = None, until: datetime | None = None) -> list[int]:
        """The measurements that started at or after `since` and before `until`."""
        rows = self._rows(
            "SELECT seq FROM measurements WHERE device = ? AND started >= ? AND started < ? ORDER BY seq",
            device,
            time_text(since) if since else "",
            time_text(until) if until else "~",
        )
        return [row["seq"] for row in rows]

    def next_seq(self, device: str, after: int) -> int | None:
        """The first measurement after this one that is still kept."""
        query = "SELECT min(seq) FROM measurements WHERE device = ? AND seq > ?"
        seq: int | None = self._rows(query, device, after)[0][0]
        return seq

    def profiles(self, device: str, limit: int) -> list[ProfileEntry]:
        """The newest versions of a profile, newest first."""
        rows = self._rows(
            "SELECT * FROM profiles WHERE device = ? ORDER BY version DESC LIMIT ?", device, limit
        )
        return [_entry(row) for row in rows]

    def profile(self, device: str, version: int | None = None) -> ProfileRecord | None:
        """One version of a profile; by default the one in use."""
        rows = self._rows(
            "SELECT profiles.*, iif(version = profile_version, profile, compact) AS best "
            "FROM profiles JOIN devices ON name = device JOIN working_profiles USING (device) "
            "WHERE device = ? AND version = coalesce(?, profile_version)",
            device,
            None if version is None else max(-1, min(version, _LAST)),
        )
        if not rows:
            return None
        row = rows[0]
        with self._decoding(f"profile {row['version']} of {device}"):
            extras = orjson.loads(unpack_text(row["extras"]))
            return ProfileRecord(_entry(row), unpack_text(row["best"]), unpack_text(row["compact"]), extras)

    def size(self) -> int:
        """Bytes in use, without the log."""
        pages, free, size = (
            self._rows(f"PRAGMA {name}")[0][0] for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def _rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        # All rows at once: a cursor left open would stop the log from being recycled.
        with explained(self.folder, "read"):
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except (zlib.error, ValueError, TypeError) as error:
            raise DamagedRecordError(
                f"{what} is damaged in the store in {self.folder} ({error}); check the disk"
            ) from error

    def _stored(self, row: sqlite3.Row) -> Stored:
        with self._decoding(f"measurement {row['seq']} of {row['device']}"):
            snapshot = Snapshot(
                id=row["id"],
                counts=np.zeros(0, np.int64) if row["counts"] is None else unpack_counts(row["counts"]),
                total_counts=row["total_counts"],
                started=datetime.fromisoformat(row["started"]),
                time=datetime.fromisoformat(row["ended"]),
                real_s=row["real_s"],
                live_s=row["live_s"],
                label=row["label"],
                flags=tuple(orjson.loads(row["flags"])),
                details=orjson.loads(row["details"]),
            )
            result = None if row["result"] is None else orjson.loads(unpack_text(row["result"]))
        return Stored(self.id, row["device"], row["seq"], snapshot, result, row["profile_version"])


def _entry(row: sqlite3.Row) -> ProfileEntry:
    created = datetime.fromisoformat(row["created"])
    return ProfileEntry(
        row["version"], created, row["reason"], row["seq"], row["measurements"], row["shape_error"]
    )
