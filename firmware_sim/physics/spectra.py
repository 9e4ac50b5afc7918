"""Whole spectra with known peaks, for testing an analysis with no device in between."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.physics.detectors import Counts, Detector, Floats, detector_of
from firmware_sim.physics.response import peak_at, respond
from firmware_sim.physics.shape import TruePeak, add_electronic_tail, add_peak
from firmware_sim.physics.sources import Source, mixture

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Drawn:
    """`counts` is a Poisson draw on `expected`."""

    counts: Counts
    expected: Floats
    peaks: tuple[TruePeak, ...]
    calibration: tuple[float, float]


def draw(
    detector: str | Detector = "hpge",
    source: str | Source | None = None,
    counts: float = 1e6,
    *,
    seed: Seed = None,
    time_s: float = 0.0,
) -> Drawn:
    """A source's spectrum, of about `counts` counts less what has decayed by `time_s`."""
    detector = detector_of(detector)
    sources = mixture(source or detector.source, detector.material == "alpha")
    response = respond(detector, sources, time_s).scaled(counts)
    drawn = np.random.default_rng(seed).poisson(response.expected)
    return Drawn(drawn, response.expected, response.peaks, detector.calibration())


def draw_peaks(
    detector: str | Detector,
    peaks: Iterable[tuple[float, float]],
    background: ArrayLike = 0.0,
    *,
    seed: Seed = None,
    time_s: float = 0.0,
) -> Drawn:
    """Peaks given as (channel at a gain of 1, area), on a background in counts per channel."""
    detector = detector_of(detector).at(time_s)
    calibration = detector.calibration()
    placed = tuple(peak_at(detector, channel * calibration[1], area) for channel, area in peaks)
    expected = np.zeros(detector.channels)
    for peak in placed:
        add_peak(expected, detector, peak)
    expected = add_electronic_tail(expected, detector) + np.asarray(background, dtype=np.float64)
    return Drawn(np.random.default_rng(seed).poisson(expected), expected, placed, calibration)
