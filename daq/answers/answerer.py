"""Turn one analysis into the fields of a payload. It has no state but caches, so threads may share it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike

from daq.answers.annex import QUESTIONS, drift_from_plain, drift_to_plain
from daq.answers.questions import Questions
from daq.answers.review import Review, reviewed
from online import Analysis, Peak, Profile
from online.assay import Assay, Measured, Reading
from online.calibration import Drift
from online.nuclides import Identification
from online.profile import checked_calibration

Polynomial = tuple[float, ...]

_PEAK_FIELDS = tuple(item.name for item in fields(Peak))
_NO_ASSIGNMENT = (None,) * 4
_CALIBRATION_OFF = 0.4  # In FWHM.


class Sample(NamedTuple):
    counts: ArrayLike
    live_s: float | None
    calibration: Polynomial | None
    """The device's or the file's own."""


@dataclass(frozen=True)
class Answer:
    analysis: Analysis
    """With the energies corrected for drift."""
    fields: dict[str, Any]
    readings: Sequence[Reading]
    review: Review
    drift: Drift | None

    def remembered(self, profile: Profile) -> Profile:
        """The profile that the next measurement starts from."""
        plain = self.drift and drift_to_plain(self.drift)
        if plain is None or plain == profile.annex.get("drift_state"):
            return profile
        return replace(profile, annex={**profile.annex, "drift_state": plain})


class Answerer:
    """What is given here comes before the profile, and that before the device or file."""

    def __init__(self, given: Mapping[str, Any], calibration: Sequence[float] | None = None) -> None:
        self._given = {key: value for key, value in given.items() if value is not None}
        self._calibration = None if calibration is None else rising(calibration)
        self._questions: tuple[list[Any], Questions] | None = None
        self._drift: tuple[object, Drift | None] = None, None

    def questions(self, profile: Profile) -> Questions:
        """Raises ValueError if what is given, or what the profile keeps, makes no sense."""
        plain, known = [self._given.get(key, profile.annex.get(key)) for key in QUESTIONS], self._questions
        if known is None or known[0] != plain:
            try:
                self._questions = known = plain, Questions(dict(zip(QUESTIONS, plain, strict=True)))
            except (TypeError, LookupError, AttributeError) as error:
                raise ValueError(
                    f"the profile's annex is damaged ({error}); make the profile again"
                ) from None
        return known[1]

    def kept(self, profile: Profile) -> Profile:
        """The profile with what was given written into it. An empty value removes one."""
        annex = {
            key: value for key, value in {**profile.annex, **self._given}.items() if value and value != "off"
        }
        if self._calibration:
            annex.pop("calibrated", None)
        return replace(profile, calibration=self._calibration or profile.calibration, annex=annex)

    def calibration(self, sample: Sample, profile: Profile) -> Polynomial | None:
        """The one to analyse with: corrected for the drift as it last was."""
        drift = self._last_drift(sample, profile)
        return drift.corrected if drift else self._base(sample, profile)

    def answer(
        self,
        sample: Sample,
        analysis: Analysis,
        profile: Profile,
        running: bool = False,
        previous: "Answer | None" = None,
    ) -> Answer:
        """Drift is measured only on a finished measurement. `previous` is an earlier readout's answer."""
        questions, flags = self.questions(profile), list(analysis.flags)
        measured, drift = (
            Measured.of(sample.counts, sample.live_s, analysis),
            self._last_drift(sample, profile),
        )
        if drift and not running:
            lines = questions.drift_lines_kev
            peaks = analysis.peaks
            drift = drift.by_lines(peaks, lines) if lines else drift.by_spectrum(measured.counts, peaks)
            if drift.gain_unc is None:
                flags.append("drift_not_followed")
        calibration = drift.corrected if drift else self._base(sample, profile)
        if not (self._calibration or _applies(profile, measured.counts.size)):
            flags.append("calibration_not_applicable")
        slopes = _slopes(analysis.peaks, calibration)
        if (drift and not running) or (profile.calibration and not calibration):
            analysis = replace(analysis, peaks=_with_energies(analysis.peaks, calibration, slopes))
        review = reviewed(measured, analysis, calibration, questions, previous.review if previous else None)
        found = review.identification
        if found.calibration_error > _CALIBRATION_OFF:
            flags.append("calibration_off")
        blank = self._blank(sample, profile, calibration, flags)
        assay = Assay(measured, profile, calibration, found, blank, questions.efficiency)
        readings = [assay.read(region) for region in questions.regions]
        answers = {
            "calibration_kev": calibration,
            "drift": drift and _drift_fields(drift),
            "peaks": _peak_fields(analysis.peaks, slopes, found, sample.live_s),
            "nuclides": _nuclide_fields(assay),
            "regions": [reading.fields for reading in readings],
            "flags": tuple(flags),
        }
        return Answer(analysis, answers, readings, review, drift)

    def _base(self, sample: Sample, profile: Profile) -> Polynomial | None:
        kept = profile.calibration if _applies(profile, np.size(sample.counts)) else None
        return self._calibration or kept or sample.calibration

    def _last_drift(self, sample: Sample, profile: Profile) -> Drift | None:
        if not self.questions(profile).follows_drift:
            return None
        plain, (source, drift) = profile.annex.get("drift_state"), self._drift
        if plain is not source:
            try:
                drift = drift_from_plain(plain) if plain else None
            except (ValueError, TypeError, LookupError):
                drift = None  # It can be found again, which beats failing on every spectrum.
            self._drift = plain, drift
        base, channels = self._base(sample, profile), int(np.size(sample.counts))
        # A new calibration holds for the detector as it is now, so the drift starts again.
        return (
            drift
            if drift and (drift.calibration, drift.channels) == (base, channels)
            else Drift(base, channels)
        )

    def _blank(
        self, sample: Sample, profile: Profile, calibration: Polynomial | None, flags: list[str]
    ) -> Measured | None:
        questions = self.questions(profile)
        if not (blank := questions.blank):
            return None
        if blank.counts.size != np.size(sample.counts) or not sample.live_s:
            flags.append("background_not_applicable")
            return None
        base = self._base(sample, profile)
        # What replaces the sample's calibration replaces the background's, unless that allows for drift.
        exported = questions.follows_drift and blank.calibration != sample.calibration
        own = blank.calibration if blank.calibration and (base == sample.calibration or exported) else base
        return blank.under(own, calibration) if own and calibration and own != calibration else blank.measured


def rising(coefficients: Sequence[float]) -> Polynomial:
    try:
        terms = checked_calibration(coefficients)
    except ValueError:
        terms = (0.0, 0.0)
    if terms[1] <= 0 or len(terms) > 6:
        raise ValueError("a calibration is 2 to 6 numbers in keV, constant first, with a slope above zero")
    return terms


def _applies(profile: Profile, channels: int) -> bool:
    made = profile.annex.get("calibrated")
    return not (profile.calibration and isinstance(made, Mapping) and made.get("channels") != channels)


def _slopes(peaks: Sequence[Peak], calibration: Polynomial | None) -> Sequence[float | None]:
    if not calibration:
        return [None] * len(peaks)
    slopes: list[float] = np.abs(polyval(np.array([p.channel for p in peaks]), polyder(calibration))).tolist()
    return slopes


def _with_energies(
    peaks: Sequence[Peak], calibration: Polynomial | None, slopes: Sequence[float | None]
) -> tuple[Peak, ...]:
    if not calibration:
        return tuple(replace(peak, energy_kev=None, energy_unc_kev=None) for peak in peaks)
    energies = polyval(np.array([peak.channel for peak in peaks]), calibration).tolist()
    return tuple(
        replace(peak, energy_kev=energy, energy_unc_kev=slope and slope * peak.channel_unc)
        for peak, energy, slope in zip(peaks, energies, slopes, strict=True)
    )


def _peak_fields(
    peaks: Sequence[Peak], slopes: Sequence[float | None], found: Identification, live_s: float | None
) -> list[dict[str, Any]]:
    rows = []
    for peak, slope in zip(peaks, slopes, strict=True):
        row = {name: getattr(peak, name) for name in _PEAK_FIELDS}
        row["fwhm_kev"] = slope and slope * peak.fwhm
        row["rate_cps"] = peak.area / live_s if live_s else None
        row["rate_unc_cps"] = peak.area_unc / live_s if live_s else None
        assigned = found.assignments.get(peak.id, _NO_ASSIGNMENT)
        row["assignment"], row["origin"], row["nuclide"], row["line_kev"] = assigned
        rows.append(row)
    return rows


def _nuclide_fields(assay: Assay) -> list[dict[str, Any]]:
    present = {peak.id for peak in assay.sample.peaks}
    return [
        {
            "name": nuclide.name,
            "kind": nuclide.kind,
            "confidence": nuclide.confidence,
            "emitters": nuclide.emitters,
            "peaks": peaks,
            "missing_kev": nuclide.missing_kev,
            **dict(zip(("activity_bq", "activity_unc_bq"), assay.activity(nuclide), strict=True)),
        }
        for nuclide in assay.identification.nuclides
        if (peaks := [peak for peak in nuclide.peaks if peak in present])
    ]


def _drift_fields(drift: Drift) -> dict[str, Any]:
    return {
        "gain": float(drift.warp.stretch),
        "gain_unc": drift.gain_unc,
        "shift_channels": float(drift.warp.shift),
        "followed": drift.gain_unc is not None,
    }
