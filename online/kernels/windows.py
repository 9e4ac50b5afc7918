"""Walk down the spectrum, fitting one window of neighbouring components at a time.

A window holds a bounded number of components, so time is linear in peaks. A longer chain is cut at
its widest gap: the components just below the cut are fitted along as guards and then handed on.
"""

import math

import numpy as np

from online.kernels.descent import MAX_LOG_WIDTH, refine
from online.kernels.jit import inner, kernel
from online.kernels.layout import (
    ANCHOR,
    ANY_EDGE,
    AREA,
    AREA_VAR,
    AT_BOUND,
    BACKGROUND,
    BEST,
    CHANNEL,
    CHANNEL_VAR,
    CHI2,
    COLUMNS,
    COUNTS,
    DATA,
    DERIVATIVES,
    DISTANCE,
    FIXED,
    FREED,
    KNOT_SPACING,
    KNOTS_AT,
    LASTING,
    LAW,
    LOG_FWHM,
    LOG_LAW,
    MAX_KNOTS,
    MAX_PARAMETERS,
    MAX_PEAKS,
    MODEL,
    MULTIPLET,
    PEAKS,
    POOR_FIT,
    PROOF,
    REPORTED,
    SIGNIFICANCE,
    SPLINES,
    SPREAD,
    STATE,
    STEP,
    STIFFNESS,
    TRUST,
    WIDE,
    WORK_ROWS,
    Z_HIGH,
    Z_LOW,
    Floats,
    Record,
)
from online.kernels.model import Index, add_step, add_table, trace
from online.kernels.selection import CLOSE, bar, nearest, scatter, select, strain, tie_to_law
from online.kernels.state import has, mark

# Distances, in FWHM.
JOIN = 5.0  # Nearer components are fitted together.
MARGIN = 6.0  # Background on each side (Zlokazov, section 6).
CLEARANCE = 2.0  # A window stops this far short of a neighbour that it does not fit.
MAX_SPAN = 36.0
MAX_SEEDS, MAX_GUARDS = 9, 4
# Outside these multiples of the law a component is an ADC artefact or a bump of the continuum.
NARROWEST, WIDEST = 0.5, 1.8
DOPPLER = 0.012  # A line may be wider still: up to this part of its channel, or if it towers over all.


@inner
def _distance(scale: Floats, channel: float) -> float:
    return float(scale[DISTANCE, min(max(int(channel + 0.5), 0), scale.shape[1] - 1)])


@inner
def _deposit(
    detector: Record, peak: Floats, sign: float, doubt: float, spectrum: Floats, work: Floats
) -> None:
    """Add a peak to the whole spectrum's PEAKS or take it out, and add `doubt` times its variance to SPREAD.

    An error of the shape spans about half a FWHM, so its variance is counted that many times over.
    """
    if has(peak, ANY_EDGE):
        return
    fwhm, area = math.exp(peak[LOG_FWHM]), peak[AREA]
    origin = max(int(peak[CHANNEL] + detector.z_low * fwhm) - detector.tail_reach, 0)
    size = min(spectrum.shape[1] - origin, work.shape[1])
    first, last = trace(detector, peak, origin, size, work, DERIVATIVES)
    shape, peaks, spread = work[DERIVATIVES], spectrum[PEAKS, origin:], spectrum[SPREAD, origin:]
    misfit = 0.5 * doubt * (detector.misfit * area) ** 2
    for i in range(Index(first), Index(last)):
        peaks[i] += sign * area * shape[i]
        spread[i] += misfit * abs(shape[i])
    if doubt > 0.0:
        add_table(detector.variance, peak, 0.5 * doubt * area * area / fwhm, 0, 6.0, spectrum[SPREAD])


@inner
def _group(pending: Floats, top: int, scale: Floats) -> tuple[int, int]:
    """Of the pending components below `top`: the lowest of the next group, and the lowest guard."""
    highest = _distance(scale, pending[top - 1, CHANNEL])
    core, widest, cut = top - 1, 0.0, top - 1
    while core > 0:
        here, below = _distance(scale, pending[core, CHANNEL]), _distance(scale, pending[core - 1, CHANNEL])
        if here - below > JOIN:
            return core, core
        if here - below > widest or top - core <= 3:
            widest, cut = here - below, core
        if top - core >= MAX_SEEDS or highest - below > MAX_SPAN:
            break
        core -= 1
    if core == 0:
        return 0, 0
    guard, lowest = cut, _distance(scale, pending[cut, CHANNEL])
    while (
        guard > max(cut - MAX_GUARDS, 0) and lowest - _distance(scale, pending[guard - 1, CHANNEL]) < MARGIN
    ):
        guard -= 1
    return cut, guard


@inner
def _place(
    detector: Record,
    window: Record,
    pending: Floats,
    guard: int,
    core: int,
    top: int,
    ceiling: float,
    start: int,
    end: int,
    scale: Floats,
) -> None:
    """Set a window around pending[guard:top], under the finished peak at `ceiling`."""
    lowest, highest = pending[guard, CHANNEL], pending[top - 1, CHANNEL]
    below, above = scale[LAW, int(lowest)], scale[LAW, int(highest)]
    tail = detector.tail_side * detector.tail_reach // 2
    low = lowest - (MARGIN if guard == core else 3.0) * below + min(tail, 0)
    floor = pending[guard - 1, CHANNEL] if guard > 0 else -math.inf
    low = max(low, min(floor + CLEARANCE * below, lowest - CLEARANCE * below))
    high = highest + MARGIN * above + max(tail, 0)
    high = min(high, max(ceiling - CLEARANCE * above, highest + 3.0 * above))
    window.origin = max(int(low), start)
    window.size = min(int(high) + 2, end) - window.origin
    window.lowest = min(max(window.origin + 0.6 * below, floor + 0.5 * below), lowest)
    window.highest = max(min(window.origin + window.size - 1 - 0.6 * above, ceiling - 0.7 * above), highest)


@inner
def _open(
    detector: Record, window: Record, fit: Record, spectrum: Floats, scale: Floats, work: Floats
) -> None:
    """Lay the splines over a window, start them at the lower envelope, and weigh its channels."""
    origin, size = window.origin, window.size
    distance, background = scale[KNOTS_AT, origin:], spectrum[BACKGROUND, origin:]
    counts, peaks, spread = spectrum[COUNTS, origin:], spectrum[PEAKS, origin:], spectrum[SPREAD, origin:]
    span = distance[size - 1] - distance[0] + 1e-6
    intervals = min(max(int(span + 0.5), 1), MAX_KNOTS - 2)
    window.knots = knots = intervals + 2
    window.offset = offset = 0.5 / scale[LAW, origin + size // 2]
    for i in range(size):
        expected = max(background[i] + peaks[i], 0.0) + offset
        work[DATA, i], work[STEP, i] = counts[i] + offset, 0.0
        work[TRUST, i] = expected / (expected + spread[i] + detector.excess_variance * expected * expected)
    i = window.first[0] = window.first[1] = 0
    for k in range(intervals):
        window.first[k + 2] = i
        falling, middle, rising = (
            work[SPLINES + k % 3],
            work[SPLINES + (k + 1) % 3],
            work[SPLINES + (k + 2) % 3],
        )
        while i < size:
            u = (distance[i] - distance[0]) * intervals / span - k
            if u >= 1.0:
                break
            falling[i], middle[i], rising[i] = 0.5 * (1.0 - u) ** 2, 0.5 + u * (1.0 - u), 0.5 * u * u
            i += 1
        window.last[k] = i
        centre = min((window.first[k + 2] + i) // 2, size - 1)
        fit.linear[k + 1] = background[centre]
        # Closer knots bend less for the same roughness of the curve.
        width = KNOT_SPACING * scale[LAW, origin + centre]
        closeness = min(max(i - window.first[k + 2], 1) / width, 1.0)
        window.noise[k + 1] = math.sqrt((background[centre] + offset) / width * closeness**3)
    window.first[knots] = window.rejections = 0
    for k in range(intervals, knots + 1):
        window.last[k] = size
    for k in (0, knots - 1):
        inward = 1 if k == 0 else knots - 2
        fit.linear[k], window.noise[k] = fit.linear[inward], window.noise[inward]
    for k in range(knots):
        # The envelope runs too low under a hump, where the counts less the seeds do better.
        centre = min((window.first[k] + window.last[k]) // 2, size - 1)
        highest = max(
            fit.linear[max(k - 1, 0)], fit.linear[min(k + 1, knots - 1)], counts[centre] - peaks[centre]
        )
        window.most_bend[k] = 0.4 * highest + 4.0 * window.noise[k]
    anchor = fit.peak[0, ANCHOR]
    lower, mix = int(anchor), anchor - int(anchor)
    window.step = fit.linear[knots] = (1.0 - mix) * detector.step[lower] + mix * detector.step[lower + 1]
    window.step_unc = detector.step_unc[int(anchor + 0.5)]


@inner
def _continuum(window: Record, fit: Record, work: Floats, channel: float) -> float:
    """The model without its peaks, at the window's nearest channel."""
    i = min(max(int(channel + 0.5) - window.origin, 0), window.size - 1)
    level = work[MODEL, i] - work[FIXED, i] + window.offset
    for p in range(fit.count):
        a = window.knots + 1 + 3 * p
        if window.first[a] <= i < window.last[a] and not has(fit.peak[p], ANY_EDGE):
            level -= fit.peak[p, AREA] * work[DERIVATIVES + 3 * p, i]
    return float(level)


@inner
def _is_line(window: Record, fit: Record, work: Floats, peak: Floats) -> bool:
    """False for an edge, an ADC artefact, a broad bump, or the corner where the continuum starts or ends."""
    fwhm, ratio = math.exp(peak[LOG_FWHM]), math.exp(peak[LOG_FWHM] - peak[LOG_LAW])
    below = _continuum(window, fit, work, peak[CHANNEL] - 1.5 * fwhm)
    above = _continuum(window, fit, work, peak[CHANNEL] + 1.5 * fwhm)
    low, high, height = min(below, above), max(below, above), peak[AREA] / fwhm
    if has(peak, ANY_EDGE) or ratio < NARROWEST or (low < 0.3 * high and high - low > height):
        return False
    return bool(ratio < WIDEST or fwhm < DOPPLER * peak[CHANNEL] or height > 1.5 * high)


@inner
def _judge(detector: Record, window: Record, fit: Record, work: Floats, p: int) -> None:
    """Give a fitted component its final uncertainties and flags, and decide whether it is a peak."""
    peak = fit.peak[p]
    fwhm, ratio = math.exp(peak[LOG_FWHM]), math.exp(peak[LOG_FWHM] - peak[LOG_LAW])
    peak[CHI2], excess = scatter(window, work, peak[CHANNEL], fwhm, 2.5)
    peak[STATE], peak[STIFFNESS] = int(peak[STATE]) & LASTING, fit.stiffness
    distance = nearest(fit, peak[CHANNEL], p)[1]
    if distance < CLOSE + 0.5:
        mark(peak, MULTIPLET)
    if has(peak, FREED) and ratio > 1.05:
        mark(peak, WIDE)
    if excess > 1.5:
        mark(peak, POOR_FIT)
    edge = min(peak[CHANNEL] - window.lowest, window.highest - peak[CHANNEL])
    if edge < 0.01 * fwhm or abs(math.log(ratio)) > 0.99 * MAX_LOG_WIDTH:
        mark(peak, AT_BOUND)
    peak[SIGNIFICANCE] = max(peak[SIGNIFICANCE], peak[PROOF]) / math.sqrt(excess)
    peak[AREA_VAR] = excess * peak[AREA_VAR] + (peak[AREA] * detector.area_unc[int(peak[ANCHOR] + 0.5)]) ** 2
    peak[CHANNEL_VAR] *= excess
    if peak[SIGNIFICANCE] >= bar(window, fit, p) and _is_line(window, fit, work, peak):
        mark(peak, REPORTED)


@inner
def _insert(table: Floats, count: int, peak: Floats, order: float) -> int:
    """Put a component into a table that is sorted by channel, upwards (order 1) or downwards (-1)."""
    place = count
    while place > 0 and order * table[place - 1, CHANNEL] > order * peak[CHANNEL]:
        for column in range(COLUMNS):
            table[place, column] = table[place - 1, column]
        place -= 1
    for column in range(COLUMNS):
        table[place, column] = peak[column]
    return count + 1


@inner
def _keep_background(window: Record, fit: Record, work: Floats, background: Floats, fade: float) -> None:
    """Replace the lower envelope by the fitted background, fading in at the window's ends."""
    model, size = work[MODEL], window.size
    for p in range(fit.count):
        if has(fit.peak[p], REPORTED):
            a, shape = window.knots + 1 + 3 * p, work[DERIVATIVES + 3 * p]
            for i in range(Index(window.first[a]), Index(window.last[a])):
                model[i] -= fit.peak[p, AREA] * shape[i]
    for i in range(size):
        share = min(min(i + 1, size - i) / fade, 1.0)
        background[i] += share * (max(model[i] - work[FIXED, i], 0.0) - background[i])


@kernel
def fit_spectrum(
    detectors: Record,
    windows: Record,
    fits: Record,
    seeds: Floats,
    spectrum: Floats,
    scale: Floats,
    start: int,
    end: int,
    grow: int,
    threshold: float,
) -> tuple[Floats, Floats]:
    """Fit the seeds to the counts between `start` and `end`, and with `grow` look for hidden components.

    Fills PEAKS and improves BACKGROUND. Returns the components from the top channel down, and rows of
    (channel, `strain`) for the strong seeds that stand alone, taken before any was split.
    """
    detector = detectors[0]
    window, fit, channels = windows[0], fits[BEST], spectrum.shape[1]
    window.threshold, window.split_discount, window.misfit = (
        threshold,
        detector.split_discount,
        detector.misfit,
    )
    for a in range(MAX_PARAMETERS):
        window.pin[a] = window.pinned_at[a] = 0.0
    widest = max(scale[LAW, 0], scale[LAW, channels // 2], scale[LAW, channels - 1])
    longest = (
        int(max(MAX_SPAN + 4.0 * MARGIN, math.exp(MAX_LOG_WIDTH) * (Z_HIGH - Z_LOW)) * widest)
        + 2 * detector.tail_reach
    )
    work = np.empty((WORK_ROWS, min(longest, channels)))
    room = 3 * len(seeds) + 4 * MAX_PEAKS
    pending, done, strains = np.empty((room, COLUMNS)), np.empty((room, COLUMNS)), np.empty((room, 3))
    top = finished = strained = 0
    for i in range(channels):
        spectrum[PEAKS, i] = spectrum[SPREAD, i] = 0.0
    for seed in seeds:
        tie_to_law(seed, scale)
        _deposit(detector, seed, 1.0, 1.0, spectrum, work)
        top = _insert(pending, top, seed, 1.0)

    last_cut = float(end)
    while top > 0:
        core, guard = _group(pending, top, scale)
        ceiling = math.inf
        for p in range(max(finished - MAX_GUARDS, 0), finished):
            ceiling = ceiling if has(done[p], ANY_EDGE) else done[p, CHANNEL]
        _place(detector, window, pending, guard, core, top, ceiling, start, end, scale)
        # A cut always lies below the last one, so that the walk ends.
        cut = -1.0
        if guard < core:
            last_cut = cut = min(0.5 * (pending[core - 1, CHANNEL] + pending[core, CHANNEL]), last_cut - 1.0)
        window.size = min(window.size, work.shape[1])
        fit.count, fit.stiffness = top - guard, 0
        for p in range(fit.count):
            for column in range(COLUMNS):
                fit.peak[p, column] = pending[guard + p, column]
            fit.peak[p, CHANNEL] = min(max(fit.peak[p, CHANNEL], window.lowest), window.highest)
            fit.stiffness = int(fit.peak[p, STIFFNESS]) if p == 0 or fit.stiffness < 0 else fit.stiffness
        _open(detector, window, fit, spectrum, scale, work)
        for p in range(guard, top):
            _deposit(detector, pending[p], -1.0, 0.0, spectrum, work)
            add_step(detector, pending[p], window.origin, work[STEP, : window.size])
        for p in range(max(finished - MAX_GUARDS, 0), finished):
            if done[p, CHANNEL] < window.origin + window.size:
                add_step(detector, done[p], window.origin, work[STEP, : window.size])
        for i in range(window.size):
            work[FIXED, i] = spectrum[PEAKS, window.origin + i] + window.offset
        top = guard

        refine(detector, window, fits, BEST, work)
        for p in range(fit.count):
            peak = fit.peak[p]
            alone = nearest(fit, peak[CHANNEL], p)[1] > CLOSE and not has(peak, ANY_EDGE)
            if alone and peak[SIGNIFICANCE] > 8.0 and peak[CHANNEL] >= cut and strained < room:
                strains[strained, 0] = peak[CHANNEL]
                strains[strained, 1], strains[strained, 2] = strain(peak)
                strained += 1
        # The tables have room for every component that is left, but not for many more.
        select(detector, window, fits, work, scale, grow if top + finished + 2 * MAX_PEAKS <= room else 0)
        for p in range(fit.count):
            _judge(detector, window, fit, work, p)
        if fit.stiffness >= 0:
            fade = scale[LAW, window.origin]
            _keep_background(window, fit, work, spectrum[BACKGROUND, window.origin :], fade)
        for p in range(fit.count):
            peak = fit.peak[p]
            if peak[CHANNEL] < cut:
                peak[STATE] = int(peak[STATE]) & LASTING
                top = _insert(pending, top, peak, 1.0)
            else:
                finished = _insert(done, finished, peak, -1.0)
            if peak[CHANNEL] < cut or has(peak, REPORTED):
                _deposit(detector, peak, 1.0, 0.0, spectrum, work)
    return done[:finished], strains[:strained]
