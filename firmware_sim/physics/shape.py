"""The shape of one peak, and the tail that the electronics add to everything."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtr

from firmware_sim.physics.detectors import Detector, Floats

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class TruePeak:
    """`channel` is midway between the half-height points and `fwhm` is their distance, both before the
    electronic tail. `area` is the expected number of counts, with the tails and without the step."""

    energy_kev: float
    channel: float
    fwhm: float
    area: float


def scaled(peaks: tuple[TruePeak, ...], factor: float) -> tuple[TruePeak, ...]:
    return tuple(TruePeak(peak.energy_kev, peak.channel, peak.fwhm, peak.area * factor) for peak in peaks)


def _tailed(z: Floats, length: float) -> Floats:
    """`length` times the density of a unit Gaussian minus an exponential; in logarithms, or it overflows."""
    return np.asarray(np.exp(z / length + 0.5 / length**2 + log_ndtr(-z - 1 / length)))


@lru_cache(maxsize=256)
def _half_height(share: float, length: float) -> tuple[float, float, float]:
    """The midpoint, FWHM and height of the shape, in units of its core's sigma."""
    z = np.concatenate([np.linspace(-6 - 2 * length, -6, 500, endpoint=False), np.linspace(-6, 4, 2001)])
    density = (1 - share) * np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi) + share * _tailed(z, length) / length
    top = int(density.argmax())
    half = density[top] / 2
    low = float(np.interp(half, density[: top + 1], z[: top + 1]))
    high = float(np.interp(-half, -density[top:], z[top:]))
    return (low + high) / 2, high - low, float(density[top])


def add_peak(spectrum: Floats, detector: Detector, peak: TruePeak) -> None:
    """Add a peak and the step below it, integrated over each channel."""
    length = detector.tail_length * FWHM_PER_SIGMA
    middle, width, height = _half_height(detector.tail_share, length)
    sigma = peak.fwhm / width
    core = peak.channel - middle * sigma
    reach = 8 + (20 * length if detector.tail_share else 0)
    first = min(max(math.floor(core - reach * sigma), 0), spectrum.size)
    last = min(max(math.ceil(core + 8 * sigma) + 1, first), spectrum.size)
    z = (np.arange(first, last + 1) - 0.5 - core) / sigma
    below = ndtr(z) + detector.tail_share * _tailed(z, length)
    spectrum[first:last] += peak.area * np.maximum(np.diff(below), 0)
    step = detector.step * peak.area * height / sigma
    spectrum[:first] += step
    spectrum[first:last] += step * ndtr(-(z[1:] + z[:-1]) / 2)


def add_electronic_tail(spectrum: Floats, detector: Detector) -> Floats:
    """Move a share of every channel's counts downwards, by a geometrically distributed distance."""
    if not detector.electronic_share:
        return spectrum
    ratio = math.exp(-1 / detector.electronic_length)
    taps = min(spectrum.size, math.ceil(36 * detector.electronic_length) + 1)
    kernel = detector.electronic_share * (1 - ratio) * ratio ** np.arange(taps)
    kernel[0] += 1 - detector.electronic_share
    return np.convolve(spectrum[::-1], kernel)[: spectrum.size][::-1].astype(np.float64)
