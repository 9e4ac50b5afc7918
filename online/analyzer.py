"""Join the stages: analyse readouts with a profile, and learn the profile from measurements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from online.detector.energy_scale import checked_calibration
from online.detector.model import DetectorModel
from online.detector.profile import Profile
from online.fitting.analysis import Analysis
from online.fitting.broadening import fit_from_nothing
from online.fitting.conditioning import Counts, checked, conditioned
from online.fitting.goodness import is_doubtful, replaces
from online.fitting.kernel_input import KernelInput
from online.fitting.preparation import applies, kernel_input_of
from online.fitting.running import CALIBRATION_GROWTH, RunningFit, followed, refitted, with_known_peaks
from online.fitting.settings import Settings
from online.fitting.single_pass import NO_COMPONENTS, Fitted, fit, without_peaks
from online.kernels import layout
from online.kernels.layout import Floats
from online.kernels.summary import census, tabulate
from online.learning import lessons
from online.learning.first_model import from_scratch
from online.learning.lessons import CHANGED_RESOLUTION, Lesson
from online.numerics.threads import one_blas_thread
from online.peak import Peak

_FLAG_BITS = {
    "multiplet": layout.MULTIPLET,
    "wide": layout.WIDE,
    "at_bound": layout.AT_BOUND,
    "poor_fit": layout.POOR_FIT,
}
_FLAGS = [tuple(name for name, bit in _FLAG_BITS.items() if state & bit) for state in range(16)]
STRONGER = 10.0  # With this many times the profile's counts, a spectrum knows more of the shape than it.


class _Step(NamedTuple):
    running: RunningFit
    counts: Counts
    components: Floats
    growth: float = 1.0
    """Of the counts, in the `readouts` since the last fit."""
    readouts: int = 0


class Analyzer:
    """Finds and fits peaks, and gets better at it with every measurement that it learns from.

    It needs no settings and no profile: then widths and shape come from each spectrum itself.
    """

    def __init__(self, settings: Settings | None = None, profile: Profile | None = None) -> None:
        self.settings = settings or Settings()
        self.profile = profile or Profile()
        self._prepared: tuple[DetectorModel, Settings, KernelInput] | None = None

    @one_blas_thread
    def learn(self, counts: ArrayLike) -> Lesson:
        """Correct the profile with a finished measurement. Call it once for each, never for its readouts."""
        profile = self.profile
        model, lesson = lessons.learn(profile.model, checked(counts)[0], self.settings)
        self.profile = profile if model is profile.model else profile.with_model(model)
        return lesson

    def analyze(
        self,
        counts: ArrayLike,
        previous: Analysis | None = None,
        *,
        calibration: Sequence[float] | None = None,
    ) -> Analysis:
        """Analyse a spectrum. It changes no state, so threads may share an analyzer.

        `previous` is the analysis of an earlier readout: the fit starts from it, and peaks keep their
        ids. `calibration` stands in for the profile's.
        """
        profile, (raw, mended) = self.profile, checked(counts)
        polynomial = profile.calibration if calibration is None else checked_calibration(calibration)
        running, clean, components, growth, readouts = self._advance(profile.model, raw, previous)
        flags = tuple(dict.fromkeys([*mended, *clean.flags, *self._doubts(running, raw.size)]))
        spectrum = running.fitted.spectrum if running.fitted else without_peaks(clean.values)
        return Analysis(
            _peaks(components, polynomial), flags, clean.values, spectrum, running, growth, readouts
        )

    def _doubts(self, running: RunningFit, channels: int) -> list[str]:
        model, basis, fitted, flags = running.model, running.basis, running.fitted, []
        if basis is not model and model.measurements:
            flags.append(
                "profile_set_aside" if applies(model, channels, self.settings) else "profile_not_applicable"
            )
        if fitted and basis is model and abs(fitted.kernel_input.broadening) > CHANGED_RESOLUTION:
            flags.append("resolution_changed")
        if basis is not model and basis.channel_widths:
            flags.append("adc_pattern")
        if running.misfits:
            flags.append("misfit")
        return flags

    def _advance(self, model: DetectorModel, raw: Floats, previous: Analysis | None) -> _Step:
        running = previous._running if previous else None
        clean = conditioned(raw, running.basis) if running and running.is_for(model, raw.size) else None
        if not (previous and running and running.fitted and clean and 0 < running.total <= clean.total):
            basis, clean, fitted = self._from_nothing(model, raw)
            return _fresh(RunningFit.begin(model, basis, fitted, clean.total, running), clean)
        last, basis, growth = running.fitted, running.basis, clean.total / running.total
        if not running.needs_review(clean.total):
            if (components := followed(last, clean.values, growth, previous._readouts)) is not None:
                return _Step(running, clean, components, growth, previous._readouts + 1)
            refit = refitted(last, clean.values, growth, previous._readouts)
            return _fresh(running.after_refit(refit, clean.total), clean)
        # Finding widths and shape in the spectrum itself is slow, so it is repeated less often.
        keep = clean.total < CALIBRATION_GROWTH * running.calibrated_total
        if keep and basis is not model:
            fitted = fit_from_nothing(clean.values, last.kernel_input)
        else:
            basis, clean, fitted = self._from_nothing(model, raw, challenge=not keep)
        fitted = fitted and with_known_peaks(fitted, last, clean.values, growth)
        reviewed = RunningFit.begin(model, basis, fitted, clean.total, running)
        return _fresh(
            replace(reviewed, calibrated_total=running.calibrated_total) if keep else reviewed, clean
        )

    @one_blas_thread
    def _from_nothing(
        self, model: DetectorModel, raw: Floats, challenge: bool = True
    ) -> tuple[DetectorModel, Counts, Fitted | None]:
        """With the profile's model, unless the spectrum's own explains it clearly better."""
        if not applies(model, raw.size, self.settings):
            return _on_its_own(raw, self.settings)
        clean = conditioned(raw, model)
        fitted = self._with_profile(model, raw, clean.values)
        if challenge and is_doubtful(fitted) and not lessons.was_founded_on(model, raw):
            # Behind the same instrument function, so that channels and widths mean the same.
            _, _, own_fit = own = _on_its_own(raw, replace(self.settings, instrument=model.instrument))
            if own_fit and replaces(own_fit, fitted):
                return own
        return model, clean, fitted

    def _with_profile(self, model: DetectorModel, raw: Floats, counts: Floats) -> Fitted:
        settings, prepared = self.settings, self._prepared
        if prepared is None or prepared[0] is not model or prepared[1] is not settings:
            prepared = self._prepared = model, settings, kernel_input_of(model, settings)
        fitted = fit_from_nothing(counts, prepared[2])
        stronger = census(fitted.components)[0] > STRONGER * sum(model.posterior.counts.tolist())
        if stronger and (improved := lessons.improved_by(model, raw, settings)):
            return fit_from_nothing(counts, kernel_input_of(improved, settings))
        return fitted


def _on_its_own(raw: Floats, settings: Settings) -> tuple[DetectorModel, Counts, Fitted | None]:
    own = from_scratch(raw, settings, kept=False)[0] or DetectorModel()
    clean = conditioned(raw, own)
    return own, clean, fit(clean.values, kernel_input_of(own, settings)) if own.law else None


def _fresh(running: RunningFit, counts: Counts) -> _Step:
    return _Step(running, counts, running.fitted.components if running.fitted else NO_COMPONENTS)


def _peaks(components: Floats, calibration: tuple[float, ...] | None) -> tuple[Peak, ...]:
    numbers, labels = np.empty((7, len(components))), np.empty((2, len(components)), np.int64)
    count = tabulate(components, numbers, labels)
    ids, states = labels[:, :count].tolist()
    fields = [ids, *numbers[:, :count].tolist(), map(_FLAGS.__getitem__, states)]
    if calibration is not None:
        channel, channel_unc = numbers[:2, :count]
        slope = np.polyval(np.polyder(calibration[::-1]), channel)
        fields += [np.polyval(calibration[::-1], channel).tolist(), np.abs(slope * channel_unc).tolist()]
    return tuple(map(Peak, *fields))
