"""One pass over a spectrum: outliers, compensation, background, search and fit."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from online.instrument import Compensator, InstrumentFunction
from online.kernels.layout import (
    BACKGROUND,
    CHANNEL,
    COLUMNS,
    COUNTS,
    EDGES,
    FIT,
    FREED,
    HIDDEN,
    LOG_FWHM,
    MAX_PEAKS,
    PEAKS,
    REPORTED,
    SPECTRUM_ROWS,
    SPREAD,
    STATE,
    WINDOW,
    Floats,
    Record,
)
from online.kernels.outliers import remove_outliers
from online.kernels.search import merge_seeds, scan
from online.kernels.threshold import LOWEST, automatic_threshold
from online.kernels.windows import fit_spectrum
from online.response import Response

NO_COMPONENTS = np.empty((0, COLUMNS))
FEWEST_CHANNELS = 12
FILTER_ROOM = 8  # Per channel. A forest of peaks that needs more is fitted at every readout.
_NO_FILTERS = np.empty((2, 0))
_USUAL_TYPES = np.dtype(np.int64), np.dtype(np.float64)
_threads = threading.local()


@dataclass(slots=True)
class Fitted:
    response: Response
    spectrum: Floats
    start: int
    end: int
    components: Floats
    """By rising channel, including those that are in the model but are no peaks."""
    strains: Floats
    filters: Floats | None
    """For `follow`."""

    @property
    def reported(self) -> Floats:
        return self.having(REPORTED)

    def having(self, bits: int, wanted: bool = True) -> Floats:
        """The components with, or without, any of some STATE bits."""
        marked = self.components[:, STATE].astype(np.int64) & bits != 0
        return np.compress(marked == wanted, self.components, axis=0)


def clean(counts: ArrayLike) -> tuple[Floats, int, float]:
    """The counts as floats without outliers, how many those were, and the total."""
    given = np.asarray(counts)
    if given.ndim != 1:
        raise ValueError(f"counts must be one-dimensional, not of shape {given.shape}")
    if given.dtype.kind not in "iuf":
        raise ValueError(f"counts must be integers or floats, not {given.dtype}")
    # The kernel takes the two usual types as they are; any other would have to be compiled for.
    usual = given.dtype in _USUAL_TYPES and given.flags.carray
    values = given if usual else np.array(given, dtype=np.float64)
    cleaned = np.empty(values.size)
    outliers, total = remove_outliers(values, cleaned)
    if outliers < 0:
        channel = int(np.argmax(~((values >= 0) & (values < 1e100))))
        raise ValueError(
            f"counts must be finite and not negative, but channel {channel} holds {values[channel]}"
        )
    return cleaned, outliers, total


def compensated(counts: Floats, instrument: InstrumentFunction | None) -> Floats:
    """As if the spectrum went on level beyond its end."""
    if instrument is None:
        return counts
    return Compensator(instrument, level=counts[:: instrument.direction][0]).feed(counts)


def search(counts: Floats, response: Response) -> tuple[Floats, Floats, int, int]:
    """The spectrum's rows so far, the proposed (channel, area, score), and the range of good channels."""
    spectrum, settings = np.empty((SPECTRUM_ROWS, counts.size)), response.settings
    sharp = compensated(counts, response.instrument) if response.instrument else counts[:0]
    threshold, excess_variance = float(settings.threshold or LOWEST), float(settings.excess_variance)
    found, start, end = scan(counts, sharp, response.grid, threshold, excess_variance, spectrum)
    return spectrum, found, start, end


def fit(
    counts: Floats,
    response: Response,
    known: Floats = NO_COMPONENTS,
    growth: float = 1.0,
    grow: int = EDGES | HIDDEN,
    with_filters: bool = False,
) -> Fitted:
    """Search and fit, starting from `known` components with their areas times `growth`.

    `grow` says what may be added to the proposals of the search.
    """
    spectrum, found, start, end = search(counts, response)
    scale, settings = response.scale, response.settings
    threshold = float(settings.threshold or automatic_threshold(scale, start, end, found))
    if settings.search == "narrowing":
        from online.sharpening import parted

        found = parted(found[found[:, 2] >= threshold], spectrum, response, threshold)
    seeds = merge_seeds(found, threshold, known, growth, scale, start, end)
    room = np.empty((2, FILTER_ROOM * counts.size)) if with_filters else _NO_FILTERS
    rows = 3 * len(seeds) + 4 * MAX_PEAKS
    work, tables, strains = np.empty(response.work_shape), np.empty((2, rows, COLUMNS)), np.empty((2, rows))
    count, strained, used = fit_spectrum(
        response.detector,
        *_scratch(),
        seeds,
        spectrum,
        scale,
        start,
        end,
        grow,
        threshold,
        room,
        work,
        tables,
        strains,
    )
    components, strains = tables[0, :count], strains[:, :strained]
    filters = room[:, :used].copy() if with_filters and used <= room.shape[1] else None
    return Fitted(response, spectrum, start, end, components, strains, filters)


def _scratch() -> tuple[Record, Record]:
    """This thread's window and hypotheses. A record inside a kernel would not keep its own array alive."""
    if not hasattr(_threads, "scratch"):
        memory = np.zeros(WINDOW.itemsize + 64, np.uint8)
        aligned = memory[-memory.ctypes.data % 64 :][: WINDOW.itemsize]
        _threads.scratch = aligned.view(WINDOW), np.zeros(4, FIT)
    return _threads.scratch  # type: ignore[no-any-return]


def without_peaks(counts: Floats) -> Floats:
    """The spectrum's rows when there is nothing to fit: the background is a running mean."""
    spectrum = np.zeros((SPECTRUM_ROWS, counts.size))
    spectrum[COUNTS] = counts
    reach, running, channel = counts.size // 200, np.r_[0.0, np.cumsum(counts)], np.arange(counts.size)
    low, high = np.maximum(channel - reach, 0), np.minimum(channel + reach + 1, counts.size)
    spectrum[BACKGROUND] = (running[high] - running[low]) / (high - low)
    return spectrum


def better(first: Fitted, second: Fitted) -> float:
    """By how much chi-square the second fit beats the first, after paying for its extra parameters.

    Each group of peaks has a bounded vote, so that one region which neither fits cannot decide.
    """
    counts, near = first.spectrum[COUNTS], np.zeros(first.spectrum.shape[1], bool)
    for peak in np.concatenate([first.reported, second.reported]):
        channel, reach = int(peak[CHANNEL]), int(2 * np.exp(peak[LOG_FWHM]) + 1)
        near[max(channel - reach, 0) : channel + reach + 1] = True
    group = np.cumsum(near & ~np.r_[False, near[:-1]]) * near
    models = [f.spectrum[BACKGROUND] + f.spectrum[PEAKS] for f in (first, second)]
    spread = np.minimum(first.spectrum[SPREAD], second.spectrum[SPREAD])
    variance = np.maximum(0.5 * (models[0] + models[1]), 0) + 1 + spread
    votes = np.bincount(group, ((counts - models[0]) ** 2 - (counts - models[1]) ** 2) / variance).astype(
        float
    )
    for fitted, price in ((first, 5.0), (second, -5.0)):
        for paid in (fitted.components, fitted.having(FREED)):
            votes += price * np.bincount(group[paid[:, CHANNEL].astype(int)], minlength=votes.size)
    return float(np.clip(votes[1:], -40, 40).sum())
