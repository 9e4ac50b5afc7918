"""Deal out the counts of recorded spectra, as if they were being measured again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from firmware_sim.feed import Batch, Feed
from firmware_sim.physics.detectors import Counts

UNTIMED_S = 10.0  # short, so that any usual preset gets the whole spectrum


@dataclass(frozen=True)
class Recording:
    """A spectrum to replay. `calibration` is keV as a polynomial in the channel, constant first."""

    counts: ArrayLike
    live_s: float | None = None
    real_s: float | None = None
    calibration: Sequence[float] | None = None

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts, dtype=float)
        if counts.ndim != 1 or not counts.size:
            raise ValueError("a spectrum to replay needs one row of channels")
        if not (np.all(counts >= 0) and counts.sum() < 2**53):
            raise ValueError("no device gives negative or infinite counts: replay a spectrum as measured")

    @property
    def duration_s(self) -> float:
        """How long the replay lasts on the device's clock."""
        return _time(self.real_s) or _time(self.live_s) or UNTIMED_S


def _time(seconds: float | None) -> float | None:
    # Files write 0 for a time that they do not know.
    return seconds if seconds is not None and 0 < seconds < math.inf else None


def _group(recording: Recording, channels: int) -> int:
    return -(-np.size(recording.counts) // channels)


def _fitted(recording: Recording, channels: int) -> Counts:
    """The counts in `channels` channels: neighbours are summed and the top is padded with zeros."""
    # Rounding the running sum keeps the total of a spectrum with fractional counts.
    whole = np.diff(np.rint(np.cumsum(recording.counts, dtype=float)), prepend=0).astype(np.int64)
    padded = np.pad(whole, (0, _group(recording, channels) * channels - whole.size))
    return np.asarray(padded.reshape(channels, -1).sum(axis=1))


def _whole_tenths(seconds: float) -> float:
    """The share of a time that is left once a device has cut it to its 0.1 s preset step."""
    return math.floor(seconds * 10 + 1e-6) / 10 / seconds if seconds >= 1 else 1.0


class Replay(Feed):
    """Each measurement is one recording, dealt at random over its real time."""

    file: int

    def __init__(self, recordings: Sequence[Recording], rng: np.random.Generator) -> None:
        self._recordings = recordings
        self._rng = rng
        self.file = 0
        self.held = False  # for devices that count from power-up, before any host is there
        self.begin(following=False)

    def begin(self, following: bool) -> None:
        self.file = (self.file + following) % len(self._recordings)
        self._recording = self._recordings[self.file]
        real_s = self._recording.duration_s
        live_s = min(_time(self._recording.live_s) or real_s, real_s)
        self._live_share = live_s / real_s
        self._last_count_s = real_s * min(_whole_tenths(real_s), _whole_tenths(live_s)) * (1 - 1e-9)
        self._played_s = 0.0
        self._left = np.zeros(0, dtype=np.int64)

    @property
    def channels(self) -> int:
        return max(int(np.size(recording.counts)) for recording in self._recordings)

    @property
    def finished(self) -> bool:
        return self._played_s >= self._recording.duration_s * (1 - 1e-12)

    @property
    def last(self) -> bool:
        return self.file == len(self._recordings) - 1

    def longest_delta_s(self, channels: int, most_counts: int) -> float:
        """How long it can play before some channel can expect `most_counts`."""
        tallest = max(int(_fitted(self._recording, channels).max()), 1)
        longest_s = self._last_count_s * most_counts / tallest
        return longest_s if self._played_s + longest_s < self._last_count_s else math.inf

    def calibration(self, channels: int) -> tuple[float, ...] | None:
        if self._recording.calibration is None or not len(self._recording.calibration):
            return None
        group = _group(self._recording, channels)
        summed = Polynomial(list(self._recording.calibration))(Polynomial([(group - 1) / 2, group]))
        return tuple(float(term) for term in summed.coef)

    def live_share(self, start_s: float, span_s: float) -> float:
        return self._live_share

    def draw(self, start_s: float, span_s: float, channels: int) -> Batch:
        if self.held:
            return Batch(np.zeros(channels, dtype=np.int64), span_s, span_s)
        if self._left.size != channels:
            self._left = _fitted(self._recording, channels)
        remaining_s = self._last_count_s - self._played_s
        counts = self._rng.binomial(self._left, span_s / remaining_s) if span_s < remaining_s else self._left
        missed = float(counts.sum()) * (1 / self._live_share - 1)
        return Batch(counts, span_s, span_s * self._live_share, missed)

    def take(self, batch: Batch) -> None:
        if not self.held and self._left.size:
            self._left = self._left - batch.counts
            self._played_s += batch.real_s
