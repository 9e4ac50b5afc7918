"""Correct a calibration that is slightly off, so that it does not hide the sources.

Stored calibrations are often wrong by a percent, which on germanium is several peak widths.
"""

import numpy as np
from numpy.polynomial import polynomial

from online.calibration.rebinning import Floats
from online.nuclides.explanation import Candidates
from online.nuclides.scene import Scene

REACH = 0.03
_MARGIN = 3.0  # By which a correction has to beat none.
_WANDER = 0.012  # A scintillator's gain is seldom known better, as it follows the temperature.


def aligned(scene: Scene, candidates: Candidates) -> Scene:
    strong = np.flatnonzero(scene.survey.rank <= 6)
    major = candidates.energy[np.repeat(candidates.costs, _sizes(candidates)) <= 3]
    ratios = scene.energy[strong, None] / major
    reach = REACH * (1.7 if scene.scintillator else 1)
    width = float((scene.fwhm / scene.energy)[strong].min())
    gains = np.unique(np.rint((ratios[np.abs(ratios - 1) < reach] - 1) / (0.1 * width))) * 0.1 * width
    step = float(scene.fwhm[strong].min())
    pivot = float(np.median(scene.energy[strong]))
    # Each offset turns the line about the strong peaks, to keep them matched.
    offsets = (0.0,) if scene.band == "alpha" else (0.0, -0.7 * step, 0.7 * step)
    tries = np.array([(0.0, 0.0)] + [(o, gain - o / pivot) for o in offsets for gain in gains.tolist()])
    moved = tries[:, :1] + (1 + tries[:, 1:]) * candidates.energy
    scores, terms = _scores(scene, candidates, moved)
    best = np.sort(scores, axis=1)[:, -3:].clip(0) @ (0.5, 0.7, 1)
    penalty = 2 * np.log1p(np.abs(tries[:, 1]) / (0.3 * width)) + 2 * (tries[:, 0] != 0)
    penalty += _MARGIN / (3 if scene.scintillator else 1)
    penalty[0] = 0
    chosen = int(np.argmax(best - penalty))
    leaders = np.zeros(scores.shape[1], dtype=bool)
    leaders[np.argsort(scores[chosen])[-3:]] = True
    used = np.repeat(leaders & (scores[chosen] > 4), _sizes(candidates)) & (terms[chosen] > 1)
    peaks = scene.nearest(moved[chosen, used])
    if np.unique(peaks).size < 2:
        return Scene(scene.survey, scene.calibration, _WANDER * scene.energy) if scene.scintillator else scene
    return _refitted(scene, peaks, candidates.energy[used], tries[chosen], width)


def _sizes(candidates: Candidates) -> np.ndarray:
    return np.diff(candidates.starts, append=candidates.energy.size)


def _scores(scene: Scene, candidates: Candidates, moved: Floats) -> tuple[Floats, Floats]:
    """For each try and source, from the places of its leading lines alone."""
    near = scene.nearest(moved)
    z = (moved - scene.energy[near]) / (1.3 * scene.sigma[near])
    expected = (moved > max(scene.low, 100 * (scene.band == "gamma"))) & (moved < scene.top)
    terms = np.maximum(scene.surprise[near] - z * z / 2, -4.0 * expected / (1 + candidates.place))
    if scene.band == "gamma":
        terms[:, candidates.energy < 35] = 0
    # Two lines in one peak are one piece of evidence.
    for back in range(1, 4):
        again = (near[:, back:] == near[:, :-back]) & (candidates.place[back:] >= back)
        terms[:, back:][again & (terms[:, back:] > 0)] = 0
    return np.add.reduceat(terms, candidates.starts, axis=1) - 1.5 * candidates.costs, terms


def _refitted(scene: Scene, peaks: np.ndarray, lines: Floats, start: Floats, width: float) -> Scene:
    """Fit the lines as a parabola in the old energy, held near the try by weak priors."""
    top = float(scene.energy[peaks].max())
    rows = (scene.energy[:, None] / top) ** np.arange(3)
    prior = np.array([-start[0], top, 0]) / (1 + start[1])
    spread = np.array([0.5 * scene.fwhm.min(), 0.3 * width * top, 0.3 * width * top])
    weight = scene.sigma[peaks] ** -2.0
    for _ in range(2):
        covariance = np.linalg.inv(rows[peaks].T * weight @ rows[peaks] + np.diag(spread**-2.0))
        terms = prior + covariance @ (rows[peaks].T * weight) @ (lines - rows[peaks] @ prior)
        weight = 1 / (scene.sigma[peaks] ** 2 + (lines - rows[peaks] @ terms) ** 2)
    old = np.array(scene.calibration) / top
    new = polynomial.polyadd(polynomial.polyadd(terms[:1], terms[1] * old), terms[2] * np.convolve(old, old))
    slack = np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance, rows))
    return Scene(scene.survey, new.tolist(), np.minimum(slack, scene.fwhm / 3), scene.band == "alpha")
