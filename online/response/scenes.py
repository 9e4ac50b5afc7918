"""The guesses at a detector's gain and crystal under which sources are first looked for."""

import math

import numpy as np

from online.kernels.layout import Floats
from online.kernels.response.layout import CHORD, GAIN, WIDTH
from online.response.fit import Setting
from online.response.parameters import REFERENCE_KEV, SHARP_FWHM_KEV, TRAPPING, WIDTH_GROWTH, Prior

# A stored calibration is mostly good, but the gain follows the temperature. Shares and spreads.
_GAIN_ERRORS = (0.7, 0.02), (0.3, 0.065)
_REACH, _STEP_FWHM, _LEAST_STEP, _WIDE_STEP = 0.16, 0.3, 0.015, 0.025
_TOPS_KEV = 120.0, 25_000.0  # Between which the range of a scintillator ends.
LOG_GAINS = math.log(_TOPS_KEV[1] / _TOPS_KEV[0])
_KNOWN_SIZE = 0.4  # In log chord.
_LEAST_WIDTH_SPREAD, _MOST_WIDTH_PULL = 0.3, 4.5


def log_normal(off: float, spread: float) -> float:
    return -0.5 * (off / spread) ** 2 - math.log(spread * math.sqrt(2 * math.pi))


def gain_odds(gain: float, unc: float) -> float:
    """The log density of a stored calibration's error."""
    one, other = (
        math.log(share) + log_normal(gain, math.hypot(spread, unc)) for share, spread in _GAIN_ERRORS
    )
    return float(np.logaddexp(one, other))


def near(setting: Setting) -> tuple[Floats, Floats]:
    """About the calibration, and their log odds."""
    width = setting.prior.mean[WIDTH]
    step = max(_STEP_FWHM * math.exp(width) / REFERENCE_KEV, _LEAST_STEP)
    gains = step * np.arange(-round(_REACH / step), round(_REACH / step) + 1, dtype=np.float64)
    odds = np.array([gain_odds(gain, _LEAST_STEP) for gain in gains.tolist()])
    return _scenes(setting.prior, gains, np.full(gains.size, width), odds)


def anywhere(setting: Setting, resolution: float | None) -> tuple[Floats, Floats]:
    """`resolution` is what the peaks show by the nominal energies, and so another under each gain."""
    prior, top = setting.prior, setting.binned.edges[-1]
    step = float(np.clip(_STEP_FWHM * (resolution or 1), _LEAST_STEP, _WIDE_STEP))
    gains = np.arange(math.log(top / _TOPS_KEV[1]), math.log(top / _TOPS_KEV[0]), step)
    widths = np.full(gains.size, prior.mean[WIDTH])
    if resolution:
        widths = math.log(resolution * REFERENCE_KEV) - (1 - WIDTH_GROWTH) * gains
    pulls = (widths - prior.mean[WIDTH]) / max(prior.spread[WIDTH], _LEAST_WIDTH_SPREAD)
    likely = np.abs(pulls) < _MOST_WIDTH_PULL
    return _scenes(prior, gains[likely], widths[likely], -0.5 * pulls[likely] ** 2)


def _scenes(prior: Prior, gains: Floats, widths: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """Each with a small and a large crystal, unless the size is known. A small, sharp one is CZT."""
    scenes = np.tile(prior.mean, (gains.size, 1))
    scenes[:, GAIN], scenes[:, WIDTH] = gains, widths
    if prior.spread[CHORD] < _KNOWN_SIZE:
        return scenes, odds
    small, large = scenes.copy(), scenes
    small[:, CHORD] -= 0.9 * prior.spread[CHORD]
    large[:, CHORD] += 0.9 * prior.spread[CHORD]
    for part, (usual, doubt) in TRAPPING.items():
        small[widths < math.log(SHARP_FWHM_KEV), part] = usual + 0.7 * doubt
    return np.concatenate([small, large]), np.tile(odds, 2)
