"""Copy a store out and back in, and look it over."""

import os
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from daq.errors import InputError
from daq.store import database, salvage, witness
from daq.store.errors import DamagedRecordError, StoreError, explained, is_damage
from daq.store.folder import Folder, sync_folder
from daq.store.store import Store


class Copied(NamedTuple):
    measurements: int
    set_aside: Path | None = None


def back_up(folder: Path, output: Path) -> Copied:
    """Copy the store as it is at one moment, however much is written meanwhile."""
    own = (*database.files_of(folder / database.FILE), folder / database.LOCK, folder / witness.NAME)
    if output.resolve() in map(Path.resolve, own):
        raise InputError(f"{output} is a part of the store itself; choose another name")
    if output.exists() and (not output.is_file() or not _may_be_replaced(output)):
        raise InputError(f"{output} is there already, and is no backup; choose another name")
    if database.log_of(output).exists() and database.log_of(output).stat().st_size:
        raise InputError(f"{output} is a store in use, or one that crashed; choose another name")
    if not output.parent.is_dir():
        raise InputError(f"there is no folder {output.parent}; create it first")
    draft = output.with_name(f".{output.name[:40]}.{os.urandom(6).hex()}.tmp")
    file = folder / database.FILE
    with ExitStack() as stack:
        unreadable = None
        try:
            db, version = stack.enter_context(_one_moment(file))
        except DamagedRecordError as error:
            unreadable = error
        try:
            if not unreadable:
                damaged = salvage.in_words(salvage.copy(db, version, draft, file=file))
            elif salvage.from_pages(file, draft):
                damaged = "its header or list of tables"
            else:
                raise unreadable
            count = database.measurements_in(draft)
            # An earlier backup may hold what is now damaged.
            target = (
                output.with_suffix(f".salvaged{output.suffix}") if damaged and output.exists() else output
            )
            draft.replace(target)
            sync_folder(target.parent)
        except (sqlite3.Error, OSError) as error:
            draft.unlink(missing_ok=True)
            reason = error.strerror if isinstance(error, OSError) else error
            raise StoreError(
                f"cannot write {output}: {reason}; check that its disk has space and may be written"
            ) from error
    if damaged:
        raise DamagedRecordError(
            f"the store in {folder} is damaged ({damaged}); "
            f"{target} has all the rest, with {count} measurements"
        )
    return Copied(count)


def restore(folder: Path, backup: Path) -> Copied:
    """Make a backup the store. Nothing changes unless all of the backup can be read."""
    backup = backup / database.FILE if backup.is_dir() else backup
    if not backup.is_file():
        raise InputError(f"there is no file {backup}; check the path")
    if (folder / database.FILE).exists() and backup.samefile(folder / database.FILE):
        raise InputError(f"{backup} is the store itself; name a backup")
    with explained(folder, "restore"), closing(Folder(folder)) as held:
        try:
            _draft_from(backup, held.draft)
            count = database.measurements_in(held.draft)
            witness.disown(folder)
            aside = held.install()
        finally:
            held.draft.unlink(missing_ok=True)
    _give_to_owner(folder, aside)
    Store(folder).close()  # Which migrates it, and gives it a new id.
    return Copied(count, aside)


def verify(folder: Path) -> None:
    """Read every page and every record. Raises StoreError with what is wrong."""
    with _one_moment(folder / database.FILE) as (db, _):
        damaged = salvage.survey(db)
        try:
            verdict = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            verdict = str(error)
    if damaged or verdict != "ok":
        raise DamagedRecordError(
            f"the store in {folder} is damaged ({salvage.in_words(damaged) or verdict.splitlines()[-1]}); "
            "`peakwatch backup` copies all that is sound, and `peakwatch restore` makes that the store"
        )


@contextmanager
def _one_moment(path: Path) -> Iterator[tuple[sqlite3.Connection, int]]:
    """One read transaction, which the daemon's writes neither wait for nor disturb."""
    with explained(path.parent, "read"), closing(database.open_to_read(path)) as db:
        db.execute("BEGIN")
        yield db, database.format_of(db, path)


def _draft_from(backup: Path, draft: Path) -> None:
    damaged: Counter[str] = Counter()
    try:
        # Without a log it is opened as it lies, which leaves no files beside it.
        logged = database.log_of(backup).exists() and not database.log_is_foreign(backup, thorough=True)
        with closing(database.connect(backup, "mode=ro" if logged else "immutable=1")) as db:
            if version := database.format_of(db, backup):
                damaged = salvage.copy(db, version, draft)
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        raise InputError(f"{backup} is no store, or is cut short ({error}); name another backup") from None
    if not version:
        raise InputError(f"{backup} is empty; name another backup")
    if damaged:
        raise InputError(
            f"{backup} is damaged ({salvage.in_words(damaged)}); name another, or use a plain copy of it, "
            "in which the daemon passes over the damage"
        )


def _may_be_replaced(path: Path) -> bool:
    try:
        with closing(database.connect(path, "immutable=1")) as db:
            ours = db.execute("PRAGMA application_id").fetchone()[0] == database.APPLICATION_ID
    except sqlite3.Error:
        return False
    return ours or not path.stat().st_size


def _give_to_owner(folder: Path, aside: Path | None) -> None:
    """What root has restored, the service's own user must be able to write."""
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return
    owner = folder.stat()
    for path in filter(None, (folder / database.FILE, folder / database.LOCK, folder / witness.NAME, aside)):
        with suppress(OSError):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
