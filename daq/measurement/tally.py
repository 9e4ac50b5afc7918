"""The sum of a measurement so far, and the arithmetic of turning readouts into increments."""

import uuid
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from daq.drivers import Counts, Driver, Readout

# So many falling channels, under a rising clock, are damage that slipped past a weak checksum.
GLITCH_CHANNELS = 4


@dataclass(frozen=True, eq=False)
class Mark:
    """What a cumulative device held when it was last read. All of it is accounted for."""

    counts: Counts
    real_s: float | None = 0.0
    live_s: float | None = 0.0
    running: bool = False

    @classmethod
    def of(cls, readout: Readout) -> "Mark":
        return cls(readout.counts, readout.real_s, readout.live_s, readout.running)

    @classmethod
    def cleared(cls, channels: int) -> "Mark":
        return cls(np.zeros(channels, np.int64))

    @property
    def empty(self) -> bool:
        return not self.real_s and not self.counts.any()


@dataclass(frozen=True, eq=False)
class Increment:
    counts: Counts
    total: int
    real_s: float
    live_s: float
    overflow: bool = False


@dataclass(eq=False)
class Tally:
    counts: Counts
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    started: datetime | None = None
    real_s: float = 0.0
    live_s: float = 0.0
    live_measured: bool = False
    gap_s: float | None = None
    lost_s: float = 0.0
    flags: set[str] = field(default_factory=set)

    @classmethod
    def fresh(cls, channels: int) -> "Tally":
        return cls(np.zeros(channels, np.int64))

    @property
    def empty(self) -> bool:
        return not self.real_s and not self.counts.any()

    def add(self, increment: Increment) -> None:
        self.counts = self.counts + increment.counts  # a new array: snapshots share the old one
        # Rounded, so that the differences of a device's clock add up to its reading again.
        self.real_s = round(self.real_s + increment.real_s, 9)
        self.live_s = round(self.live_s + increment.live_s, 9)
        if increment.overflow:
            self.flags.add("overflow")


def from_delta(readout: Readout, host_s: float, driver: Driver) -> Increment:
    real_s = host_s if readout.real_s is None else readout.real_s
    full = int(readout.counts.max()) == (1 << driver.counter_bits) - 1
    return _increment(readout.counts, real_s, readout.live_s, readout, full)


def since(mark: Mark, readout: Readout, host_s: float, driver: Driver, watched: bool) -> Increment | None:
    """What is new in a cumulative readout, or None if the device has lost what it held at the mark.

    `watched` says that the link has been up since the mark, so nobody else can have cleared the device.
    """
    if readout.rebooted or len(readout.counts) != len(mark.counts):
        return None
    real_s = host_s if readout.real_s is None or mark.real_s is None else readout.real_s - mark.real_s
    if real_s < 0 and driver.clock_wrap_s is not None and -real_s > driver.clock_wrap_s / 2:
        real_s += driver.clock_wrap_s
    if real_s < 0:
        return None
    counts, span = readout.counts - mark.counts, 1 << driver.counter_bits
    if counts.min() < 0:
        fallen = counts < 0
        glitch = watched and driver.controlled and readout.real_s is not None
        if glitch and np.count_nonzero(fallen) <= GLITCH_CHANNELS and mark.counts[fallen].max() < span // 8:
            pass  # adding the negative difference takes the damage out again
        elif mark.counts[fallen].min() >= span // 8:
            counts[fallen] += span
        else:
            return None
    # A counter may stick at its top, and one that leaps may have gone round more than once.
    doubtful = int(readout.counts.max()) == span - 1 or int(counts.max()) >= span * 3 // 4
    live_s = None if readout.live_s is None or mark.live_s is None else readout.live_s - mark.live_s
    return _increment(counts, real_s, live_s, readout, doubtful)


def _increment(
    counts: Counts, real_s: float, live_s: float | None, readout: Readout, overflow: bool
) -> Increment:
    total = int(counts.sum())
    if live_s is None:
        live_s = real_s - total * readout.dead_time_s
    return Increment(counts, total, real_s, live_s, overflow)
