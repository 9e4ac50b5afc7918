"""Logging that suits a terminal or journald, and that a lasting fault cannot flood."""

import logging
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from daq.text import printable

WINDOW_S = 600.0
REPEATS = 5  # Of one line in a window. Lines that differ only in their values may come ten times as often.
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass
class _Tally:
    since: float
    seen: int = 0


class Damper(logging.Filter):
    """Lets a line through a few times in a window, and then says how many it held back."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._tallies: dict[tuple[object, ...], _Tally] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        repeats = 1 if record.exc_info else REPEATS
        allowed, held = self._count((text,), repeats)
        if allowed and record.levelno > logging.INFO:
            allowed, _ = self._count((record.pathname, record.lineno), 10 * REPEATS)
        if held:
            record.msg, record.args = f"{text} (and {held} more times since it was last shown)", None
        return allowed

    def _count(self, key: tuple[object, ...], limit: int) -> tuple[bool, int]:
        now, held = self._clock(), 0
        tally = self._tallies.pop(key, None)
        if tally is None or now - tally.since > WINDOW_S:
            held = max(0, tally.seen - limit) if tally else 0
            tally = _Tally(now)
        tally.seen += 1
        self._tallies[key] = tally
        if len(self._tallies) > 1000:
            del self._tallies[next(iter(self._tallies))]
        return tally.seen <= limit, held


class Lines(logging.Formatter):
    """For journald, which adds the time itself, each line starts with its syslog priority."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        lines = [printable(record.getMessage())]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            return "\n".join(f"<{_PRIORITIES.get(record.levelno, 2)}>{line}" for line in lines)
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{stamp} {record.levelname.lower():7} " + "\n".join(lines)


def configure(level: int = logging.INFO, handler: logging.Handler | None = None) -> None:
    handler = handler or logging.StreamHandler()
    handler.setFormatter(Lines(_to_journal()))
    handler.addFilter(Damper())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.raiseExceptions = False  # The log may lie on the disk that is full.
    logging.getLogger("daq").setLevel(level)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # The link says it better.


def _to_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
