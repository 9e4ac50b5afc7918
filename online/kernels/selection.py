"""Decide which components a window holds (Zlokazov, section 9).

Components that the statistics do not support are dropped or merged. Hidden ones are proposed where
counts are left over, or where a peak strains against the width law, and must earn their place.
"""

import math

from online.kernels.descent import refine
from online.kernels.jit import inner
from online.kernels.layout import (
    ANCHOR,
    ANCHOR_AT,
    AREA,
    BEST,
    CHANNEL,
    COLUMNS,
    FREED,
    KNOWN,
    LAW,
    LAW_UNC,
    LOG_FWHM,
    LOG_FWHM_VAR,
    LOG_LAW,
    MAX_PEAKS,
    PROOF,
    PULL,
    RIVAL,
    SIGNIFICANCE,
    SPLIT_TRIED,
    START,
    STATE,
    TRIAL,
    WEIGHT,
    WIDTH_UNC,
    Floats,
    Record,
)
from online.kernels.model import Index, evaluate

CLOSE = 1.5  # FWHM. Nearer components trade counts, so only a refit can tell whether both are needed.
HYSTERESIS = 0.5  # A peak of the last readout stays until it is this far below the threshold.
FREE_WIDTH_UNC = 0.5
WIDE_COST = 1.5  # Doublets are commoner than broadened lines, so they win a tie.


@inner
def has(peak: Floats, bit: int) -> bool:
    return int(peak[STATE]) & bit != 0


@inner
def mark(peak: Floats, bit: int) -> None:
    peak[STATE] = int(peak[STATE]) | bit


@inner
def bar(detector: Record, peak: Floats) -> float:
    """The significance that a component needs."""
    return float(detector.threshold - (HYSTERESIS if has(peak, KNOWN) else 0.0))


@inner
def tie_to_law(peak: Floats, scale: Floats) -> None:
    """Take the width and the shape that belong to a component's channel."""
    i = min(max(int(peak[CHANNEL]), 0), scale.shape[1] - 2)
    peak[START], peak[ANCHOR] = peak[CHANNEL], scale[ANCHOR_AT, i]
    peak[LOG_LAW] = math.log(scale[LAW, i] + (peak[CHANNEL] - i) * (scale[LAW, i + 1] - scale[LAW, i]))
    peak[WIDTH_UNC] = FREE_WIDTH_UNC if has(peak, FREED) else scale[LAW_UNC, i]


@inner
def nearest(fit: Record, channel: float, besides: int) -> tuple[int, float]:
    """The component nearest to a channel, and its distance in its own FWHM."""
    best, distance = -1, math.inf
    for q in range(fit.count):
        if q != besides and abs(fit.peak[q, CHANNEL] - channel) < distance:
            best, distance = q, abs(fit.peak[q, CHANNEL] - channel)
    return best, distance / math.exp(fit.peak[best, LOG_FWHM]) if best >= 0 else distance


@inner
def strain(peak: Floats) -> tuple[float, float]:
    """How far the counts alone would move log FWHM from the law, and the variance of that with the law's."""
    prior = peak[WIDTH_UNC] ** 2
    told = max(prior - peak[LOG_FWHM_VAR], 1e-9 * prior)
    return (peak[LOG_FWHM] - peak[LOG_LAW]) * prior / told, prior * prior / told


@inner
def scatter(window: Record, work: Floats, centre: float, fwhm: float, reach: float) -> tuple[float, float]:
    """Reduced chi-square within `reach` FWHM, and the part of it that is no chance (at least 1).

    Channels are grouped by thirds of a FWHM: finer patterns cannot mimic a peak.
    """
    first = max(int(centre - window.origin - reach * fwhm + 0.5), 0)
    last = min(int(centre - window.origin + reach * fwhm + 1.5), window.size)
    group, total, cells = max(int(fwhm / 3.0 + 0.5), 1), 0.0, 0
    for low in range(first, last, group):
        pull = weight = 0.0
        for i in range(Index(low), Index(min(low + group, last))):
            pull += work[PULL, i]
            weight += work[WEIGHT, i]
        total += pull * pull / weight
        cells += 1
    freedom = max(cells - 2.0, 1.0)
    return total / freedom, max(total / freedom - 2.0 * math.sqrt(2.0 / freedom), 1.0)


@inner
def _unresolved(fit: Record, p: int) -> bool:
    """Whether a component is too near a stronger one to be told from an error of its width or shape (45)."""
    q, distance = nearest(fit, fit.peak[p, CHANNEL], p)
    if distance > CLOSE or fit.peak[q, AREA] < fit.peak[p, AREA]:
        return False
    share = fit.peak[p, AREA] / (fit.peak[p, AREA] + fit.peak[q, AREA])
    return bool(distance < 0.3 or share * distance**2 < 0.01)


@inner
def _remove(fit: Record, p: int, scale: Floats) -> None:
    """Drop a component; a close neighbour inherits its counts."""
    q, distance = nearest(fit, fit.peak[p, CHANNEL], p)
    if distance < 1.0:
        gone, heir = fit.peak[p], fit.peak[q]
        heir[AREA] += gone[AREA]
        heir[CHANNEL] += (gone[CHANNEL] - heir[CHANNEL]) * gone[AREA] / heir[AREA]
        heir[PROOF] = 0.0
        mark(heir, int(gone[STATE]) & KNOWN)
        tie_to_law(heir, scale)
    fit.count -= 1
    for column in range(COLUMNS):
        fit.peak[p, column] = fit.peak[fit.count, column]


@inner
def _weakest(detector: Record, fit: Record) -> tuple[int, bool]:
    """The component most in doubt, if any, and whether it takes a refit to judge it."""
    worst, lowest, close = -1, 0.0, False
    for p in range(fit.count):
        peak = fit.peak[p]
        if _unresolved(fit, p):
            return p, False
        crowded = nearest(fit, peak[CHANNEL], p)[1] < CLOSE
        margin = peak[SIGNIFICANCE] - bar(detector, peak) - (1.0 if crowded else 0.0)
        if margin < lowest and not (crowded and peak[PROOF] > 0.0):
            worst, lowest, close = p, margin, crowded
    return worst, close


@inner
def _leftover(window: Record, fit: Record, work: Floats, scale: Floats) -> tuple[float, float, float]:
    """Where a further peak would gain most, by a matched filter on the residuals: score, channel, area."""
    best, where, area = 0.0, 0.0, 0.0
    channel = max(window.lowest, window.origin + scale[LAW, window.origin])
    while channel < window.highest:
        fwhm, centre = scale[LAW, int(channel)], channel - window.origin
        pull = weight = 0.0
        first, last = max(int(centre - 0.9 * fwhm + 1.0), 0), min(int(centre + 0.9 * fwhm + 1.0), window.size)
        for i in range(Index(first), Index(last)):
            bell = (1.0 - ((i - centre) / (0.95 * fwhm)) ** 2) ** 2
            pull += bell * work[PULL, i]
            weight += bell * bell * work[WEIGHT, i]
        if pull > 0.0 and pull * pull > 4.0 * weight:
            # A neighbour has already absorbed part of what lies close to it.
            score = pull / math.sqrt(weight) + (0.6 if nearest(fit, channel, -1)[1] < CLOSE else 0.0)
            for r in range(window.rejections):
                score *= abs(window.rejected[r] - channel) > fwhm
            if score > best:
                best, where, area = score, channel, fwhm * pull / weight
        channel += fwhm / 3.0
    return best, where, area


@inner
def _propose(detector: Record, window: Record, fits: Record, work: Floats, scale: Floats) -> int:
    """Put the likeliest hidden component into TRIAL. Return the peak it may belong to, -1, or -2 for none."""
    fit, trial = fits[BEST], fits[TRIAL]
    score, channel, area = _leftover(window, fit, work, scale)
    parent, tension = -1, 0.0
    for p in range(fit.count):
        off, variance = strain(fit.peak[p])
        if not has(fit.peak[p], SPLIT_TRIED | FREED) and off * off > tension * tension * variance:
            parent, tension = p, off / math.sqrt(variance)
    split = abs(tension) > detector.threshold - 1.0 and abs(tension) + 1.0 > score
    if not split and score < detector.threshold - 0.9:
        return -2
    if split:
        mark(fit.peak[parent], SPLIT_TRIED)
    else:
        window.rejected[window.rejections] = channel
        window.rejections += 1
    fits[TRIAL] = fits[BEST]
    if split and tension < 0.0:
        return parent  # Too narrow: only a free width can help.
    new = trial.peak[trial.count]
    new[:] = 0.0
    trial.count += 1
    if split:
        old = trial.peak[parent]
        half = math.exp(old[LOG_LAW]) * min(max(math.sqrt(0.4 * strain(old)[0]), 0.2), 0.5)
        side = 1.0 if channel > old[CHANNEL] else -1.0
        area, channel = 0.4 * old[AREA], old[CHANNEL] + 1.2 * side * half
        old[AREA], old[CHANNEL] = old[AREA] - area, old[CHANNEL] - 0.8 * side * half
        tie_to_law(old, scale)
        old[LOG_FWHM] = old[LOG_LAW]
    else:
        parent, distance = nearest(fit, channel, -1)
        parent = parent if distance < CLOSE else -1
    new[AREA], new[CHANNEL] = area, min(max(channel, window.lowest), window.highest)
    tie_to_law(new, scale)
    new[LOG_FWHM] = new[LOG_LAW]
    return parent


@inner
def _gain(window: Record, fits: Record, which: int, work: Floats, p: int) -> float:
    """What a hypothesis gains over the best, discounted where it still fits badly around component p."""
    peak = fits[which].peak[p]
    excess = scatter(window, work, peak[CHANNEL], math.exp(peak[LOG_LAW]), 3.0)[1]
    return float((fits[BEST].cost - fits[which].cost) / math.sqrt(excess))


@inner
def select(detector: Record, window: Record, fits: Record, work: Floats, scale: Floats, grow: bool) -> None:
    """Prune BEST, which has been refined, and with `grow` add what is hidden. Leaves its model in `work`."""
    fit, trial, rival = fits[BEST], fits[TRIAL], fits[RIVAL]
    needed, current = detector.threshold**2, True
    for _ in range(4 * MAX_PEAKS):
        p, close = _weakest(detector, fit)
        if p >= 0:
            fits[TRIAL] = fits[BEST]
            _remove(trial, p, scale)
            if trial.count == 0:
                fit.count = 0
                return
            refine(detector, window, fits, TRIAL, work)
            proof = math.sqrt(max(trial.cost - fit.cost, 0.0))
            current = not close or proof < bar(detector, fit.peak[p])
            if current:
                fits[BEST] = fits[TRIAL]
            else:
                fit.peak[p, PROOF] = proof
            continue
        if not current:
            evaluate(detector, window, fit, work)
            current = True
        if not grow or max(fit.count, window.rejections) >= MAX_PEAKS:
            return
        parent = _propose(detector, window, fits, work, scale)
        if parent == -2:
            return
        added = freed = 0.0
        new, current = fit.count, False
        if trial.count > new:
            refine(detector, window, fits, TRIAL, work)
            added = _gain(window, fits, TRIAL, work, new)
        if parent >= 0 and not has(fit.peak[parent], FREED):
            off, variance = strain(fit.peak[parent])
            if off * off > 0.6 * max(needed, added) * variance:
                fits[RIVAL] = fits[BEST]
                mark(rival.peak[parent], FREED)
                rival.peak[parent, WIDTH_UNC] = FREE_WIDTH_UNC
                refine(detector, window, fits, RIVAL, work)
                freed = _gain(window, fits, RIVAL, work, parent) - WIDE_COST
        if added > needed and (_unresolved(trial, new) or (parent >= 0 and _unresolved(trial, parent))):
            added = 0.0
        if freed > max(added, needed):
            fits[BEST] = fits[RIVAL]
        elif added > needed:
            fits[BEST] = fits[TRIAL]
            for q in range(new):
                if abs(fit.peak[q, CHANNEL] - fit.peak[new, CHANNEL]) < 2.0 * math.exp(fit.peak[q, LOG_LAW]):
                    fit.peak[q, PROOF] = 0.0
            fit.peak[new, PROOF] = math.sqrt(added)
    if not current:
        evaluate(detector, window, fit, work)
