"""The store's folder, as the one process that may write there holds it. What is replaced is kept."""

import os
import sqlite3
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from daq.store import database, stamps
from daq.store.errors import is_damage

_NOT_IN_USE = -1  # No file has this inode.


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = path / database.FILE
        self.draft = path / f"{database.FILE}.draft"
        self._ready = path / f"{database.FILE}.ready"
        self._inodes: list[int | None] = []
        self._size = self._log_size = self._written_ns = 0
        self._take_lock()
        try:
            self.draft.unlink(missing_ok=True)
            if self._ready.exists():  # The last process ended in the middle of `install`.
                self._swap()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.close()

    def keep_lock(self) -> None:
        """Take the lock again if its file has been deleted, which would let a second writer in."""
        if _inode(self.path / database.LOCK) != self._lock_inode:
            old = self._lock
            self._take_lock()
            old.close()

    def note_files(self) -> None:
        """Call with the database open: these are the files that it uses."""
        self._inodes = [_inode(path) for path in database.files_of(self.file)]
        self._size = self._log_size = self._written_ns = 0

    def has_its_file(self) -> bool:
        """Whether the file at the store's path is the one in use."""
        return self._inodes[-1:] in ([], [_inode(self.file)])

    def tampering(self, mark: str | None) -> str | None:
        """What has been done to the open files, whose last transaction left `mark`."""
        for path, inode in reversed(list(zip(database.files_of(self.file), self._inodes, strict=True))):
            if (now := _inode(path)) != inode:
                return f"{path} was {'deleted' if now is None else 'replaced'}"
        file, log_size = self.file.stat(), database.log_of(self.file).stat().st_size
        changed = (file.st_size, file.st_mtime_ns) != (self._size, self._written_ns)
        # Checkpoints change the file too, so the marks decide.
        if (changed or log_size < self._log_size) and not self._holds(mark):
            return f"{self.file} or its log was emptied or overwritten"
        self._size, self._written_ns, self._log_size = file.st_size, file.st_mtime_ns, log_size
        return None

    def install(self) -> Path | None:
        """Put the finished draft in the store's place, and return where the old files now are."""
        self._inodes = [_NOT_IN_USE] * 3
        self.draft.replace(self._ready)
        return self._swap()

    def newest(self) -> Path:
        return next((path for path in (self._ready, self.draft) if path.exists()), self.file)

    def set_aside(self, *paths: Path) -> Path | None:
        if not (present := [path for path in paths if path.exists()]):
            return None
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        aside = Path(tempfile.mkdtemp(prefix=f"set-aside-{stamp}-", dir=self.path))
        with suppress(OSError):  # FAT has no modes.
            aside.chmod(self.path.stat().st_mode)
        for path in present:
            path.replace(aside / path.name)
        return aside

    def _swap(self) -> Path | None:
        aside = self.set_aside(*database.files_of(self.file))
        self._ready.replace(self.file)
        sync_folder(self.path)
        return aside

    def _take_lock(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = database.lock(self.path)
        self._lock_inode = _inode(self.path / database.LOCK)

    def _holds(self, mark: str | None) -> bool:
        """Whether the files on disk add up to the state with this mark."""
        logged = stamps.marks_in(database.log_of(self.file)) or set()
        try:
            own = database.mark_without_log(self.file)
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            # A checkpoint that a reader or a full disk cut short leaves the file unreadable by itself.
            has_header = getattr(error, "sqlite_errorname", "") != "SQLITE_NOTADB"
            return has_header and mark in logged and self.file.stat().st_size >= self._size
        return own == mark or {own, mark} <= logged or (own is None and stamps.NO_MARK in logged)


def sync_folder(path: Path) -> None:
    """A rename lasts only once its folder is on disk. Windows cannot open a folder."""
    with suppress(OSError):
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except (FileNotFoundError, NotADirectoryError):
        return None
