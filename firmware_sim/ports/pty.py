"""A pseudo-terminal behind a symbolic link, which comes and goes like a USB adapter's."""

import contextlib
import errno
import os
import sys
import tempfile
from pathlib import Path

from firmware_sim.ports.base import READ_SIZE, Port

TERMINALS = ("/dev/pts/", "/dev/ttys")


class PtyPort(Port):
    def __init__(self, link: str | os.PathLike[str] | None) -> None:
        if sys.platform == "win32":
            raise ValueError("Windows has no pseudo-terminals: use a TCP port")
        self._folder = None if link else tempfile.TemporaryDirectory(prefix="peakwatch-sim-")
        self._link = Path(self._folder.name, "tty") if self._folder else Path(link or "").absolute()
        self.url = str(self._link)
        self._master: int | None = None
        self._terminal = ""
        self._open = False
        self.plug()

    @property
    def host(self) -> int | None:
        return self._master if self._open else None

    def watched(self) -> list[int]:
        # With no host the master is always ready, with an error.
        return [] if self.host is None else [self.host]

    def read(self) -> bytes:
        if self._master is None:
            return b""
        try:
            data = os.read(self._master, READ_SIZE)
            is_open = bool(data)
        except BlockingIOError:
            data, is_open = b"", True
        except OSError:
            data, is_open = b"", False
        self.hosts += is_open and not self._open
        self._open = is_open
        return data

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self.host is None else os.write(self.host, data)
        except BlockingIOError:
            return 0
        except OSError:
            return len(data)

    def plug(self) -> None:
        import tty

        if self._master is not None:
            return
        self._remove_old_link()
        master, slave = os.openpty()
        try:
            tty.setraw(slave)
            os.set_blocking(master, False)
            self._terminal = os.ttyname(slave)
            self._link.symlink_to(self._terminal)
        except OSError:
            os.close(master)
            raise
        finally:
            os.close(slave)  # so that reading the master tells whether a host has it open
        self._master = master
        super().plug()

    def _remove_old_link(self) -> None:
        """A simulator that was killed leaves its link behind. Anything else is not ours to replace."""
        if self._link.is_symlink() and str(self._link.readlink()).startswith(TERMINALS):
            # Terminal numbers are reused: one that is younger than the link is somebody else's.
            if self._link.exists() and self._link.stat().st_ctime_ns <= self._link.lstat().st_mtime_ns:
                raise OSError(errno.EADDRINUSE, "it is in use", self.url)
            self._link.unlink()
        elif os.path.lexists(self._link):
            raise FileExistsError(errno.EEXIST, "it exists and is no simulator's link", self.url)

    def unplug(self) -> None:
        if self._master is not None:
            with contextlib.suppress(OSError):
                if str(self._link.readlink()) == self._terminal:
                    self._link.unlink()
            os.close(self._master)
        self._master, self._open = None, False
        super().unplug()

    def close(self) -> None:
        self.unplug()
        if self._folder:
            self._folder.cleanup()
