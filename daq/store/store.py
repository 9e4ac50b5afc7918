"""Writing the store. Each method is one transaction, and one process at a time may write."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from daq.store import database
from daq.store.archive import Archive
from daq.store.packing import json_text, pack_counts, pack_text, time_text
from daq.store.records import Batch, ProfileRecord, Snapshot

# Retention works in short transactions, so that a finished measurement never waits long behind it.
PRUNE_AT_ONCE = 200


class Store(Archive):
    def _open(self) -> sqlite3.Connection:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = database.lock(self.folder)
        try:
            return database.open_to_write(self.folder)
        except BaseException:
            self._lock.close()
            raise

    def close(self) -> None:
        super().close()
        self._lock.close()

    def write(self, batch: Batch) -> dict[str, int]:
        """Write all of the batch, and return the last `seq` of each device that gained a measurement."""
        with self._writing():
            last = {device: self._insert(device, snapshot) for device, snapshot in batch.measurements}
            for device, checkpoint in batch.checkpoints.items():
                self._enrol(device)
                self._db.execute("REPLACE INTO checkpoints VALUES (?, ?)", (device, checkpoint))
            for device, controls in batch.controls.items():
                self._set(device, controls=json_text(controls))
            for device, seq in batch.published.items():
                self._set(device, published_seq=seq)
        return last

    def add_result(
        self,
        device: str,
        seq: int,
        result: Mapping[str, Any],
        profile_version: int | None,
        learned: ProfileRecord | None = None,
    ) -> None:
        """Record an analysis together with what it taught, so that nothing is learned twice."""
        with self._writing():
            if learned:
                self._insert_profile(device, learned)
            self._db.execute(
                "UPDATE measurements SET result = ?, profile_version = ? WHERE device = ? AND seq = ?",
                (pack_text(json_text(result)), profile_version, device, seq),
            )
            self._set(device, analysed_seq=seq)

    def add_profile(self, device: str, profile: ProfileRecord, seed: str | None = None) -> None:
        with self._writing():
            self._insert_profile(device, profile)
            if seed:
                self._set(device, seed=seed)

    def prune(self, before: datetime | None, max_bytes: int | None) -> int:
        """Remove some of the oldest published measurements that break a limit; return how many."""
        with self._writing():
            oldest = self._rows(
                "SELECT device, seq, ended, profile_version FROM measurements INDEXED BY measurements_by_end "
                "WHERE seq <= (SELECT published_seq FROM devices WHERE name = device) ORDER BY ended LIMIT ?",
                PRUNE_AT_ONCE,
            )
            removed = 0
            for row in oldest:
                too_old = before is not None and row["ended"] < time_text(before)
                if not too_old and (max_bytes is None or self.size() <= max_bytes):
                    break
                self._remove(row["device"], row["seq"])
                removed += 1
        if removed:
            with database.explained(self.folder, "write to"):
                self._db.executescript("PRAGMA incremental_vacuum")
        return removed

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with database.explained(self.folder, "write to"), database.transaction(self._db):
            yield

    def _enrol(self, device: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO devices (name) VALUES (?)", (device,))

    def _set(self, device: str, **columns: object) -> None:
        self._enrol(device)
        for column, value in columns.items():
            self._db.execute(f"UPDATE devices SET {column} = ? WHERE name = ?", (value, device))

    def _insert(self, device: str, snapshot: Snapshot) -> int:
        self._enrol(device)
        last: int = self._rows("SELECT last_seq FROM devices WHERE name = ?", device)[0][0]
        added = self._db.execute(
            "INSERT INTO measurements VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL, ?) "
            "ON CONFLICT (device, id) DO NOTHING",
            (
                device,
                last + 1,
                snapshot.id,
                time_text(snapshot.started),
                time_text(snapshot.time),
                snapshot.real_s,
                snapshot.live_s,
                snapshot.total_counts,
                snapshot.label,
                json_text(snapshot.flags),
                json_text(snapshot.details),
                pack_counts(snapshot.counts),
            ),
        ).rowcount
        self._set(device, last_seq=last + added)
        return last + added

    def _insert_profile(self, device: str, profile: ProfileRecord) -> None:
        entry = profile.entry
        # REPLACE, because a commit that reported failure may have landed, and is then tried again.
        self._db.execute(
            "REPLACE INTO profiles VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                device,
                entry.version,
                time_text(entry.created),
                entry.reason,
                entry.seq,
                entry.measurements,
                entry.shape_error,
                pack_text(json_text(profile.extras)),
                pack_text(profile.compact),
            ),
        )
        self._db.execute("REPLACE INTO working_profiles VALUES (?, ?)", (device, pack_text(profile.text)))
        self._set(device, profile_version=entry.version)

    def _remove(self, device: str, seq: int) -> None:
        """Remove a measurement, and the profile versions older than any that is still needed."""
        self._db.execute("DELETE FROM measurements WHERE device = ? AND seq = ?", (device, seq))
        self._db.execute(
            "DELETE FROM profiles WHERE device = :device AND version < coalesce("
            "(SELECT profile_version FROM measurements WHERE device = :device "
            "AND profile_version IS NOT NULL ORDER BY seq LIMIT 1), "
            "(SELECT profile_version FROM devices WHERE name = :device))",
            {"device": device},
        )
