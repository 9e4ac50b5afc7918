"""Weigh one source against a scene: every line that is there, and every line that should be and is not.

The score is a log likelihood ratio against the peaks being unrelated to the source. The efficiency
is unknown, so a few slopes are tried, and lines far apart in energy need agree only loosely.
"""

from dataclasses import dataclass

import numpy as np

from online.calibration.rebinning import Floats
from online.nuclides.scene import Scene
from online.nuclides.sources import Source

# A shielded source, a large crystal, a medium one and a tiny one; and the log odds against each.
_SLOPES = np.array([0.2, -0.6, -1.1, -1.9])[:, None]
_SLOPE_COST = np.array([1.5, 0.0, 0.0, 0.7])
_AREA_RANGE = 2.0  # The areas of unrelated peaks spread as widely as a Gaussian of this sigma in log.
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


def weigh(source: Source, scene: Scene, left: Floats, surprise: Floats) -> Evidence | None:
    """`left` is the area of each peak that is not yet explained. None if the source can explain nothing."""
    columns = source.columns
    first, last = np.searchsorted(columns[0], (scene.low, scene.top))
    energy, yields, loose, pair = columns[:, first:last]
    near = scene.nearest(energy)
    attached = np.abs(energy - scene.energy[near]) < np.maximum(0.65 * scene.fwhm, 3 * scene.sigma)[near]
    if not (left[near[attached]] > 0).any():
        return None

    # Lines merge into groups: those in one peak, and unseen ones too close to tell apart.
    apart = np.diff(energy) > 0.3 * scene.fwhm[near[1:]] * np.sqrt(energy[1:] / scene.energy[near[1:]])
    splits = np.where(attached[1:] | attached[:-1], np.diff(np.where(attached, near, -1)) != 0, apart)
    starts = np.flatnonzero(np.concatenate([[True], splits]))
    total, moment, square, loose = np.add.reduceat(
        yields * np.array([np.ones(energy.size), energy, energy**2, loose]), starts, axis=1
    )
    centre, seen, peak = moment / total, attached[starts], near[starts]
    spread = np.sqrt(np.maximum(square / total - centre**2, 0))
    free = np.where(seen, left[peak], 0)
    room = np.where(seen, scene.survey.area[peak] + 2 * scene.survey.area_unc[peak], scene.room(centre))
    z = (centre - scene.energy[peak]) / np.hypot(scene.sigma[peak], 0.3 * spread)
    placed = np.where(free > 0, surprise[peak] - 4 * np.log1p(z * z / 7), -50)

    bright, softness, slopes = _efficiency(scene, centre)
    usual = np.log(total) - 0.8 * bright - softness
    anchors = np.argsort(np.where(free > 0, -usual - np.minimum(placed, 0), np.inf))[
        : min(3, (free > 0).sum())
    ]
    anchors = anchors[usual[anchors] > usual[anchors[0]] - 2.5]
    shape = np.log(total) + slopes * bright - softness
    observed = np.log(np.maximum(free, 1e-9))
    expected = shape + (observed[anchors, None] - shape.T[anchors])[:, :, None]  # Anchor, slope, group.
    noise = (
        np.where(seen, scene.survey.area_unc[peak] / scene.survey.area[peak], 0) ** 2 + 0.3 * loose / total
    )
    sigma = _leeway(scene, centre, softness, noise, anchors)[:, None]
    fits = np.log(_AREA_RANGE / sigma) - 4 * np.log1p(((observed - expected) / sigma) ** 2 / 7)
    fits[np.arange(anchors.size), :, anchors] = 0
    own = placed + fits
    # Summing and absorption can take away minor lines and X-rays, so those never weigh much.
    weight = np.minimum(3 * np.exp(expected - expected.max(axis=2, keepdims=True)), 1)
    worst = weight * np.where((loose > total / 2) | (softness > 0.7), 1.0, _WORST)
    hidden = np.maximum(-np.logaddexp(0, 2.0 * (expected - np.log(room)) / sigma), -worst)
    # A line too weak to have made a peak does not explain one, however well it is placed.
    own = np.where(observed - expected > 3.5 * sigma, -50, own)
    scores = np.logaddexp(own - 0.2, hidden).sum(axis=2) - _SLOPE_COST[: slopes.size]
    best = np.unravel_index(np.argmax(scores), scores.shape)

    strongest = np.lexsort((-yields, np.cumsum(np.concatenate([[0], splits]))))[starts]
    owned = (own[best] > np.maximum(hidden[best], -3)) & (placed > -1)
    if not (owned & (pair[strongest] == 0)).any():
        return None  # Annihilation alone names no nuclide.
    missing = tuple(energy[strongest[(hidden[best] < -2) & ~owned]].tolist())
    leeway = 1.5 * sigma[best[0], 0] * owned
    counts = np.exp(expected[best] + np.clip(observed - expected[best], -leeway, leeway))
    parts = (peak, first + strongest, centre, spread, total, counts, owned)
    return Evidence(source, float(scores[best]), *(part[seen] for part in parts), missing)  # type: ignore[call-arg]


def _efficiency(scene: Scene, energy: Floats) -> tuple[Floats, Floats, Floats]:
    """What the slope multiplies, the log of the usual absorption, and the slopes to try."""
    if scene.band == "alpha":
        return 0 * energy, 0 * energy, np.zeros((2, 1))
    if scene.band == "x_ray":
        return np.log(energy), np.minimum((2.5 / energy) ** 2, 4), _SLOPES * -1.2 - 0.9
    return np.log(np.hypot(energy, 130)), np.minimum((40 / energy) ** 2, 6), _SLOPES


def _leeway(scene: Scene, energy: Floats, softness: Floats, noise: Floats, anchors: np.ndarray) -> Floats:
    """By how much, in log, each group's area may differ from what each anchor's predicts."""
    if scene.band == "gamma":
        softness = 2.2 * np.sqrt(softness)  # Shielding reaches far above what a window absorbs.
    far = (0.8 if scene.band == "x_ray" else 0.2) * np.log(energy / energy[anchors, None])
    absorbed = np.minimum(np.abs(softness - softness[anchors, None]), 3)
    base = 0.3 if scene.scintillator or scene.band != "gamma" else 0.22
    return np.asarray(np.sqrt(base**2 + far**2 + absorbed**2 + noise + noise[anchors, None]))
