"""Fourier filters, regularised deconvolution and the search for periods (Zlokazov, section 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online.kernels.layout import Floats
from online.methods.solver import as_counts

__all__ = ["Filtered", "Periodicity", "band_pass", "deconvolve", "periodicities"]

Transfer = NDArray[np.complex128] | Floats


@dataclass(frozen=True)
class Filtered:
    values: Floats
    unc: Floats
    """From counting noise alone, and correlated between channels. A filter's bias is not in it."""
    stabiliser: float = 0.0


@dataclass(frozen=True)
class Periodicity:
    period: float
    """In channels."""
    amplitude: float
    """Of the cosine, as a fraction of the counts."""
    amplitude_unc: float


def frequencies(channels: int) -> Floats:
    """Those of `transform`, in radians per channel."""
    return np.linspace(0, np.pi, channels + 1)


def transform(values: Floats) -> NDArray[np.complex128]:
    """Of the values followed by their mirror image, so that the two ends make no step."""
    return np.fft.rfft(np.r_[values, values[::-1]])


def filtered(values: Floats, variance: Floats, transfer: Transfer, stabiliser: float = 0.0) -> Filtered:
    size, weights = values.size, np.fft.irfft(transfer)
    spread = np.fft.irfft(transform(variance) * np.fft.rfft(weights**2))[:size]
    return Filtered(np.fft.irfft(transform(values) * transfer)[:size], np.sqrt(np.abs(spread)), stabiliser)


def band_pass(counts: ArrayLike, shortest: float | None = None, longest: float | None = None) -> Filtered:
    """Keep periods between two lengths in channels: `shortest` smooths, `longest` takes the background off.

    Both edges are soft, since a hard one rings; half the amplitude passes at each.
    """
    data = as_counts(counts)
    if not 0 < (1e-9 if shortest is None else shortest) < (np.inf if longest is None else longest):
        raise ValueError("periods must be positive, and the shortest below the longest")
    cycles = frequencies(data.size) / (2 * np.pi)
    transfer = 0.5 ** ((cycles * (shortest or 0.0)) ** 4)
    if longest is not None:
        transfer *= 1 - 0.5 ** ((cycles * longest) ** 4)
    return filtered(data, data, transfer)


def deconvolve(counts: ArrayLike, kernel: ArrayLike, stabiliser: float | None = None) -> Filtered:
    """Undo a blur (equation 27) with Tikhonov's penalty on the slope. The total is kept.

    The kernel's middle element is its origin. Unless given, the stabiliser is the one under which
    the counts are most probable, given their noise.
    """
    data, blur = as_counts(counts), np.asarray(kernel, dtype=float)
    if blur.ndim != 1 or blur.size % 2 == 0 or blur.size > data.size or not 0 < blur.sum() < np.inf:
        raise ValueError("the kernel needs an odd length, no longer than the spectrum, and a positive sum")
    if stabiliser is not None and not stabiliser > 0:
        raise ValueError(f"the stabiliser must be positive, not {stabiliser}")
    response = np.fft.rfft(
        np.roll(np.pad(blur / blur.sum(), (0, 2 * data.size - blur.size)), -(blur.size // 2))
    )
    passed, penalty = np.abs(response) ** 2, frequencies(data.size) ** 2
    if stabiliser is None:
        power = np.abs(transform(data)[1:]) ** 2 / (2 * data.sum() + 1)
        trials = np.logspace(-12, 4, 65)
        expected = (1 + passed[1:] / (trial * penalty[1:]) for trial in trials)
        stabiliser = float(trials[np.argmin([np.sum(np.log(e) + power / e) for e in expected])])
    return filtered(data, data, response.conj() / (passed + stabiliser * penalty), stabiliser)


def periodicities(
    counts: ArrayLike, expected: ArrayLike | None = None, false_alarm: float = 1e-4
) -> tuple[Periodicity, ...]:
    """Combs of 2 to 70 channels, such as an ADC's uneven channels make; the strongest first.

    `expected` is a fitted model, if there is one. A clean spectrum gives any with about the
    probability `false_alarm`.
    """
    data = as_counts(counts)
    if data.size < 256:
        return ()
    level = _running_mean(data, 129) if expected is None else np.maximum(np.asarray(expected, dtype=float), 0)
    net = data - level
    # Peaks and misfits are local where a comb is everywhere, so no stretch may weigh more than its noise.
    weight = level / (np.maximum(_running_mean(net**2, 65), level) + 1)
    size = 4 * data.size
    waves = np.fft.rfft(net * weight, size)
    power, first = np.abs(waves) ** 2, size // 70
    # The floor is taken from each frequency's surroundings: a mean that leaves a comb's own line out.
    block = max(4 * 32, size // 64)
    blocks = np.array_split(np.arange(first, power.size), (power.size - first) // block)
    floors = [np.minimum(power[at], 6 * np.median(power[at])).mean() * 1.02 for at in blocks]
    floor = np.interp(np.arange(power.size), [at.mean() for at in blocks], floors)
    floor = np.maximum(floor, np.sum(weight**2 * level) + 1e-300)
    # The floor is itself uncertain, which widens the exponential distribution to Fisher's.
    known = block / 6
    limit = known * ((data.size / false_alarm) ** (1 / known) - 1)
    score, total = power / floor, float(weight @ level)
    score[:first], score[-4:] = 0, score[-4:] / 2  # At a period of 2 all noise falls into the cosine.
    found: list[Periodicity] = []
    while len(found) < 16 and score[top := int(np.argmax(score))] > limit:
        sides = 1 if top >= power.size - 4 else 2
        amplitude, unc = sides * abs(waves[top]) / total, np.sqrt(sides * floor[top]) / total
        found.append(Periodicity(size / top, float(amplitude), float(unc)))
        # A line has skirts, as wide as the counts are unevenly spread.
        skirt = np.abs(np.fft.fft(weight * level, size))[np.abs(np.arange(power.size) - top)] / total
        score = np.maximum(np.sqrt(score) - 1.5 * abs(waves[top]) * skirt / np.sqrt(floor), 0) ** 2
    return tuple(found)


def _running_mean(values: Floats, width: int) -> Floats:
    running = np.cumsum(np.pad(values, (width // 2 + 1, width // 2), "reflect"))
    return np.asarray(np.maximum(running[width:] - running[:-width], 0) / width)
