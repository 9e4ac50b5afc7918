"""The device's clock."""

import math
import time


class Clock:
    """Seconds since power-up, running `speed` times as fast as the wall clock."""

    def __init__(self, speed: float = 1.0) -> None:
        self._base = self.speed = 0.0
        self._since = time.monotonic()
        self.set_speed(speed)

    def now(self) -> float:
        return self._base + (time.monotonic() - self._since) * self.speed

    def set_speed(self, speed: float) -> None:
        if not 0 <= speed <= 1e9:
            raise ValueError(f"the speed must lie between 0 and 1e9, not {speed:g}")
        wall = time.monotonic()
        self._base += (wall - self._since) * self.speed
        self._since, self.speed = wall, speed

    def advance(self, seconds: float) -> None:
        if not 0 <= seconds < math.inf:
            raise ValueError(f"the clock only runs forwards, not by {seconds:g} s")
        self._base += seconds
