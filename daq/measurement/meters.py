"""Recent rates, the watch for a device that has stopped counting, and when to poll next."""

import time
from collections import deque
from datetime import UTC, datetime, timedelta

RATE_WINDOW_S = 5.0
MIN_WAIT_S = 0.002
# A first look comes early, to learn how fast the preset is approaching.
FIRST_WAIT_S = 0.05
# The chance of seeing none of this many expected counts is 2e-9.
STALL_COUNTS = 20


def wall_time(monotonic: float) -> datetime:
    """For labels only: no duration is ever taken from the wall clock."""
    return datetime.now(UTC) - timedelta(seconds=time.monotonic() - monotonic)


class Rates:
    """Over the device's own time, so polls that beat against its refresh give no false zeros."""

    def __init__(self) -> None:
        self._window: deque[tuple[int, float, float]] = deque()
        self._open = (0, 0.0, 0.0)

    def add(self, counts: int, real_s: float, live_s: float) -> None:
        self._open = (self._open[0] + counts, self._open[1] + real_s, self._open[2] + live_s)
        if self._open[1] >= RATE_WINDOW_S / 20:
            self._window.append(self._open)
            self._open = (0, 0.0, 0.0)
            while sum(part[1] for part in self._window) - self._window[0][1] >= RATE_WINDOW_S:
                self._window.popleft()

    def read(self) -> tuple[float | None, float | None, float | None]:
        """Counts per real second, counts per live second, and the dead fraction."""
        counts, real_s, live_s = (sum(part[i] for part in (self._open, *self._window)) for i in range(3))
        if real_s <= 0:
            return None, None, None
        live_s = min(max(live_s, 0.0), real_s)
        return counts / real_s, counts / live_s if live_s else None, 1 - live_s / real_s


class StallWatch:
    def __init__(self, stall_s: float) -> None:
        self.stalled = False
        self._stall_s = stall_s
        self._counts, self._counting_s, self._silent_s = 0, 0.0, 0.0

    def add(self, counts: int, seconds: float) -> None:
        if counts > 0:
            if self.stalled:  # the old rate says nothing about what comes next
                self._counts, self._counting_s = 0, 0.0
            self._counts += counts
            self._counting_s += self._silent_s + seconds
            self._silent_s = 0.0
        else:
            self._silent_s += seconds
        # An alpha detector may honestly wait an hour for its next count.
        overdue = self._counts * self._silent_s >= STALL_COUNTS * self._counting_s
        self.stalled = self._silent_s >= self._stall_s and overdue


class Approach:
    """Predicts when a share that grows with time will reach 1, on whatever clock the device runs."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._last = 0.0
        self.due: float | None = None

    def restart(self, now: float, share: float) -> None:
        self._first, self._last = (now, share), share
        self.due = None

    def add(self, now: float, share: float) -> None:
        if self._first is None:
            return self.restart(now, share)
        began, at_first = self._first
        # Without a rise there is no forecast, or a stalled device would be polled flat out.
        rising = max(self._last, at_first) < share < 1
        self.due = now + (1 - share) * (now - began) / (share - at_first) if rising else None
        self._last = share
        return None
