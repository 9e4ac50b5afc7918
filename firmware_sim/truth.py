"""The record of what was really generated, received and done to the line."""

import zlib
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmware_sim.clock import Clock
from firmware_sim.feed import Batch
from firmware_sim.physics.detectors import Counts

Json = dict[str, Any]


@dataclass
class Span:
    """Everything from one clear to the next, in counters that never overflow."""

    counts: Counts
    started_s: float = 0.0
    real_s: float = 0.0
    live_s: float = 0.0
    accumulation_s: float = 0.0  # real time less the pauses for readouts
    total: int = 0
    missed: float = 0.0
    over_range: int = 0
    preset: str | None = None
    file: int | None = None
    # By energy: the area, and the area times the channel and the width, which drift.
    peaks: dict[float, list[float]] = field(default_factory=dict)

    @property
    def input_counts(self) -> int:
        return self.total + self.over_range + round(self.missed)

    def add(self, batch: Batch) -> None:
        self.counts += batch.counts
        self.total += int(batch.counts.sum())
        self.real_s += batch.real_s
        self.accumulation_s += batch.real_s
        self.live_s += batch.live_s
        self.missed += batch.missed
        self.over_range += batch.over_range
        for peak in batch.peaks:
            sums = self.peaks.setdefault(peak.energy_kev, [0.0, 0.0, 0.0])
            sums[0] += peak.area
            sums[1] += peak.area * peak.channel
            sums[2] += peak.area * peak.fwhm

    def summary(self, index: int, ended: str | None) -> Json:
        return {
            "index": index,
            "started_s": self.started_s,
            "real_s": self.real_s,
            "live_s": self.live_s,
            "total_counts": self.total,
            "input_counts": self.input_counts,
            "preset": self.preset,
            "ended": ended,
            "file": self.file,
            "counts": zlib.compress(self.counts.tobytes(), 1 if ended else 0),
            "peaks": [
                {"energy_kev": energy, "channel": channel / area, "fwhm": fwhm / area, "area": area}
                for energy, (area, channel, fwhm) in sorted(self.peaks.items())
                if area > 0
            ],
        }


class Journal:
    """Remembers the newest `keep` entries of each kind, and totals for all time."""

    def __init__(self, clock: Clock, keep: int) -> None:
        self._clock = clock
        self.finished = 0
        self._finished_counts = 0
        self._spans: deque[Json] = deque(maxlen=keep)
        self._received: deque[Json] = deque(maxlen=keep)
        self._faults: deque[Json] = deque(maxlen=keep)
        self._harmful: deque[str] = deque(maxlen=max(keep, 100))
        self._requests: Counter[str] = Counter()
        self._flash_writes = 0

    def finish(self, span: Span, ended: str) -> None:
        if span.real_s:
            self._spans.append(span.summary(self.finished, ended))
            self.finished += 1
            self._finished_counts += span.total

    def request(self, name: str, raw: bytes, *, harmful: bool = False, flash: bool = False) -> None:
        entry = {"request": name, "hex": raw[:600].hex(), "harmful": harmful, "flash": flash}
        self._received.append({"time_s": self._clock.now(), **entry})
        # Names may hold a host's own text, of which there is no end.
        self._requests[name if name in self._requests or len(self._requests) < 1000 else "other"] += 1
        self._flash_writes += flash
        if harmful:
            self._harmful.append(name)

    def fault(self, name: str, measurement: int | None = None) -> None:
        """`measurement` is the span whose counts were on their way, if any were."""
        index = self.finished if measurement is None else measurement
        readout = measurement is not None
        self._faults.append(
            {"time_s": self._clock.now(), "name": name, "measurement": index, "readout": readout}
        )

    def report(self, span: Span) -> Json:
        """The measurements' counts are still packed: that work can wait until the device is free again."""
        spans = list(self._spans)
        if span.real_s:
            spans.append(span.summary(self.finished, None))
        return {
            "total_counts": self._finished_counts + span.total,
            "measurements": spans,
            "received": list(self._received),
            "requests": dict(self._requests),
            "harmful": list(self._harmful),
            "flash_writes": self._flash_writes,
            "faults": list(self._faults),
        }


def unpacked(report: Json, convert: Callable[[Counts], object] | None) -> Json:
    """A report with the counts as `convert` gives them, or without them."""
    measurements = [dict(measurement) for measurement in report["measurements"]]
    for measurement in measurements:
        packed = measurement.pop("counts")
        if convert:
            measurement["counts"] = convert(np.frombuffer(zlib.decompress(packed), dtype=np.int64))
    return report | {"measurements": measurements}
