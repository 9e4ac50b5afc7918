"""What is known of a detector's response before a fit, and what a measurement adds to that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from online.detector.profile import Profile
from online.detector.setup import Crystal, ResponseState
from online.kernels.layout import Floats
from online.kernels.response.layout import CHORD, WIDTH, WIDTH_BEND, WIDTH_POWER
from online.numerics.quick import median
from online.peak import Peak
from online.response.crystal import FLUORESCENCE
from online.response.fit import Fit, fit
from online.response.parameters import CALIBRATED, OF_CRYSTAL, REFERENCE_KEV, WIDTH_GROWTH
from online.response.peak_table import USUAL_PEAK, Z, table_of

_WIDTH_PEAKS = 4  # The most significant ones. Blends are among them, so their median is taken.
_CHORD_SPREAD = 0.3  # Of a known crystal, which may be lit from any side.
# Of the spread beforehand. The next sample lies elsewhere, and the model's flaws do not average out.
_LEAST_SPREAD, _LEAST_WIDTH_SPREAD = 0.35, 0.05
_OUTDONE = 3.0  # Log odds.
_PEAK_REACH = 2.0  # FWHM. Further out, the learned shape holds what the response has as its tail.


class Known(NamedTuple):
    material: str | None = None
    crystal: dict[int, tuple[float, float]] = {}  # noqa: RUF012
    """The mean and spread of parameters."""
    peak: Floats = USUAL_PEAK
    learned: bool = False


def given(crystal: Crystal | None) -> Known:
    if not crystal or crystal.material not in FLUORESCENCE:
        return Known()
    chord = crystal.size_mm and {CHORD: (math.log(mean_chord_cm(crystal.size_mm)), _CHORD_SPREAD)}
    return Known(crystal.material, chord or {})


def learned(crystal: Crystal | None, profile: Profile | None, channels: int) -> Known:
    """With the profile's peak and response, where they are of these channels and this crystal."""
    known = given(crystal)
    if not (profile and (state := profile.response) and _applies(state, known.material, channels)):
        return known
    peak = USUAL_PEAK
    if profile.measurements and profile.channels == channels:
        shape = np.maximum(profile.shape(channels / 4, Z), 0)
        peak = table_of(np.where(np.abs(Z) < _PEAK_REACH, shape, 0))
    return Known(known.material, dict(enumerate(zip(state.mean, state.spread, strict=True))), peak, True)


def has_paid(found: Fit, plain: Known) -> bool:
    """Whether a fit with what was learned is about as good as one without."""
    setting = found.setting
    usual = dict(enumerate(zip(*(values[OF_CRYSTAL] for values in CALIBRATED), strict=True)))
    without = setting._replace(prior=setting.prior.but(usual | plain.crystal), peak=plain.peak)
    return found.log_evidence > fit(without, found.start).log_evidence - _OUTDONE


def taught(found: Fit, material: str | None, before: ResponseState | None) -> ResponseState:
    """`before` is what the fit started from, if it was learned."""
    return ResponseState(
        found.setting.binned.channels,
        material,
        found.detector[OF_CRYSTAL].round(4).tolist(),
        _spreads(found).round(4).tolist(),
        before.measurements + 1 if before else 1,
    )


def under_own_scale(found: Fit) -> dict[int, tuple[float, float]]:
    """The crystal's size and its peaks' widths, for another source. What surrounds that is its own affair."""
    spreads = _spreads(found)
    return {at: (found.detector[at], spreads[at]) for at in (CHORD, WIDTH, WIDTH_POWER, WIDTH_BEND)}


def _spreads(found: Fit) -> Floats:
    least = _LEAST_SPREAD * CALIBRATED.spread[OF_CRYSTAL]
    least[WIDTH] = _LEAST_WIDTH_SPREAD
    return np.asarray(np.maximum(np.sqrt(np.diag(found.covariance)[OF_CRYSTAL]), least))


def mean_chord_cm(size_mm: Sequence[float]) -> float:
    """Four times the volume over the surface, for any convex body (Cauchy)."""
    if len(size_mm) == 2:
        diameter, length = size_mm
        return 0.4 / (4 / diameter + 2 / length)
    return 0.2 / sum(1 / edge for edge in size_mm)


def resolution_of(peaks: Sequence[Peak], calibration: Sequence[float]) -> float | None:
    """The relative FWHM at the reference energy, by the strongest peaks."""
    strongest = sorted((peak for peak in peaks if peak.area > 0), key=lambda peak: -peak.significance)
    channel, fwhm = np.array([(p.channel, p.fwhm) for p in strongest[:_WIDTH_PEAKS]]).reshape(-1, 2).T
    slope = [power * term for power, term in enumerate(calibration)][1:] or [0.0]
    energy, width = np.array([polyval(channel, calibration), fwhm * polyval(channel, slope)])
    sound = (energy > width) & (width > 0)
    if not sound.any():
        return None
    return median(width[sound] * (REFERENCE_KEV / energy[sound]) ** WIDTH_GROWTH) / REFERENCE_KEV


def _applies(state: ResponseState, material: str | None, channels: int) -> bool:
    return (state.channels, state.material, len(state.mean)) == (channels, material, OF_CRYSTAL.stop)
