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
    ANY_EDGE,
    AREA,
    BEST,
    CHANNEL,
    COLUMNS,
    EDGE_TRIED,
    EDGES,
    FALLING,
    FREED,
    HIDDEN,
    KNOT_SPACING,
    KNOWN,
    LAW,
    LAW_UNC,
    LOG_FWHM,
    LOG_FWHM_VAR,
    LOG_LAW,
    MAX_PEAKS,
    PROOF,
    PULL,
    RISING,
    RIVAL,
    SCINTILLATOR,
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
from online.kernels.state import has, mark

CLOSE = 1.5  # FWHM. Nearer components trade counts, so only a refit can tell whether both are needed.
HYSTERESIS = 0.5  # A peak of the last readout stays until it is this far below the threshold.
FREE_WIDTH_UNC = 0.5
WIDE_COST = 5.0  # Doublets are commoner than broadened lines, so they win a near tie.
EDGE_LEVEL = 3  # A background as rough as this may be hiding an edge.


@inner
def _blurred(peak: Floats) -> bool:
    """A scintillator's lines differ in width and stand on an uncertain continuum, so they are slower to split."""
    return bool(math.exp(peak[LOG_LAW]) > max(SCINTILLATOR * peak[CHANNEL], 4.0))


@inner
def bar(window: Record, fit: Record, p: int) -> float:
    """The significance that a component needs.

    The second of a doublet needs less, as there are fewer places for chance to put it. Beside a peak
    so strong that the shape's error outweighs the noise it needs more, as that error has long tails.
    """
    peak = fit.peak[p]
    needed = window.threshold - (HYSTERESIS if has(peak, KNOWN) else 0.0)
    neighbours, area, fwhm = 0, 0.0, math.exp(peak[LOG_LAW])
    for q in range(0 if has(peak, ANY_EDGE) else fit.count):
        apart = abs(fit.peak[q, CHANNEL] - peak[CHANNEL]) / fwhm
        if q != p and apart < CLOSE + 0.5 and not has(fit.peak[q], ANY_EDGE):
            neighbours += 1 if apart < CLOSE else 2
            area += fit.peak[q, AREA]
    noise_share = 1.0 / (1.0 + 0.5 * window.misfit**2 * area)
    if _blurred(peak):
        return float(needed + 0.5)
    return float(needed + 2.0 * (1.0 - noise_share) - (window.split_discount if neighbours == 1 else 0.0))


@inner
def tie_to_law(peak: Floats, scale: Floats) -> None:
    """Take the width and the shape that belong to a component's channel."""
    i = min(max(int(peak[CHANNEL]), 0), scale.shape[1] - 2)
    peak[START], peak[ANCHOR] = peak[CHANNEL], scale[ANCHOR_AT, i]
    peak[LOG_LAW] = math.log(scale[LAW, i] + (peak[CHANNEL] - i) * (scale[LAW, i + 1] - scale[LAW, i]))
    peak[WIDTH_UNC] = FREE_WIDTH_UNC if has(peak, FREED | ANY_EDGE) else scale[LAW_UNC, i]


@inner
def nearest(fit: Record, channel: float, besides: int) -> tuple[int, float]:
    """The peak nearest to a channel, and its distance in its own FWHM. Edges have no neighbours."""
    best, distance = -1, math.inf
    for q in range(0 if besides >= 0 and has(fit.peak[besides], ANY_EDGE) else fit.count):
        if q != besides and abs(fit.peak[q, CHANNEL] - channel) < distance and not has(fit.peak[q], ANY_EDGE):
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
def _weakest(window: Record, fit: Record) -> tuple[int, bool]:
    """The component most in doubt, if any, and whether it takes a refit to judge it."""
    worst, lowest, close = -1, 0.0, False
    for p in range(fit.count):
        peak = fit.peak[p]
        if _unresolved(fit, p):
            return p, False
        crowded = nearest(fit, peak[CHANNEL], p)[1] < CLOSE
        margin = peak[SIGNIFICANCE] - bar(window, fit, p) - (1.5 if crowded else 0.0)
        if margin < lowest and not (crowded and peak[PROOF] > 0.0):
            worst, lowest, close = p, margin, crowded
    return worst, close


@inner
def _rejected(window: Record, channel: float, reach: float) -> bool:
    near = False
    for r in range(window.rejections):
        near |= abs(window.rejected[r] - channel) < reach
    return near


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
        if pull > 0.0 and pull * pull > 3.0 * weight:
            # A neighbour has already absorbed part of what lies close to it.
            score = pull / math.sqrt(weight) + (0.9 if nearest(fit, channel, -1)[1] < CLOSE else 0.0)
            if score > best and not _rejected(window, channel, fwhm):
                best, where, area = score, channel, fwhm * pull / weight
        channel += fwhm / 3.0
    return best, where, area


@inner
def _propose(window: Record, fits: Record, work: Floats, scale: Floats) -> int:
    """Put the likeliest hidden component into TRIAL. Return the peak it may belong to, -1, or -2 for none."""
    fit, trial = fits[BEST], fits[TRIAL]
    score, channel, area = _leftover(window, fit, work, scale)
    parent, tension = -1, 0.0
    for p in range(fit.count):
        off, variance = strain(fit.peak[p])
        if not has(fit.peak[p], SPLIT_TRIED | FREED | ANY_EDGE) and off * off > tension * tension * variance:
            parent, tension = p, off / math.sqrt(variance)
    split = (
        max(tension + 0.5, -tension - 1.0) > window.threshold - window.split_discount
        and abs(tension) + 1.0 > score
    )
    if not split and score < window.threshold - 0.9:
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
def _append_edge(window: Record, fit: Record, channel: float, rise: float, scale: Floats) -> None:
    new = fit.peak[fit.count]
    new[:] = 0.0
    new[CHANNEL] = min(max(channel, window.lowest), window.highest)
    new[STATE] = RISING if rise > 0.0 else FALLING
    tie_to_law(new, scale)
    new[LOG_FWHM] = new[LOG_LAW] + 0.3
    new[AREA] = abs(rise) * math.exp(new[LOG_FWHM])
    fit.count, fit.stiffness = fit.count + 1, -1


@inner
def _propose_edge(window: Record, fits: Record, scale: Floats) -> bool:
    """Put an edge into TRIAL where the background's slope stands out most from the slopes beside it."""
    fit, trial = fits[BEST], fits[TRIAL]
    best, where, height = 2.0, 0.0, 0.0
    for k in range(window.knots - 1):
        slope = fit.linear[k + 1] - fit.linear[k]
        before = fit.linear[k] - fit.linear[k - 1] if k > 0 else 0.0
        after = fit.linear[k + 2] - fit.linear[k + 1] if k + 2 < window.knots else 0.0
        jump = slope - 0.5 * (before + after)
        channel = window.origin + (window.first[k + 2] if k + 2 < window.knots else window.size - 1)
        score = abs(jump) / max(window.noise[k], window.noise[k + 1]) if jump * slope > 0.0 else 0.0
        if score > best and not _rejected(window, channel, KNOT_SPACING * scale[LAW, channel]):
            best, where, height = score, channel, jump
    if height == 0.0:
        return False
    window.rejected[window.rejections] = where
    window.rejections += 1
    fits[TRIAL] = fits[BEST]
    _append_edge(window, trial, where, height, scale)
    return True


@inner
def _peak_to_edge(window: Record, fits: Record, scale: Floats) -> bool:
    """In TRIAL, turn a peak on a falling continuum into an edge: a scintillator's Compton edge is as round."""
    fit, trial = fits[BEST], fits[TRIAL]
    for p in range(fit.count):
        peak = fit.peak[p]
        if has(peak, EDGE_TRIED | ANY_EDGE) or not _blurred(peak) or peak[SIGNIFICANCE] > 20.0:
            continue
        mark(peak, EDGE_TRIED)
        fwhm, k = math.exp(peak[LOG_FWHM]), 1
        while k + 2 < window.knots and window.first[k + 2] < peak[CHANNEL] - window.origin:
            k += 1
        if fit.linear[k - 1] - fit.linear[k + 1] > peak[AREA] / fwhm:
            fits[TRIAL] = fits[BEST]
            _remove(trial, p, scale)
            _append_edge(window, trial, peak[CHANNEL] + 0.5 * fwhm, -1.5 * peak[AREA] / fwhm, scale)
            return True
    return False


@inner
def _without_chain(fits: Record) -> int:
    """In TRIAL, drop the weak components that only touch each other; return how many, if they are a chain.

    Each of them is needed while the rest stay, yet a bend of the continuum may explain them all.
    """
    fit, trial = fits[BEST], fits[TRIAL]
    fits[TRIAL] = fits[BEST]
    trial.count, trial.stiffness = 0, -1
    for p in range(fit.count):
        peak = fit.peak[p]
        q, distance = nearest(fit, peak[CHANNEL], p)
        weak = max(peak[SIGNIFICANCE], peak[PROOF], fit.peak[max(q, 0), SIGNIFICANCE]) < 10.0
        if not (weak and distance < CLOSE):
            for column in range(COLUMNS):
                trial.peak[trial.count, column] = peak[column]
            trial.count += 1
    return int(fit.count - trial.count) if fit.count - trial.count >= 3 else 0


@inner
def _add_edge(detector: Record, window: Record, fits: Record, work: Floats) -> bool:
    """Keep the edge in TRIAL if it pays, and is not standing in for the tail or step of a taller peak."""
    trial = fits[TRIAL]
    refine(detector, window, fits, TRIAL, work)
    edge = trial.peak[trial.count - 1]
    q, distance = nearest(trial, edge[CHANNEL], -1)
    height = edge[AREA] * math.exp(trial.peak[max(q, 0), LOG_FWHM] - edge[LOG_FWHM])
    if distance < CLOSE and trial.peak[q, AREA] > 2.0 * height:
        return False
    if fits[BEST].cost - trial.cost < window.threshold**2:
        return False
    fits[BEST] = fits[TRIAL]
    return True


@inner
def _add_hidden(detector: Record, window: Record, fits: Record, work: Floats, parent: int) -> None:
    """Keep the component in TRIAL if it pays, unless freeing the width of `parent` pays more."""
    fit, trial, rival = fits[BEST], fits[TRIAL], fits[RIVAL]
    added, freed, new, needed = 0.0, 0.0, fit.count, window.threshold**2
    if trial.count > new:
        refine(detector, window, fits, TRIAL, work)
        added = _gain(window, fits, TRIAL, work, new)
    if parent >= 0 and not has(fit.peak[parent], FREED):
        off, variance = strain(fit.peak[parent])
        if off * off > 0.5 * max(needed, added) * variance:
            fits[RIVAL] = fits[BEST]
            mark(rival.peak[parent], FREED)
            rival.peak[parent, WIDTH_UNC] = FREE_WIDTH_UNC
            refine(detector, window, fits, RIVAL, work)
            freed = _gain(window, fits, RIVAL, work, parent)
    if added > 0.0:
        if added < bar(window, trial, new) ** 2 or _unresolved(trial, new):
            added = 0.0
        if parent >= 0 and _unresolved(trial, parent):
            added = 0.0
    cost = WIDE_COST
    if freed > 0.0 and _blurred(rival.peak[parent]) and strain(rival.peak[parent])[0] < 0.35:
        cost = -2.0
    if freed > max(needed, added + cost):
        fits[BEST] = fits[RIVAL]
    elif added > 0.0:
        fits[BEST] = fits[TRIAL]
        for q in range(new):
            if abs(fit.peak[q, CHANNEL] - fit.peak[new, CHANNEL]) < 2.0 * math.exp(fit.peak[q, LOG_LAW]):
                fit.peak[q, PROOF] = 0.0
        fit.peak[new, PROOF] = math.sqrt(added)


@inner
def select(detector: Record, window: Record, fits: Record, work: Floats, scale: Floats, grow: int) -> None:
    """Prune BEST, which has been refined, and add what `grow` allows. Leaves its model in `work`."""
    fit, trial = fits[BEST], fits[TRIAL]
    current, failures = True, 0 if grow & EDGES else 2
    for _ in range(4 * MAX_PEAKS):
        p, close = _weakest(window, fit)
        room = max(fit.count, window.rejections) < MAX_PEAKS
        if p >= 0:
            fits[TRIAL] = fits[BEST]
            _remove(trial, p, scale)
            if trial.count == 0 and fit.stiffness < EDGE_LEVEL:
                fit.count, fit.stiffness = 0, -1  # The lower envelope is as good a background.
                return
            refine(detector, window, fits, TRIAL, work)
            proof = math.sqrt(max(trial.cost - fit.cost, 0.0))
            current = not close or proof < bar(window, fit, p)
            if current:
                fits[BEST] = fits[TRIAL]
            else:
                fit.peak[p, PROOF] = proof
        elif grow & EDGES and _peak_to_edge(window, fits, scale):
            refine(detector, window, fits, TRIAL, work)
            sure = trial.peak[trial.count - 1, SIGNIFICANCE] > window.threshold
            current = sure and trial.cost - fit.cost < window.threshold**2
            if current:
                fits[BEST] = fits[TRIAL]
        elif room and failures < 2 and fit.stiffness >= EDGE_LEVEL and _propose_edge(window, fits, scale):
            current = _add_edge(detector, window, fits, work)
            failures += not current
        else:
            if not current:
                evaluate(detector, window, fit, work)
            if failures < 3:  # Where an edge was tried, a peak may yet be.
                window.rejections, failures = 0, 3
            parent = _propose(window, fits, work, scale) if room and grow & HIDDEN else -2
            if parent == -2:
                links = _without_chain(fits) if grow & EDGES else 0
                if links == 0:
                    return
                refine(detector, window, fits, TRIAL, work)
                if trial.cost - fit.cost < links * window.threshold**2:
                    fits[BEST] = fits[TRIAL]
                grow, current = 0, False
                continue
            _add_hidden(detector, window, fits, work, parent)
            current = False
    evaluate(detector, window, fit, work)
