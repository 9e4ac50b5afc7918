"""The open file of the one writer: commits that can be relied on, whatever happens to the file."""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from daq.store import database, salvage, stamps
from daq.store.archive import Archive
from daq.store.errors import DamagedRecordError, StoreError, explained, is_damage
from daq.store.folder import Folder

log = logging.getLogger(__name__)
T = TypeVar("T")

SETTLE_S = 0.2  # Lets whoever is deleting or copying finish, before the store is written back.
REST_FACTOR = 10  # A rebuild that failed is not tried again for this many times as long as it took.

# The rows that measuring cannot go on without. They are kept in memory too, to outlast the file.
_OF_A_DEVICE = {
    "devices": "SELECT * FROM devices WHERE name = ?",
    "earlier_ids": "SELECT * FROM earlier_ids WHERE device = ?",
    "checkpoints": "SELECT * FROM checkpoints WHERE device = ?",
    "working_profiles": "SELECT * FROM working_profiles WHERE device = ?",
    "profiles": "SELECT profiles.* FROM devices JOIN profiles ON device = name AND version = profile_version "
    "WHERE name = ?",
    "profile_bases": "SELECT * FROM profile_bases WHERE device = ? ORDER BY version DESC LIMIT 1",
}
_Vitals = dict[str | None, list[tuple[str, salvage.Row]]]  # By device; None for the store's own row.


class Keeper(Archive):
    """Where the file is lost or too damaged to take a commit, a new one is made of all that can be read."""

    def _open(self) -> sqlite3.Connection:
        self.losses: deque[str] = deque()  # In words, for the owner to take and report.
        self.rebuilds = 0
        self.rebuilding: str | None = None
        self._vitals: _Vitals = {}
        self._touched: set[str] = set()
        self._mark: str | None = None
        self._data_version: int | None = None  # It changes when another program commits.
        self._had_measurements = False
        self._failure: tuple[StoreError, float] | None = None
        self._folder = Folder(self.folder)
        try:
            self._set_foreign_log_aside()
            self._db = self._opened_or_revived()
        except BaseException:
            self._folder.close()
            raise
        try:
            self._format = self._found_format = database.format_of(self._db, self._path)
            if self._take_up():
                self._opened()
            else:
                self._rebuild("the store is damaged")
        except BaseException:
            self.close()
            raise
        return self._db

    def close(self) -> None:
        super().close()
        self._folder.close()

    def inspect(self) -> bool:
        """Write the store back if it has been deleted, emptied or replaced. True if it had been."""
        with explained(self.folder, "write to"):
            cause = self._folder.tampering(self._mark) or self._emptying()
            if not cause:
                self._folder.keep_lock()
                return False
        self._rebuild(f"{cause} while in use")
        return True

    def _opened(self) -> None:
        """Called whenever a file has been taken into use."""

    def _commit(self, change: Callable[[], T]) -> T:
        """Return only when the change is in the files that are on disk. It must be safe to repeat."""
        self.inspect()
        try:
            result = self._transact(change)
        except DamagedRecordError:
            self._rebuild("the store is too damaged to be written")
        else:
            if not self.inspect():
                return result
        return self._transact(change)

    def _transact(self, change: Callable[[], T]) -> T:
        with explained(self.folder, "write to"), database.transaction(self._db):
            self._touched.clear()
            changes = self._db.total_changes
            result = change()
            if self._db.total_changes == changes:
                return result
            mark = stamps.stamp(self._db)
            vitals = self._read_vitals(self._touched)
        self._mark = mark
        self._vitals |= vitals
        return result

    def _emptying(self) -> str | None:
        """Another program may change rows, but not take away those that the numbering rests on."""
        try:
            version = self._db.execute("PRAGMA data_version").fetchone()[0]
            if self._data_version not in (None, version):
                now = {row[0]: row[1] for row in self._db.execute("SELECT name, last_seq FROM devices")}
                ids = [row[0] for row in self._db.execute("SELECT id FROM store")]
                counts_on = all(now.get(name, -1) >= last for name, last in self._last_seqs().items())
                kept = counts_on and ids == [row["id"] for _, row in self._vitals[None]]
                if not kept or (self._had_measurements and not self._has_measurements()):
                    return f"{self._path} was emptied or put back by another program"
            self._data_version, self._had_measurements = version, self._has_measurements()
        except sqlite3.DatabaseError as error:
            if str(error).startswith("no such"):
                return f"{self._path} lost its tables to another program"
            if not is_damage(error):
                raise
        return None

    def _has_measurements(self) -> bool:
        return self._db.execute("SELECT 1 FROM measurements LIMIT 1").fetchone() is not None

    def _last_seqs(self) -> dict[str, int]:
        rows = (row for rows in self._vitals.values() for table, row in rows if table == "devices")
        return {row["name"]: row["last_seq"] for row in rows}

    def _set_foreign_log_aside(self) -> None:
        if database.log_is_foreign(self._path, thorough=True):
            aside = self._folder.set_aside(*database.files_of(self._path)[:2])
            log.warning(
                "the log beside %s belongs to another copy of it, and was moved to %s", self._path, aside
            )

    def _opened_or_revived(self) -> sqlite3.Connection:
        try:
            return database.open_to_write(self._path)
        except sqlite3.DatabaseError as error:
            if not (is_damage(error) and (count := salvage.from_pages(self._path, self._folder.draft))):
                raise
        outcome = _written_anew(count, self._folder.install())
        self.losses.append(f"the store's header or list of tables is damaged; {outcome}")
        return database.open_to_write(self._path)

    def _take_up(self) -> bool:
        """Migrate the open file and read its vital rows. False if damage prevents it."""
        try:
            if 0 < self._format < len(database.MIGRATIONS):
                log.info("upgrading the store in %s, which reads all of it once", self.folder)
            database.migrate(self._db)
            self._format = len(database.MIGRATIONS)
            vitals = self._read_vitals(row[0] for row in self._db.execute("SELECT * FROM devices").fetchall())
            self._db.execute("SELECT * FROM earlier_ids").fetchall()
            self._db.execute("SELECT max(rowid) FROM measurements").fetchall()  # Where the next one goes.
            self._mark = stamps.mark_of(self._db)
        except sqlite3.DatabaseError as error:
            if is_damage(error):
                return False
            raise
        rows = [(table, row) for rows in vitals.values() for table, row in rows]
        # A damaged profile has its own way back, through its history.
        if not vitals[None] or not all(salvage.is_sound(*one) for one in rows if "profile" not in one[0]):
            return False
        self._vitals, self._data_version = vitals, None
        self._folder.note_files()
        self._emptying()
        return True

    def _read_vitals(self, devices: Iterable[str]) -> _Vitals:
        vitals: _Vitals = {None: [("store", dict(row)) for row in self._db.execute("SELECT * FROM store")]}
        for device in devices:
            vitals[device] = [
                (table, dict(row))
                for table, query in _OF_A_DEVICE.items()
                for row in self._db.execute(query, (device,))
            ]
        return vitals

    def _rebuild(self, cause: str) -> None:
        began = time.monotonic()
        if self._failure and began < self._failure[1]:
            raise self._failure[0].with_traceback(None)
        self.rebuilding = cause
        try:
            time.sleep(SETTLE_S)
            with explained(self.folder, "rebuild"):
                outcome = self._replace_file()
        except StoreError as error:
            failure = StoreError(f"{cause}: {error}")
            self._failure = failure, began + REST_FACTOR * (time.monotonic() - began)
            raise failure from error
        finally:
            self.rebuilding = None
        self.losses.append(f"{cause}; {outcome}")

    def _replace_file(self) -> str:
        self._folder.keep_lock()
        vitals = [one for rows in self._vitals.values() for one in rows]
        file = self._path if self._folder.has_its_file() else None
        damaged = salvage.copy(self._db, self._format, self._folder.draft, vitals, file)
        self._db.close()
        try:
            aside = self._folder.install()
            self._db = database.open_to_write(self._path)
        except BaseException:
            # The next try reads the new file, wherever it has got to.
            self._db = database.connect(self._folder.newest(), "immutable=1")
            raise
        if not self._take_up():
            raise StoreError(f"the disk of {self.folder} damages what is written to it; replace it")
        self.rebuilds += 1
        self._opened()
        count = self._rows("SELECT count(*) FROM measurements")[0][0]
        return _written_anew(count, aside, salvage.in_words(damaged))


def _written_anew(count: int, aside: Path | None, damaged: str = "") -> str:
    lost = f" (damaged: {damaged})" if damaged else ""
    kept = f", and the old files are in {aside}" if aside else ""
    return f"it was written anew with the {count} measurements that could be read{lost}{kept}"
