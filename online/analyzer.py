"""Join the stages: analyse readouts with a profile, and learn the profile from measurements."""

import contextlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from online import learning
from online.broadening import fit_from_nothing
from online.instrument import InstrumentFunction
from online.kernels import layout
from online.kernels.identity import assign_ids
from online.kernels.jit import cache_folder
from online.kernels.layout import Floats
from online.profile import Profile, checked_calibration
from online.response import Response
from online.results import Analysis, Lesson, Peak
from online.ripple import has_pattern
from online.running import LONGEST_ROSTER, Trail, with_known_peaks
from online.settings import Settings
from online.stages import NO_COMPONENTS, Fitted, clean, fit, without_peaks

_FLAG_BITS = {
    "multiplet": layout.MULTIPLET,
    "wide": layout.WIDE,
    "at_bound": layout.AT_BOUND,
    "poor_fit": layout.POOR_FIT,
}
_FLAGS = [tuple(name for name, bit in _FLAG_BITS.items() if state & bit) for state in range(16)]
CHANGED_RESOLUTION = 0.03


class Analyzer:
    """Finds and fits peaks, and gets better at it with every measurement that it learns from.

    It needs no settings and no profile: then widths and shape come from each spectrum itself.
    """

    def __init__(self, settings: Settings | None = None, profile: Profile | None = None) -> None:
        self.settings = settings or Settings()
        self.profile = profile or Profile()
        self._prepared: tuple[Profile, Settings, Response] | None = None

    def learn(self, counts: ArrayLike) -> Lesson:
        """Correct the profile with a finished measurement. Call it once for each, never for its readouts."""
        self.profile, lesson = learning.learn(self.profile, clean(counts)[0], self.settings)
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
        profile, (cleaned, outliers) = self.profile, clean(counts)
        total, last = float(cleaned.sum()), previous and previous._trail
        continued = last is not None and last.leads_to(profile, cleaned.size, total)
        fitted: Fitted | None
        if last and continued and last.response and last.is_fresh(total):
            fitted = fit(cleaned, last.response, last.components, total / last.total, last.what_to_add(total))
            reviewed_total, readouts = last.reviewed_total, last.readouts + 1
        else:
            fitted, reviewed_total, readouts = self._from_nothing(profile, cleaned), total, 0
            if last and continued and fitted:
                fitted = with_known_peaks(fitted, last, cleaned, total)

        components, response = (fitted.components, fitted.response) if fitted else (NO_COMPONENTS, None)
        roster = (
            last.roster
            if last and len(last.roster) < LONGEST_ROSTER + 2 * len(components)
            else np.empty((0, 2))
        )
        roster, next_id = assign_ids(components, roster, last.next_id if last else 1)
        trail = Trail(
            profile, cleaned.size, total, response, components, reviewed_total, readouts, roster, next_id
        )
        flags = ["outliers_removed"] if outliers else []
        if response and abs(response.broadening) > CHANGED_RESOLUTION:
            flags.append("resolution_changed")
        applies = learning.applies(profile, cleaned.size, self.settings)
        if profile.measurements and not applies:
            flags.append("profile_not_applicable")
        # With a profile `learn` looks for it, once per measurement.
        if fitted and previous is None and not applies and has_pattern(fitted):
            flags.append("adc_pattern")
        polynomial = profile.calibration if calibration is None else checked_calibration(calibration)
        peaks = _peaks(fitted.reported, polynomial) if fitted else ()
        return Analysis(peaks, tuple(flags), fitted.spectrum if fitted else without_peaks(cleaned), trail)

    def _from_nothing(self, profile: Profile, counts: Floats) -> Fitted | None:
        settings, prepared = self.settings, self._prepared
        if not learning.applies(profile, counts.size, settings):
            own = learning.from_scratch(profile, counts, settings)[0]
            return own and fit(counts, learning.response_of(own, settings))
        if prepared is None or prepared[0] is not profile or prepared[1] is not settings:
            prepared = self._prepared = profile, settings, learning.response_of(profile, settings)
        fitted = fit_from_nothing(counts, prepared[2])
        # A profile from far weaker spectra knows less about the shape than this spectrum does.
        if fitted.components[:, layout.AREA].sum() > 10 * profile._memory.counts.sum():
            better, lesson = learning.learn(profile, counts, settings)
            if lesson.learned:
                return fit_from_nothing(counts, learning.response_of(better, settings))
        return fitted


def _peaks(table: Floats, calibration: tuple[float, ...] | None) -> tuple[Peak, ...]:
    column = table.T
    channel, channel_unc = column[layout.CHANNEL], np.sqrt(column[layout.CHANNEL_VAR])
    fields = [
        column[layout.IDENTITY].astype(np.int64).tolist(),
        channel.tolist(),
        channel_unc.tolist(),
        column[layout.AREA].tolist(),
        np.sqrt(column[layout.AREA_VAR]).tolist(),
        np.exp(column[layout.LOG_FWHM]).tolist(),
        column[layout.SIGNIFICANCE].tolist(),
        column[layout.CHI2].tolist(),
        [_FLAGS[state & 15] for state in column[layout.STATE].astype(np.int64).tolist()],
    ]
    if calibration is not None:
        slope = np.polyval(np.polyder(calibration[::-1]), channel)
        fields += [np.polyval(calibration[::-1], channel).tolist(), np.abs(slope * channel_unc).tolist()]
    return tuple(map(Peak, *fields))


def warm_up() -> None:
    """Compile every kernel of the analysis, or load it from the cache, so that no later call waits."""
    counts = 10 + 1000 * np.exp(-0.5 * ((np.arange(256) - 128) / 3) ** 2)
    Analyzer().analyze(counts)
    InstrumentFunction.exponential(2).compensate(counts)
    InstrumentFunction.sharp_plus_tail(0.2, 2).compensate(counts)
    if (folder := cache_folder()) is not None:
        with contextlib.suppress(OSError):
            (folder / "complete").touch()


def is_compiled() -> bool:
    """Whether an earlier `warm_up` has left the kernels in the cache on disk."""
    folder = cache_folder()
    return folder is not None and (folder / "complete").exists()
