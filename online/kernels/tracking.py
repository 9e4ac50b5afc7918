"""Follow a fit through the next few readouts without fitting again.

Near its optimum a fit is a linear filter on the counts. While the counts have grown by a few per cent,
that filter gives the areas and channels of a new fit to a small part of their uncertainty.
"""

import math

import numpy as np

from online.kernels.descent import newton
from online.kernels.jit import brief_kernel, inner
from online.kernels.layout import (
    AREA,
    AREA_VAR,
    CELLS_PER_FWHM,
    CHANNEL,
    CHANNEL_VAR,
    EDGE,
    FILTER_AT,
    FILTER_FROM,
    FILTER_SIZE,
    REPORTED,
    SIGNIFICANCE,
    WEIGHT,
    Floats,
    Index,
    Record,
)
from online.kernels.linalg import substitute
from online.kernels.model import build_normal, row_of
from online.kernels.state import has

SURPRISE = 5.0  # Standard deviations by which new counts may differ from the old ones, in any FWHM.


@inner
def keep_filters(window: Record, fit: Record, work: Floats, filters: Floats, used: int) -> int:
    """Append each reported peak's filters for area and channel. Returns how much is used, or too much."""
    size, channels, factor = window.knots + 1 + 3 * fit.count, window.size, window.factor
    if used + fit.count * channels > filters.shape[1]:
        return int(filters.shape[1] + 1)
    build_normal(window, size, work)
    newton(window, fit, 0.0)
    for p in range(fit.count):
        peak = fit.peak[p]
        if not has(peak, REPORTED):
            continue
        peak[FILTER_AT], peak[FILTER_FROM], peak[FILTER_SIZE] = used, window.origin, channels
        for which in (AREA, CHANNEL):
            # A row of the inverse, by eliminating a unit vector.
            unit, out = window.knots + 1 + 3 * p + which, filters[which, used : used + channels]
            for a in range(size):
                reduced = 1.0 if a == unit else 0.0
                for k in range(unit, a):
                    reduced -= factor[k, a] * window.inverse_pivot[k] * factor[k, size]
                factor[a, size] = reduced
            substitute(factor, size, window.inverse_pivot, window.move)
            out[:] = 0.0
            for a in range(size):
                derivative = work[row_of(window, a)]
                for i in range(Index(window.first[a]), Index(window.last[a])):
                    out[i] += window.move[a] * derivative[i] * work[WEIGHT, i]
        used += channels
    return used


@inner
def _update(change: Floats, growth: float, filters: Floats, misfit: float, peaks: Floats) -> bool:
    for peak in peaks:
        if not has(peak, REPORTED):
            continue
        at, near = int(peak[FILTER_AT]), change[int(peak[FILTER_FROM]) :]
        by_area, by_channel, area, shift = filters[AREA, at:], filters[CHANNEL, at:], growth * peak[AREA], 0.0
        for i in range(int(peak[FILTER_SIZE])):
            area += by_area[i] * near[i]
            shift += by_channel[i] * near[i]
        if not area > 0.0:
            return False
        # The part of a variance that the shape's error causes does not average down.
        lasting = 1.0 + (growth - 1.0) * (1.0 - 1.0 / (1.0 + 0.5 * misfit * misfit * area))
        peak[SIGNIFICANCE] *= area / peak[AREA] / math.sqrt(growth * lasting)
        peak[AREA], peak[CHANNEL] = area, peak[CHANNEL] + shift / growth
        peak[AREA_VAR] *= growth * lasting
        peak[CHANNEL_VAR] *= lasting / growth
    return True


@brief_kernel
def follow(
    counts: Floats,
    fitted_counts: Floats,
    growth: float,
    grid: Floats,
    filters: Floats,
    detectors: Record,
    peaks: Floats,
) -> bool:
    """Bring the peaks of a fit up to date, in place. False if the new counts are not more of the same."""
    change, misfit = np.empty(counts.size), detectors[0].misfit
    for i in range(counts.size):
        change[i] = counts[i] - growth * fitted_counts[i]
    first = 0
    for cell in range(CELLS_PER_FWHM, grid.shape[1], CELLS_PER_FWHM):
        last, summed, before = min(int(grid[EDGE, cell] + 1.0), counts.size), 0.0, 1.0
        for i in range(Index(first), Index(last)):
            summed += change[i]
            before += fitted_counts[i]
        # The last term allows for the long tail of a few counts.
        if summed * summed > SURPRISE**2 * ((growth - 1.0) * growth * before + 0.25 * abs(summed)):
            return False
        first = last
    return _update(change, growth, filters, misfit, peaks)
