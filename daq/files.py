"""Write a file so that a crash or a full disk leaves the old content or the new, never a part."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from daq.errors import InputError, PeakwatchError
from daq.text import printable

__all__ = ["atomic_file", "refuse_overwriting", "write_atomically"]

_REMEDIES = {
    errno.ENOENT: "its folder does not exist; create it first",
    errno.ENOTDIR: "part of its path is not a folder; check the path",
    errno.EISDIR: "it is a folder; give a file name",
    errno.EACCES: "permission denied; choose a place you may write to",
    errno.EPERM: "permission denied; choose a place you may write to",
    errno.EROFS: "the file system is read-only; choose another place",
    errno.ENAMETOOLONG: "the name is too long; shorten it",
}


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` with `content`. Text is written as UTF-8."""
    with atomic_file(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends without an error."""
    try:
        target = Path(path)
        if target.exists() and not target.is_file():
            # A pipe or a device such as /dev/null must be written to, not replaced.
            with target.open("wb") as file:
                yield file
        else:
            with _replacing(Path(os.path.realpath(target))) as file:
                yield file
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0)
        kind = InputError if remedy else PeakwatchError
        raise kind(f"cannot write {printable(path)}: {remedy or error.strerror or error}") from error


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "read-only")
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            # There may be no old file, and FAT has no modes.
            with contextlib.suppress(OSError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    # The rename lasts only once the folder is on disk too. Windows cannot open a folder.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def refuse_overwriting(output: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Raise if `output` is one of `inputs`, under whatever name or link."""
    for source in inputs:
        with contextlib.suppress(OSError):
            if Path(output).samefile(source):
                raise InputError(f"{printable(output)} is also an input; give the output another name")
