"""A small file beside the store that tells whether the store is the one last written here.

A copy that comes back from a backup would give out numbers that have been used. It shows in one of
three ways: the witness is missing, it has seen more measurements than the store holds, or it has
been copied itself.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

NAME = "witness"
# The file holds the time at which it was written. A copy's own time differs by more than this.
_SAME_MOMENT_NS = 50_000_000
_TRIES = 5


def record(folder: Path, store_id: str, measurements: int) -> None:
    """A failure is passed over: the worst that a missing witness does is to renew the store's id."""
    with (
        suppress(OSError),
        os.fdopen(os.open(folder / NAME, os.O_RDWR | os.O_CREAT, 0o666), "r+b", 0) as file,
    ):
        written_ns, inode = time.time_ns(), os.fstat(file.fileno()).st_ino
        for _ in range(_TRIES):
            file.seek(0)  # In place and of one length, so that a crash leaves the old line or the new.
            file.write(f"{store_id} {measurements} {written_ns} {inode}".ljust(127).encode() + b"\n")
            claimed_ns, written_ns = written_ns, os.fstat(file.fileno()).st_mtime_ns
            if abs(written_ns - claimed_ns) < _SAME_MOMENT_NS:
                break
        os.fsync(file.fileno())


def exists(folder: Path) -> bool:
    return (folder / NAME).exists()


def id_in(folder: Path) -> str | None:
    with suppress(OSError, ValueError, IndexError):
        return (folder / NAME).read_text("ascii").split()[0]
    return None


def disown(folder: Path) -> None:
    """Make it vouch for no store."""
    (folder / NAME).write_bytes(b"")


def vouches(folder: Path, store_id: str, measurements: int) -> bool:
    try:
        its_id, *numbers = (folder / NAME).read_text("ascii").split()
        seen, written_ns, inode = map(int, numbers)
        status = (folder / NAME).stat()
    except (OSError, ValueError):
        return False
    # A copy can be given the old time of writing, but that counts as a change, whose time cannot be set.
    untouched = inode == status.st_ino if os.name == "nt" else status.st_ctime_ns == status.st_mtime_ns
    original = untouched and abs(status.st_mtime_ns - written_ns) < _SAME_MOMENT_NS
    return original and its_id == store_id and measurements >= seen
