"""A quick, linear look at every source under every gain, to choose what is worth a full fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from online.kernels.jit import compile_for
from online.kernels.layout import Floats
from online.kernels.linalg import padded
from online.kernels.response.layout import GAIN, NODE_ROWS, OFFSET, WIDTH
from online.kernels.response.pursuit import COLUMN_ROWS, MOST_PICKS, screen
from online.numerics.symmetric import whitening
from online.response.fit import Fit, Setting, Start
from online.response.grid import NODES
from online.response.library import Library
from online.response.parameters import LAWS
from online.response.templates import Template

OCCAM = 2.75  # What one more fitted amount usually costs the evidence.
SAME_GAIN = 0.05  # Readings nearer than this are one.

_MOST_SCENES, _MOST_RIVALS = 8, 5
_LEAST_START = 0.003  # Of the counts, for each source that a fit starts with.
# How far a template that has not been fitted to this detector may be off: in a bin; in the continuum, as a
# multiple of what the full fit allows; in place, and in width.
_ROUGH, _SMOOTH, _JITTER, _WIDTH_DOUBT = 0.08, 1.5, 0.015, 0.25
_ALIKE = 0.4  # Errors of place and width are alike within this, in log energy.
_CONTINUUM_BINS = 5.0
_LEAST_LEVEL = 0.01  # Of a bin's counts, where next to all of them lie beneath.


class Guess(NamedTuple):
    score: float
    start: Start


def guesses(
    setting: Setting, library: Library, costs: Floats, scenes: Floats, log_priors: Floats
) -> list[Guess]:
    """A scene is a guess at the detector's parameters, and `costs` are by the library's looks.

    The best scenes come with their sources, and then rivals of the first of those alone.
    """
    among = np.flatnonzero(np.isfinite(costs))
    ambient = sum(library.looks[look].template is library.ambient for look in among)
    crystals, crystal_of = np.unique(scenes[:, :WIDTH], axis=0, return_inverse=True)
    grids = np.zeros((len(crystals), NODES, padded(among.size)))
    grids[:, :, : among.size] = [library.on_grid(crystal, among[-1] + 1)[among].T for crystal in crystals]
    if setting.binned.beneath:  # The ambient counts are among those.
        grids[:, :, :ambient] = 0
    whiten = _whitening(setting)
    target, bins, width = whiten @ setting.binned.excess, len(whiten), grids.shape[2]
    scores, picks = np.empty(len(scenes)), np.empty((len(scenes), MOST_PICKS), np.intp)
    alone = np.empty((len(scenes), among.size))
    work = (
        np.zeros((NODE_ROWS, NODES)),
        np.zeros((bins, width)),
        np.zeros((bins, width)),
        np.zeros((COLUMN_ROWS, width)),
        np.zeros(max(bins, COLUMN_ROWS)),
    )
    for crystal, grid in enumerate(grids):
        own = crystal_of == crystal
        out = scores[own], np.full_like(picks[own], -1), alone[own]
        given = setting.binned.edges, setting.peak, whiten, target
        screen(scenes[own], grid, costs[among] + OCCAM, ambient, given, LAWS, work, out)
        scores[own], picks[own], alone[own] = out
    odds = log_priors - target @ target / 2
    scores, alone = scores + odds, alone + odds[:, None]
    found: list[Guess] = []

    def offer(scene: int, chosen: Sequence[int], score: float) -> None:
        chosen = sorted({0, *chosen})
        templates = {library.looks[among[at]].template for at in chosen}
        for _, old in found:
            if templates == set(old.amounts) and abs(scenes[scene][GAIN] - old.detector[GAIN]) < SAME_GAIN:
                return
        counts = np.linalg.lstsq(
            whiten @ setting.folded(grids[crystal_of[scene]][:, chosen], scenes[scene]), target
        )[0]
        amounts: dict[Template, Floats] = {}
        for at, held in zip(
            among[chosen], np.maximum(counts, _LEAST_START * setting.binned.total), strict=True
        ):
            look = library.looks[at]
            amounts[look.template] = np.logaddexp(amounts.get(look.template, -np.inf), look.amounts(held))
        found.append(Guess(float(score), Start(scenes[scene], amounts)))

    for at in np.argsort(-scores)[: 5 * _MOST_SCENES].tolist():
        if len(found) < _MOST_SCENES:
            offer(at, picks[at][picks[at] >= 0].tolist(), scores[at])
    most = len(found) + _MOST_RIVALS
    for look in np.argsort(-alone.max(axis=0))[: 3 * _MOST_RIVALS].tolist():
        if len(found) < most and np.isfinite(score := alone[:, look].max()):
            offer(int(np.argmax(alone[:, look])), [look], score)
    return sorted(found, key=lambda one: -one.score)


def compile_screening() -> None:
    row, rows = np.empty(0), np.empty((0, 0))
    out = row, np.empty((0, 0), np.intp), rows
    compile_for(screen, rows, rows, row, 0, (row, rows, rows, row), LAWS, (*(rows,) * 4, row), out)


def _whitening(setting: Setting) -> Floats:
    """Makes the bins' noise, and the usual ways for a template to be off, independent and of size one."""
    binned = setting.binned
    share, width = binned.excess_share, np.diff(binned.edges)
    level = np.maximum(binned.level * share, _LEAST_LEVEL * binned.level)
    apart = np.abs(np.arange(level.size) - np.arange(level.size)[:, None])
    slope = np.gradient(level / width, binned.centres)
    moved = slope * width * np.hypot(binned.centres * _JITTER, setting.prior.spread[OFFSET])
    widened = np.gradient(np.gradient(level / width)) * width
    near = np.exp(-0.5 * (np.log(np.abs(binned.centres / binned.centres[:, None])) / _ALIKE) ** 2)
    # In proportion to the continuum alone, or it could stand in for the peaks.
    kernel = np.exp(-0.5 * (apart / _CONTINUUM_BINS) ** 2)
    continuum = np.exp(kernel @ np.log(level / width) / kernel.sum(axis=1)) * width
    smooth = _SMOOTH * binned.smooth * continuum[:, None]
    covariance = near * (np.outer(moved, moved) + _WIDTH_DOUBT**2 * np.outer(widened, widened))
    covariance += (
        np.diag(binned.level + binned.level**2 * (binned.misfit**2 + (_ROUGH * share) ** 2))
        + smooth @ smooth.T
    )
    return np.ascontiguousarray(whitening(covariance)[0])


def additions(fit: Fit, columns: Floats, without: Template | None = None) -> tuple[Floats, Floats]:
    """For each column in the bins, the log likelihood that adding it would gain, and its amount."""
    kept = np.ones(len(fit.information), dtype=bool)
    residual = fit.setting.binned.counts - fit.model
    weighted = fit.weights[:, None] * columns
    if without:
        kept[fit.columns(without)] = False
    cross = fit.jacobian[:, kept].T @ weighted
    solved = np.linalg.solve(fit.information[np.ix_(kept, kept)], cross)
    information = np.maximum((columns * weighted).sum(axis=0) - (cross * solved).sum(axis=0), 1e-30)
    slope = residual @ weighted
    if without:
        freed = fit.counts_of(without)
        slope += freed @ weighted - (fit.jacobian[:, kept].T @ (fit.weights * freed)) @ solved
    slope = np.maximum(slope, 0)
    return slope**2 / (2 * information), slope / information
