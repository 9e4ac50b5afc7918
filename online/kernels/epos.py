"""The statistical fit of EPOS (Eler, Gopych, Vinel, Habenicht and Vylova, 1973), on a window's model.

Channels and widths are drawn in a box, which every improvement moves, skews and shrinks. Three things
differ from the paper. Areas and background are linear, so they are solved for and not drawn. As
counting noise keeps the ratio of chi-squares near 1, the box also follows the rate of success. And
parameters are drawn singly, with a joint draw now and then.
"""

import math

from online.kernels.descent import MAX_LOG_WIDTH, SHARPEST_EDGE, advance, descend, newton, penalty
from online.kernels.jit import inner
from online.kernels.layout import (
    ANY_EDGE,
    AREA,
    BEST,
    CHANNEL,
    LAST_GOOD,
    LOG_FWHM,
    LOG_LAW,
    MODEL,
    WIDTH_UNC,
    Floats,
    Record,
)
from online.kernels.model import build_normal, evaluate
from online.kernels.state import has

DRAWS = 80  # Per parameter and search.
NEAR_ENOUGH = 0.1  # The chi-square still to be gained, in place of the paper's aa / 4.
WIDER, NARROWER = 1.6, 0.8  # After a success and a failure: steady if one draw in three succeeds.


@inner
def _uniform(window: Record) -> float:
    """Park and Miller's generator, whose state lives in the window so that threads share nothing."""
    window.random = window.random * 48271 % 2147483647
    return float(window.random / 2147483647)


@inner
def _open_boxes(window: Record, fit: Record, work: Floats, misfit: float) -> None:
    """The paper's mfe and mfb, widened by equations III and IV."""
    factor = 1.0 + 0.5 * math.log(max(4.0 * misfit / window.size, 1.0))
    for p in range(fit.count):
        peak, box = fit.peak[p], window.box[p]
        fwhm = math.exp(peak[LOG_FWHM])
        height = max(peak[AREA] / fwhm, 1.0)
        under = max(
            work[MODEL, min(max(int(peak[CHANNEL]) - window.origin, 0), window.size - 1)] - height, 0.0
        )
        box[0] = factor * fwhm * (0.001 + (math.sqrt(under) / height + 0.5 / math.sqrt(height)) / 3.0)
        box[1] = factor * min(0.002 + (1.0 + (under / height) ** 0.6) / height**0.6, peak[WIDTH_UNC])
        window.skew[p, 0] = window.skew[p, 1] = window.lately[p, 0] = window.lately[p, 1] = 0.0


@inner
def _solve_linear(window: Record, fit: Record, work: Floats) -> float:
    """Step areas and background with the channels and widths pinned; return the expected gain."""
    first = window.knots + 1
    build_normal(window, first + 3 * fit.count, work)
    for a in range(3 * fit.count):
        window.pin[first + a], window.pinned_at[first + a] = 0.0 if a % 3 == AREA else 1e9, 0.0
    gain = newton(window, fit, 0.0)
    for a in range(3 * fit.count):
        lowest = -0.9 * fit.peak[a // 3, AREA]
        window.pin[first + a] = 0.0
        window.move[first + a] = max(window.move[first + a], lowest) if a % 3 == AREA else 0.0
    advance(window, fit, 1.0)
    return gain


@inner
def _move(window: Record, peak: Floats, parameter: int, distance: float) -> None:
    if parameter == CHANNEL:
        peak[CHANNEL] = min(max(peak[CHANNEL] + distance, window.lowest), window.highest)
    else:
        narrowest = SHARPEST_EDGE if has(peak, ANY_EDGE) else -MAX_LOG_WIDTH
        peak[LOG_FWHM] = peak[LOG_LAW] + min(
            max(peak[LOG_FWHM] + distance - peak[LOG_LAW], narrowest), MAX_LOG_WIDTH
        )


@inner
def _try(detector: Record, window: Record, fits: Record, which: int, work: Floats, reached: float) -> float:
    """Keep a draw if it beats the cost reached, and otherwise go back; return the cost."""
    fit = fits[which]
    cost = evaluate(detector, window, fit, work) + penalty(window, fit)
    if cost - _solve_linear(window, fit, work) < reached:
        cost = evaluate(detector, window, fit, work) + penalty(window, fit)
        if not cost < reached:  # The linear step is exact only for a near start.
            _solve_linear(window, fit, work)
            cost = evaluate(detector, window, fit, work) + penalty(window, fit)
        if cost < reached:
            fits[LAST_GOOD] = fits[which]
            return cost
    fits[which] = fits[LAST_GOOD]
    return reached


@inner
def _follow_valley(
    detector: Record, window: Record, fits: Record, which: int, work: Floats, reached: float
) -> float:
    """Draw all parameters onward, the way they have lately gone: close peaks can only move together."""
    fit, reach = fits[which], 1.0
    for _ in range(10):
        part = reach * (0.5 + _uniform(window))
        for k in range(2 * fit.count):
            _move(window, fit.peak[k // 2], CHANNEL + k % 2, part * window.lately[k // 2, k % 2])
        before, reached = reached, _try(detector, window, fits, which, work, reached)
        if reached == before:
            break
        reach *= 2.0
    for k in range(2 * fit.count):
        window.lately[k // 2, k % 2] *= 0.5 * reach if reach > 1.0 else 0.0
    return reached


@inner
def _search(detector: Record, window: Record, fits: Record, which: int, work: Floats) -> None:
    """Draw one parameter at a time: a draw of many at once is hardly ever better."""
    fit, window.random = fits[which], detector.seed
    reached = evaluate(detector, window, fit, work) + penalty(window, fit)
    _open_boxes(window, fit, work, reached)
    fits[LAST_GOOD] = fits[which]
    for sweep in range(DRAWS):
        for k in range(2 * fit.count):
            p, side = k // 2, k % 2
            part = _uniform(window) - 0.5 + 0.5 * window.skew[p, side]
            _move(window, fit.peak[p], CHANNEL + side, part * window.box[p, side])
            before, reached = reached, _try(detector, window, fits, which, work, reached)
            factor, window.skew[p, side] = NARROWER, 0.0
            if reached < before:  # Equation V.
                factor, window.skew[p, side] = WIDER * math.sqrt(max((reached + 1) / (before + 1), 0.7)), part
                window.lately[p, side] += part * window.box[p, side]
            widest = math.exp(fit.peak[p, LOG_FWHM]) if side == 0 else 1.0
            window.box[p, side] = min(factor * window.box[p, side], widest)
        if sweep % 4 == 3:
            reached = _follow_valley(detector, window, fits, which, work, reached)
        evaluate(detector, window, fit, work)
        build_normal(window, window.knots + 1 + 3 * fit.count, work)
        if newton(window, fit, 0.0) < NEAR_ENOUGH:
            return


@inner
def refine(detector: Record, window: Record, fits: Record, which: int, work: Floats) -> None:
    """Fit a hypothesis with the chosen fitter, and leave its model in `work`.

    A descent of no steps only chooses the background's stiffness and finds the uncertainties. A trial
    hypothesis that Gauss-Newton fails on is nearly always a wrong one, so it gets no rescue.
    """
    left = descend(detector, window, fits, which, work, detector.steps)
    for _ in range(3 if detector.steps == 0 else int(which == BEST)):
        if not left > (NEAR_ENOUGH if detector.steps == 0 else detector.failure):
            return
        _search(detector, window, fits, which, work)
        left = descend(detector, window, fits, which, work, detector.steps)
