"""The bytes on their way from the device to the host."""

import math
from collections import deque
from collections.abc import Callable

MOST_BYTES = 1 << 20  # beyond this a host that does not read loses data, as on a real line
BURST_S = 0.005  # paced bytes leave in bursts, as from a USB adapter


class Line:
    def __init__(self) -> None:
        self._pieces: deque[tuple[float, bytes]] = deque()
        self._due: float | None = None  # when the first piece may leave, once it has reached the front
        self.backlog = 0
        self.blocked = False  # the host's buffer is full

    def put(self, silence_s: float, data: bytes, baud: int | None = None) -> None:
        if not data or self.backlog > MOST_BYTES:
            return
        self.backlog += len(data)
        if baud is None:
            self._pieces.append((silence_s, data))
            return
        size = max(1, round(baud / 10 * BURST_S))
        for start in range(0, len(data), size):
            burst = data[start : start + size]
            self._pieces.append((silence_s + len(burst) * 10 / baud, burst))
            silence_s = 0.0

    def discard(self) -> None:
        self._pieces.clear()
        self._due, self.backlog, self.blocked = None, 0, False

    def flush(self, now: float, write: Callable[[bytes], int]) -> float:
        """Write what is due, and return the seconds until more is."""
        self.blocked = False
        start = now
        while self._pieces:
            silence_s, data = self._pieces[0]
            if self._due is None:
                self._due = start + silence_s
            if self._due > now:
                return self._due - now
            written = write(data)
            self.backlog -= written
            if written < len(data):
                self._pieces[0] = 0.0, data[written:]
                self.blocked = True
                break
            self._pieces.popleft()
            # Counting from when it was due keeps a late wake-up from slowing the baud rate.
            start, self._due = self._due, None
        return math.inf
