"""What each singlet says about the weights of the potential functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from online.detector.shape_table import (
    EDGES,
    POTENTIALS,
    STEP_SIZE,
    WEIGHTS,
    Shape,
    Z,
    anchor_channels,
    shares_of,
)
from online.fitting.single_pass import Fitted
from online.kernels.descent import BENDS, LEVEL_COSTS
from online.kernels.layout import (
    ANCHOR,
    ANCHORS,
    ANY_EDGE,
    AREA,
    BACKGROUND,
    CHANNEL,
    CLOSEST_KNOTS,
    COUNTS,
    EDGE_SHIFT,
    KNOT_SPACING,
    KNOTS_AT,
    LAW,
    LOG_FWHM,
    PEAKS,
    PLACES_PER_ANCHOR,
    SCINTILLATOR,
    SIGNIFICANCE,
    STATE,
    Floats,
)
from online.kernels.learning.potentials import ABOVE, BELOW, KNOTS, NUISANCES, design
from online.kernels.learning.scale import interpolate
from online.numerics import symmetric
from online.numerics.quick import median

CEILING_Z = np.r_[-6:-3:1.0, -3:-1:0.375, 1.125:3:0.375, 3:6:1.0]
CEILING_SIGMAS = 2.5
SURELY_BROAD = 1.25  # Times the least relative width of a scintillator, which germanium's X-rays come near.
SHARPEST = 0.03  # The relative width of a scintillator's hardest line.
EDGE_REACH = 1.3  # Of its FWHM, within which an edge's misfit would pass for a tail.
LEAST_REACH = 1.5  # FWHM on each side that a singlet keeps all the same.
# Beyond the strongest few, a singlet needs this share of the squared significance between its two anchors.
ALWAYS_HEARD, LEAST_SAY = 12, 0.02
FULL_SAY = 300.0  # Sigmas. A stronger peak is limited by its likeness to the others, and not by its counts.

_POTENTIALS_BY_NODE = np.ascontiguousarray(POTENTIALS.T)
_SECOND_DIFFERENCES = np.diff(np.eye(KNOTS), 2, axis=0)
_ROWS = NUISANCES + WEIGHTS + 1
_WITHOUT_WEIGHTS = np.r_[:NUISANCES, _ROWS - 1]
_JITTER = 1e-12  # Of the diagonal, so that a nuisance that the counts cannot fix does no harm.


@dataclass(frozen=True)
class ShapeResiduals:
    """Per singlet, with its area, channel, width and background left free to take what they can."""

    anchor: Floats
    area: Floats
    pull: Floats
    """The residuals, weighted by their information and summed with each potential function."""
    information: Floats
    chi2: Floats
    freedom: Floats
    scintillator: bool
    ceiling: Floats
    """At CEILING_Z, the highest that its table can be without taking more counts than there are."""
    left_out: int
    """Singlets so much weaker than those around them that they would change nothing."""

    @classmethod
    def gather(
        cls, fitted: Fitted, singlets: Floats, shape: Shape, firmness: Floats, straight: bool = False
    ) -> Self:
        """`firmness` is the weights' precision, per place, with which a singlet's background is judged."""
        count, singlets = len(singlets), _telling(singlets)
        kernel_input, spectrum = fitted.kernel_input, fitted.spectrum
        edges = fitted.having(ANY_EDGE)
        steps, areas = _steps(fitted, shape, edges), shape.areas
        channel = np.maximum(singlets[:, CHANNEL].astype(int), 1)
        knots = kernel_input.scale[KNOTS_AT, channel] - kernel_input.scale[KNOTS_AT, channel - 1]
        spacings = np.clip(1 / (knots * kernel_input.scale[LAW, channel]), CLOSEST_KNOTS, KNOT_SPACING)
        firsts, sizes = _spans(singlets, spacings, edges, fitted)
        grams, tables = np.empty((len(singlets), _ROWS, _ROWS)), (_POTENTIALS_BY_NODE, areas, STEP_SIZE)
        for gram, peak, spacing, first, size in zip(
            grams, singlets, spacings.tolist(), firsts.tolist(), sizes.tolist(), strict=True
        ):
            rows = np.zeros((_ROWS, size))
            design(kernel_input.detector, *tables, peak, spacing, first, steps, spectrum, rows)
            np.dot(rows, rows.T, out=gram)
        reduced = _without_nuisances(
            grams,
            _bend_penalty(singlets, spacings[:, None], spectrum[BACKGROUND]),
            firmness[np.rint(PLACES_PER_ANCHOR * singlets[:, ANCHOR]).astype(int)],
            straight,
        )
        freedom = np.maximum(sizes - 6.0, 1.0)
        pull, information, chi2 = reduced[:, -1, :-1], reduced[:, :-1, :-1].copy(), reduced[:, -1, -1]
        widths = np.exp(singlets[:, LOG_FWHM]) / channel
        scintillator = bool(widths.min() > SHARPEST and median(widths) > SURELY_BROAD * SCINTILLATOR)
        return cls(
            singlets[:, ANCHOR],
            singlets[:, AREA],
            pull,
            information,
            chi2,
            freedom,
            scintillator,
            _ceiling(fitted, singlets, shape),
            count - len(singlets),
        )

    @cached_property
    def shares(self) -> Floats:
        """How much each singlet belongs to each anchor."""
        return shares_of(self.anchor)


def _telling(singlets: Floats) -> Floats:
    if len(singlets) <= ALWAYS_HEARD:
        return singlets
    significance, stretch = singlets[:, SIGNIFICANCE], singlets[:, ANCHOR].astype(int)
    say = np.minimum(significance, FULL_SAY) ** 2
    heard = say > LEAST_SAY * np.bincount(stretch, say)[stretch]
    return np.compress(heard | (significance >= np.sort(significance)[-ALWAYS_HEARD]), singlets, axis=0)


def _ceiling(fitted: Fitted, singlets: Floats, shape: Shape) -> Floats:
    """Behind an instrument function the counts are not the table's, and set it no limit."""
    fwhm, below = (
        np.exp(singlets[:, LOG_FWHM, None]),
        np.concatenate([[0.0], np.cumsum(fitted.spectrum[COUNTS])]),
    )
    # The stretch lies on the peak's side of each place, where the peak is higher.
    near = singlets[:, CHANNEL, None] + 0.5 + CEILING_Z * fwhm - np.sign(CEILING_Z) * 0.5
    width = np.maximum(0.2 * fwhm, 1)
    ends = np.array([near, near - np.sign(CEILING_Z) * width])
    held = np.abs(np.diff(np.interp(ends, np.arange(below.size), below), axis=0))[0]
    height = (
        singlets[:, AREA, None] / fwhm / np.interp(singlets[:, ANCHOR, None], np.arange(ANCHORS), shape.areas)
    )
    known = (
        (ends.min(axis=0) > fitted.start)
        & (ends.max(axis=0) < fitted.end)
        & (not fitted.kernel_input.instrument)
    )
    return np.where(
        known, (held + CEILING_SIGMAS * np.sqrt(held) + CEILING_SIGMAS**2) / width / height, np.inf
    )


def _steps(fitted: Fitted, shape: Shape, edges: Floats) -> Floats:
    """The part of the continuum that the peaks' steps and the edges make."""
    scale = fitted.kernel_input.scale
    interpolate(anchor_channels(scale.shape[1]), shape.steps, lost := np.empty(scale.shape[1]))
    lost *= fitted.spectrum[PEAKS] / scale[LAW]
    steps, channel = np.cumsum(lost[::-1])[::-1] - 0.5 * lost, np.arange(float(lost.size))
    for edge in edges:
        fwhm, table = np.exp(edge[LOG_FWHM]), EDGES[((int(edge[STATE]) & ANY_EDGE) >> EDGE_SHIFT) - 1]
        steps += np.interp(channel, edge[CHANNEL] + fwhm * Z, edge[AREA] / fwhm * table)
    return np.asarray(steps)


def _spans(
    singlets: Floats, spacings: Floats, edges: Floats, fitted: Fitted
) -> tuple[np.ndarray, np.ndarray]:
    """Each singlet's first channel and their number, clear of edges, whose misfit would pass for a tail."""
    centre, fwhm = singlets[:, CHANNEL], np.exp(singlets[:, LOG_FWHM])
    at, reach = edges[:, CHANNEL], EDGE_REACH * np.exp(edges[:, LOG_FWHM])
    below = at < centre[:, None]
    low = np.minimum(np.where(below, at + reach, 0).max(axis=1, initial=0), centre - LEAST_REACH * fwhm)
    high = np.maximum(
        np.where(below, np.inf, at - reach).min(axis=1, initial=fitted.end), centre + LEAST_REACH * fwhm
    )
    first = np.maximum(
        (centre - BELOW * spacings * fwhm).astype(int) + 1, np.maximum(low, fitted.start).astype(int)
    )
    end = np.minimum(
        (centre + (ABOVE * spacings - 1e-6) * fwhm).astype(int) + 1, np.minimum(high, fitted.end).astype(int)
    )
    return first, end - first


def _bend_penalty(singlets: Floats, spacing: Floats, background: Floats) -> Floats:
    """Per singlet, the penalty on its background's knots for bends as large as their noise."""
    fwhm = np.exp(singlets[:, LOG_FWHM, None])
    centres = singlets[:, CHANNEL, None] + fwhm * spacing * (np.arange(KNOTS - 2) + 0.5 - BELOW)
    level = np.maximum(background[np.clip(centres, 0, background.size - 1).astype(int)], 0)
    weight = KNOT_SPACING * fwhm / (level + 0.5 / fwhm) * (KNOT_SPACING / spacing) ** 3
    return np.asarray(_SECOND_DIFFERENCES.T @ (weight[:, :, None] * _SECOND_DIFFERENCES))


def _without_nuisances(grams: Floats, penalty: Floats, precision: Floats, straight: bool) -> Floats:
    """Eliminate the nuisance parameters, at each singlet's most probable stiffness of the background.

    To judge that, the weights are eliminated first, under their `precision`: once for all stiffnesses.
    """
    weights = slice(NUISANCES, -1)
    whitened = (
        symmetric.whitening(grams[:, weights, weights] + precision)[0]
        @ grams[:, weights][..., _WITHOUT_WEIGHTS]
    )
    rest = grams[:, _WITHOUT_WEIGHTS[:, None], _WITHOUT_WEIGHTS]
    bends = np.zeros_like(rest)
    bends[:, :KNOTS, :KNOTS] = penalty
    rest, bends = (one * (1 + _JITTER * np.eye(NUISANCES + 1)) for one in (rest, bends))
    pivots = symmetric.pivots(rest - symmetric.squared(whitened) + bends / BENDS[:, None, None, None] ** 2)
    cost = pivots[..., -1] + np.log(pivots[..., :-1]).sum(axis=-1)
    cost += (LEVEL_COSTS + 2 * (KNOTS - 2) * np.log(BENDS))[:, None]
    block = (rest + bends / BENDS[cost.argmin(axis=0) * (not straight), None, None] ** 2)[:, :-1, :-1]
    taken = symmetric.whitening(block)[0] @ grams[:, :NUISANCES, NUISANCES:]
    return np.asarray(grams[:, NUISANCES:, NUISANCES:] - symmetric.squared(taken))
