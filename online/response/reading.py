"""Read a whole spectrum: near its calibration if it has one, and under any gain where that fails."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from online.kernels.layout import Floats
from online.kernels.response.layout import CONTINUUM, OFFSET, SATURATION, WIDTH
from online.peak import Peak
from online.response.binning import NOMINAL_TOP_KEV, binned, nominal_calibration
from online.response.fit import Fit, Setting
from online.response.knowledge import Known, resolution_of
from online.response.library import Library
from online.response.live_span import live_span
from online.response.parameters import (
    CALIBRATED,
    ODD_SCALE_CHANCE,
    ODD_SCALES,
    REFERENCE_KEV,
    SHARP_FWHM_KEV,
    TRAPPING,
    UNCALIBRATED,
    USUAL_RESOLUTION,
    Prior,
)
from online.response.scale import sureness
from online.response.scenes import LOG_GAINS
from online.response.search import COMMON, Search
from online.response.templates import Template

_MISCALIBRATED = 0.01  # The chance that a stored calibration is of no use at all.
_PEAKS_WIDTH_SPREAD = 0.35  # The peaks' own widths are only a start, as many are blends.
# The mean loss of a bin. Noise gives a half, and a model that fits real spectra about as much.
_GOOD, SUSPECT, _POOR = 0.45, 1.0, 2.5
_UNLIKE_ANY = 4.0  # Sigmas by which no crystal's peaks outgrow its Compton continuum.
_ODD_OFFSET = 2.0  # Sigmas. Worth trying only for named sources, as it lets any two peaks be any two lines.
_PLAIN_PULL, _PLAIN_SURE = 1.5, 0.95
_SUSPECT_GAIN, _SUSPECT_SHARE = 0.1, 0.1
_MOST_FOLLOWED = 3
# By which the counts grow before all is searched again, if the earlier sources still hold and if not.
_SETTLED_GROWTH, _UNSETTLED_GROWTH = 4.0, 1.3


def read(
    counts: Floats,
    peaks: Sequence[Peak],
    calibration: Sequence[float] | None,
    library: Library,
    known: Known,
    costs: Mapping[Template, float] | None = None,
    earlier: Search | None = None,
    told: bool = False,
) -> Search | None:
    """None if there is too little to read.

    `earlier` is of an earlier readout of the same measurement. `told` is whether the user named the sources.
    """
    live = live_span(counts, peaks)
    peaks = [peak for peak in peaks if live[0] <= peak.channel < live[1]]
    resolution = resolution_of(peaks, calibration or nominal_calibration(counts.size))
    if not (bins := binned(counts, live, calibration, resolution or USUAL_RESOLUTION)):
        return None
    search = Search(library, costs)
    if earlier:
        search.onward(bins, earlier.readings[:_MOST_FOLLOWED])
        same = {one.name for one in search.best.sources} == {one.name for one in earlier.best.sources}
        search.searched_counts = earlier.searched_counts
        if bins.total < (_SETTLED_GROWTH if same else _UNSETTLED_GROWTH) * earlier.searched_counts:
            return search
    search.searched_counts = bins.total
    if calibration:
        search.near(Setting(bins, _calibrated(resolution).but(known.crystal), known.peak))
    if not calibration or (peaks and _is_suspect(search)):
        offset = (
            0.0,
            UNCALIBRATED.spread[OFFSET] * float(bins.nominal(np.array(counts.size))) / NOMINAL_TOP_KEV,
        )
        odds = math.log((_MISCALIBRATED if calibration else 1) / LOG_GAINS)
        prior = UNCALIBRATED.but({**known.crystal, OFFSET: offset})
        search.anywhere(Setting(bins, prior, known.peak, odds), resolution, COMMON)
        shifts = [{OFFSET: (side * _ODD_OFFSET * offset[1], offset[1])} for side in (-1, 1)] if told else []
        for changes in [*ODD_SCALES, *shifts] if peaks and search.readings and not _is_plain(search) else ():
            odd = Setting(bins, prior.but(changes), known.peak, odds + math.log(ODD_SCALE_CHANCE))
            search.anywhere(odd, resolution, COMMON)
    return search if search.readings else None


def is_poor(found: Fit) -> bool:
    pull = (CALIBRATED.mean - found.detector)[CONTINUUM] / CALIBRATED.spread[CONTINUUM]
    return bool(found.loss.mean() > _POOR or pull > _UNLIKE_ANY)


def _calibrated(resolution: float | None) -> Prior:
    if not resolution:
        return CALIBRATED
    prior = CALIBRATED.but({WIDTH: (math.log(resolution * REFERENCE_KEV), _PEAKS_WIDTH_SPREAD)})
    return prior.but(TRAPPING) if resolution * REFERENCE_KEV < SHARP_FWHM_KEV else prior


def _is_plain(search: Search) -> bool:
    """Whether the best reading leaves no reason to think of an odd scale."""
    found = search.best.fit
    pull = abs(found.detector[SATURATION]) / UNCALIBRATED.spread[SATURATION]
    strangers = sum(search.cost(one) > 0 for one in search.best.sources)
    return bool(
        found.loss.mean() < _GOOD and pull < _PLAIN_PULL and strangers <= 1 and sureness(search) > _PLAIN_SURE
    )


def _is_suspect(search: Search) -> bool:
    """A wrong calibration shows as a poor fit, a strained gain, or a main source that is seldom met."""
    found = search.best.fit
    rare = sum(found.counts_of(one).sum() for one in search.best.sources if search.cost(one) > COMMON)
    return (
        found.loss.mean() > SUSPECT
        or abs(search.best.gain) > _SUSPECT_GAIN
        or rare > _SUSPECT_SHARE * found.model.sum()
    )
