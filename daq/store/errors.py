"""What can go wrong with a store, in words for its user."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.errors import PeakwatchError

_DAMAGE_REMEDY = (
    "`peakwatch backup` copies what is sound; `peakwatch restore` a backup, or move it away to start afresh"
)


class StoreError(PeakwatchError):
    """The store cannot be read or written."""


class StoreBusyError(StoreError):
    """Another process is writing to this store."""


class OlderFormatError(StoreError):
    """The store needs a migration, which a reader may not make."""


class DamagedRecordError(StoreError):
    """One record, or the page it lies on, is unreadable and will stay so."""


def is_damage(error: BaseException) -> bool:
    """Whether the file is at fault, so that trying again cannot help. A bad sector counts as corrupt."""
    name = getattr(error, "sqlite_errorname", "")
    garbled = isinstance(error, sqlite3.OperationalError) and "decode to UTF-8" in str(error)
    return garbled or name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_IOERR_SHORT_READ"))


@contextmanager
def explained(folder: Path, action: str) -> Iterator[None]:
    """Turn the errors of SQLite and the file system into one line with a remedy."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        kind, remedy = StoreError, "check that the disk has space and that this user may write there"
        if is_damage(error):
            kind, remedy = DamagedRecordError, _DAMAGE_REMEDY
        elif getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            kind, remedy = StoreBusyError, "end the other program's transaction"
        reason = error.strerror if isinstance(error, OSError) else error
        raise kind(f"cannot {action} the store in {folder}: {reason}; {remedy}") from error
