"""Weigh one source against a scene: every line that is there, and every line that should be and is not.

The score is a log likelihood ratio against the peaks being unrelated to the source. The efficiency
is unknown, so a few slopes are tried, and lines far apart in energy need agree only loosely.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from online.calibration.rebinning import Floats
from online.nuclides.scene import Scene
from online.nuclides.sources import Source

# A shielded source, a large crystal, a medium one and a tiny one; and the log odds against each.
_SLOPES = np.array([0.2, -0.6, -1.1, -1.9])[:, None]
_SLOPE_COST = np.array([1.5, 0.0, 0.0, 0.7])
_AREA_RANGE = 2.0  # The areas of unrelated peaks spread as widely as a Gaussian of this sigma in log.
_NEVER = -50.0
_WORST = 9.0  # One missing line never counts for more than this.


@dataclass(frozen=True)
class Evidence:
    """The arrays have an entry for each peak on which lines of the source fall."""

    source: Source
    score: float
    peak: np.ndarray
    line: np.ndarray
    """The strongest of the source's lines in that peak."""
    energy: Floats
    """The mean of those lines."""
    spread: Floats
    """Their standard deviation, in keV."""
    yields: Floats
    expected: Floats
    """The source's counts in the peak: all of them, as far as its other lines allow."""
    owned: np.ndarray
    """Whether the source accounts for the peak."""
    missing_kev: tuple[float, ...]


class _Groups(NamedTuple):
    """A source's lines as a detector shows them: those in one peak, or unseen and too close to part."""

    energy: Floats
    spread: Floats
    yields: Floats
    x_rays: Floats
    """Their share of the yield."""
    line: np.ndarray
    seen: np.ndarray
    peak: np.ndarray
    """The nearest one."""


def weigh(source: Source, scene: Scene, left: Floats, surprise: Floats) -> Evidence | None:
    """`left` is the area of each peak that is not yet explained. None if the source can explain nothing."""
    if (groups := _grouped(source, scene, left)) is None:
        return None
    free = np.where(groups.seen, left[groups.peak], 0)
    observed = np.log(np.maximum(free, 1e-9))
    z = (groups.energy - scene.energy[groups.peak]) / np.hypot(scene.sigma[groups.peak], 0.3 * groups.spread)
    placed = np.where(free > 0, surprise[groups.peak] + _student(z), _NEVER)

    # Each of the strongest groups in turn sets the amplitude. The axes are anchor, slope and group.
    bright, softness, slopes = _efficiency(scene, groups.energy)
    usual = np.log(groups.yields) - 0.8 * bright - softness
    anchors = np.argsort(np.where(free > 0, -usual - np.minimum(placed, 0), np.inf))[:3]
    anchors = anchors[(free[anchors] > 0) & (usual[anchors] > usual[anchors[0]] - 2.5)]
    shape = np.log(groups.yields) + slopes * bright - softness
    expected = shape + (observed[anchors, None] - shape.T[anchors])[:, :, None]
    sigma = _leeway(scene, groups, softness, anchors)[:, None]

    fits = np.log(_AREA_RANGE / sigma) + _student((observed - expected) / sigma)
    fits[np.arange(anchors.size), :, anchors] = 0
    # A line too weak to have made a peak does not explain one, however well it is placed.
    own = np.where(observed - expected > 3.5 * sigma, _NEVER, placed + fits)
    hidden = _hidden(scene, groups, expected, sigma, softness)
    scores = np.logaddexp(own - 0.2, hidden).sum(axis=2) - _SLOPE_COST[: slopes.size]
    best = np.unravel_index(np.argmax(scores), scores.shape)

    owned = (own[best] > np.maximum(hidden[best], -3)) & (placed > -1)
    if source.columns[3, groups.line[owned]].all():
        return None  # Annihilation alone names no nuclide.
    # One minor line, with the main one out of sight, is a case that chance easily makes.
    score = float(scores[best] - 2.5 * (owned.sum() == 1 and usual[owned][0] < usual.max() - 0.7))
    missing = tuple(source.columns[0, groups.line[(hidden[best] < -2) & ~owned]].tolist())
    leeway = 1.5 * sigma[best[0], 0] * owned
    counts = np.exp(expected[best] + np.clip(observed - expected[best], -leeway, leeway))
    peak, line, energy, spread, yields = (
        part[groups.seen] for part in (groups.peak, groups.line, groups.energy, groups.spread, groups.yields)
    )
    return Evidence(
        source, score, peak, line, energy, spread, yields, counts[groups.seen], owned[groups.seen], missing
    )


def _student(z: Floats) -> Floats:
    """The log density, with tails heavy enough to forgive one bad fit."""
    return -4 * np.log1p(z * z / 7)


def _grouped(source: Source, scene: Scene, left: Floats) -> _Groups | None:
    first, last = np.searchsorted(source.columns[0], (scene.low, scene.top))
    energy, yields, x_ray = source.columns[:3, first:last]
    near = scene.nearest(energy)
    seen = np.abs(energy - scene.energy[near]) < np.maximum(0.65 * scene.fwhm, 3 * scene.sigma)[near]
    if not (left[near[seen]] > 0).any():
        return None
    apart = np.diff(energy) > 0.3 * scene.fwhm[near[1:]] * np.sqrt(energy[1:] / scene.energy[near[1:]])
    splits = np.where(seen[1:] | seen[:-1], np.diff(np.where(seen, near, -1)) != 0, apart)
    opens = np.concatenate([[True], splits])
    starts = np.flatnonzero(opens)
    sums = np.add.reduceat(
        yields * np.array([np.ones(energy.size), energy, energy**2, x_ray]), starts, axis=1
    )
    centre, square, x_rays = sums[1:] / sums[0]
    strongest = first + np.lexsort((-yields, np.cumsum(opens)))[starts]
    spread = np.sqrt(np.maximum(square - centre**2, 0))
    return _Groups(centre, spread, sums[0], x_rays, strongest, seen[starts], near[starts])


def _hidden(scene: Scene, groups: _Groups, expected: Floats, sigma: Floats, softness: Floats) -> Floats:
    """The log of the chance that each group is lost in the noise, or under a peak that is not its own."""
    largest = (scene.survey.area + 2 * scene.survey.area_unc)[groups.peak]
    room = np.where(groups.seen, largest, scene.room(groups.energy))
    # Summing and absorption can take away minor lines and X-rays, so those never weigh much.
    weight = np.minimum(3 * np.exp(expected - expected.max(axis=2, keepdims=True)), 1)
    worst = weight * np.where((groups.x_rays > 0.5) | (softness > 0.7), 1.0, _WORST)
    return np.asarray(np.maximum(-np.logaddexp(0, 2 * (expected - np.log(room)) / sigma), -worst))


def _efficiency(scene: Scene, energy: Floats) -> tuple[Floats, Floats, Floats]:
    """What the slope multiplies, the log of the usual absorption, and the slopes to try."""
    if scene.band == "alpha":
        return 0 * energy, 0 * energy, np.zeros((2, 1))
    if scene.band == "x_ray":
        return np.log(energy), np.minimum((2.5 / energy) ** 2, 4), _SLOPES * -1.2 - 0.9
    return np.log(np.hypot(energy, 130)), np.minimum((40 / energy) ** 2, 6), _SLOPES


def _leeway(scene: Scene, groups: _Groups, softness: Floats, anchors: np.ndarray) -> Floats:
    """By how much, in log, each group's area may differ from what each anchor's predicts."""
    energy, survey = groups.energy, scene.survey
    noise = np.where(groups.seen, (survey.area_unc / survey.area)[groups.peak], 0) ** 2 + 0.3 * groups.x_rays
    if scene.band == "gamma":
        softness = 2.2 * np.sqrt(softness)  # Shielding reaches far above what a window absorbs.
    far = (0.8 if scene.band == "x_ray" else 0.2) * np.log(energy / energy[anchors, None])
    absorbed = np.minimum(np.abs(softness - softness[anchors, None]), 3)
    base = 0.3 if scene.scintillator or scene.band != "gamma" else 0.22
    return np.asarray(np.sqrt(base**2 + far**2 + absorbed**2 + noise + noise[anchors, None]))
