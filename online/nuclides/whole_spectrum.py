"""Name a scintillator's sources, and say what its peaks are, from a fit of the whole spectrum."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from online.detector.profile import Profile
from online.detector.setup import Crystal
from online.fitting.analysis import Analysis
from online.nuclides.attribution import Attribution
from online.nuclides.calibrated_peaks import BLURRED, X_RAY_TOP_KEV
from online.nuclides.confidence import CREDIBLE, confidences, share_of_odds
from online.nuclides.findings import (
    CLEAN_SHARE,
    ESTABLISHED,
    WORTH_CORRECTING,
    Assignment,
    CleanLine,
    Identification,
    Nuclide,
)
from online.nuclides.library import SOFT_KEV, SourceLibrary, library_of
from online.nuclides.marks import SURE_SCALE, is_convincing, is_understood, marks_of, offer_of
from online.nuclides.table import LineTable
from online.numerics.threads import one_blas_thread
from online.peak import Peak
from online.response import knowledge
from online.response.ambient import SOIL
from online.response.crystal import FLUORESCENCE
from online.response.grid import KEV
from online.response.library import UNLISTED
from online.response.live_span import live_span
from online.response.reading import is_poor, read
from online.response.scale import place_uncs, polynomial, sureness
from online.response.search import Search
from online.response.templates import Template

_BROAD_PEAKS = 0.028  # With no calibration: the least FWHM per channel of a scintillator's strong peaks.
_SHARP_PEAK, _BELOW_LAST = 0.004, 0.9  # Only a semiconductor has one, short of the overflow.
_ALPHA_KEV = 3000.0
_HIGHEST_THRESHOLD_KEV = 1000.0  # Peaks above it with nothing below are a pulser's, or of particles.
_FEWEST_COUNTS = 30
# So that it does not flicker, an established name gains these log odds, and stays down to this confidence.
_KEPT_FAVOUR, _KEPT = 4.0, 0.5
_SUGGESTED = 0.2
_PROVING_PEAKS = 3
_ERROR_SIGMAS = 2.0


def is_scintillator(analysis: Analysis, calibration: Sequence[float] | None, crystal: Crystal | None) -> bool:
    """Or CZT: whether the spectrum is to be read as a whole."""
    if crystal and crystal.material not in FLUORESCENCE:
        return False
    strong = strongest(analysis)
    if not calibration:
        return bool(analysis.peaks) and all(peak.fwhm > _BROAD_PEAKS * peak.channel for peak in strong)
    if strong and min(knowledge.resolution_of([peak], calibration) or np.inf for peak in strong) < BLURRED:
        return False
    counts = analysis.compensated
    energy = polyval(np.arange(counts.size), calibration)
    # Gammas above 3 MeV never outweigh those of a tenth of that.
    alphas = (
        counts[energy > _ALPHA_KEV].sum() > counts[(energy > _ALPHA_KEV / 10) & (energy < _ALPHA_KEV)].sum()
    )
    if alphas or energy.max(initial=0) <= X_RAY_TOP_KEV:
        return False
    return bool(energy[min(live_span(counts, strong)[0], counts.size - 1)] < _HIGHEST_THRESHOLD_KEV)


def strongest(analysis: Analysis) -> list[Peak]:
    """The peaks to judge a detector's widths by. Those of its discriminator and overflow are not its own."""
    peaks = sorted((peak for peak in analysis.peaks if peak.area > 0), key=lambda peak: -peak.significance)
    if len(peaks) > 1 and peaks[0].fwhm < _SHARP_PEAK * peaks[0].channel < _SHARP_PEAK * _BELOW_LAST * max(
        p.channel for p in peaks
    ):
        return peaks[:1]
    first, end = live_span(analysis.compensated, peaks)
    return [peak for peak in peaks if first <= peak.channel < end][:3]


@one_blas_thread
def whole_spectrum(
    analysis: Analysis,
    calibration: Sequence[float] | None,
    table: LineTable,
    crystal: Crystal | None = None,
    profile: Profile | None = None,
    earlier: Identification | None = None,
) -> Identification:
    """`earlier` is of an earlier readout of the same measurement."""
    library = library_of(table, knowledge.given(crystal).material)
    kept = {one.name for one in earlier.nuclides if one.established} if earlier else set()
    costs = {one: one.cost - _KEPT_FAVOUR for one in library.sources if one.name in kept - set(SOIL)}
    followed = earlier.search if earlier else None
    search, _ = _read(analysis, calibration, library, crystal, profile, costs, followed)
    if not search:
        return Identification()
    attribution = Attribution(search.best.fit, library, analysis.peaks)
    sure = confidences(attribution, search, library)
    # Once the calibration is given up, only a convincing reading may name anything.
    any_gain = search.best.fit.setting.gain_odds is not None
    astray = any_gain and not is_convincing(search, attribution)
    poor = astray or is_poor(search.best.fit)
    sure = [min(level, CREDIBLE) for level in sure] if astray else sure
    credible = [
        level > CREDIBLE or one.template is library.ambient
        for level, one in zip(sure, attribution.contributions, strict=True)
    ]
    marks = marks_of(attribution, credible)
    # Under a gain of its own choosing, a fit can take any peak for some source's backscatter.
    unproven = any_gain and not is_understood(search, attribution, marks)
    spurious = attribution.outside() if unproven else attribution.spurious(credible)
    offer = offer_of(search, attribution, marks, sure)
    if not calibration:
        return Identification(spurious=spurious, offer=offer, search=search)
    nuclides, assignments = _named(attribution, sure, kept, poor)
    nuclides += _rivals(search, library, {one.name for one in nuclides})
    error = 0.0 if poor else _calibration_error(attribution, credible, calibration)
    return Identification(
        tuple(sorted(nuclides, key=lambda one: -one.confidence)),
        {peak: one for peak, one in assignments.items() if peak not in spurious},
        error,
        polynomial(search.best.fit, marks.marks) if error > WORTH_CORRECTING else None,
        spurious,
        offer,
        poor,
        search,
    )


@one_blas_thread
def with_response(
    analysis: Analysis,
    calibration: Sequence[float] | None,
    table: LineTable,
    crystal: Crystal | None,
    profile: Profile,
) -> Profile:
    """With what a finished measurement shows of the response, if it is understood."""
    material = knowledge.given(crystal).material
    library = library_of(table, material)
    search, learned = _read(analysis, calibration, library, crystal, profile)
    if not (
        search
        and sureness(search) > SURE_SCALE
        and is_convincing(search, Attribution(search.best.fit, library, analysis.peaks))
    ):
        return profile
    return profile.with_response(
        knowledge.taught(search.best.fit, material, profile.response if learned else None)
    )


def _read(
    analysis: Analysis,
    calibration: Sequence[float] | None,
    library: SourceLibrary,
    crystal: Crystal | None,
    profile: Profile | None,
    costs: Mapping[Template, float] | None = None,
    earlier: Search | None = None,
) -> tuple[Search | None, bool]:
    """And whether that was with what the profile has learned."""
    counts = analysis.compensated
    if counts.sum() < _FEWEST_COUNTS:
        return None, False
    known, plain = knowledge.learned(crystal, profile, counts.size), knowledge.given(crystal)
    search = read(counts, analysis.peaks, calibration, library, known, costs, earlier)
    afresh = search and search.searched_counts == search.best.fit.setting.binned.total
    if search and afresh and known.learned and not knowledge.has_paid(search.best.fit, plain):
        return read(counts, analysis.peaks, calibration, library, plain, costs), False
    return search, known.learned


def _named(
    attribution: Attribution, sure: Sequence[float], kept: set[str], poor: bool
) -> tuple[list[Nuclide], dict[int, Assignment]]:
    nuclides: list[Nuclide] = []
    assignments: dict[int, Assignment] = {}
    for at, (one, level) in enumerate(zip(attribution.contributions, sure, strict=True)):
        labels = {peak: attribution.assignment(peak, one) for peak in attribution.owned_by(at)}
        found = {attribution.peaks[peak].id: label for peak, label in labels.items() if label}
        ambient = one.template is attribution.fit.templates[0]
        assignments |= found if ambient or level >= _SUGGESTED else {}
        if not one.source or level < _SUGGESTED or (level < ESTABLISHED and ambient and not found):
            continue
        direct = [peak for peak, label in labels.items() if label and label.origin == one.source.kind]
        alone = attribution.expected[at] > CLEAN_SHARE * attribution.expected.sum(axis=0)
        blends = {peak: attribution.blend(peak, one.source) for peak in direct}
        clean = [
            CleanLine(attribution.peaks[peak].id, blend.energy_kev, blend.yields)
            for peak, blend in blends.items()
            if alone[peak] and one.source.kind == "gamma"
        ]
        # Where the fit is poor its odds mean little, and only a pattern of peaks establishes a name.
        level = min(level, CREDIBLE) if poor and len(direct) < _PROVING_PEAKS else level
        established = level >= (_KEPT if one.name in kept else ESTABLISHED)
        emitters = tuple(sorted({blend.main.emitter for blend in blends.values()}))
        nuclides.append(
            Nuclide(
                one.name,
                one.source.kind,
                round(level, 3),
                emitters,
                tuple(found),
                (),
                tuple(clean),
                established,
                one.source,
            )
        )
    return nuclides, assignments


def _rivals(search: Search, library: SourceLibrary, named: set[str]) -> Iterator[Nuclide]:
    """Sources of readings that come near the best."""
    emitters = set().union(*(source.emitters for source in library.sources.values() if source.name in named))
    others = {
        one
        for reading, share in zip(search.readings, search.shares(), strict=True)
        if share > _SUGGESTED / 4
        for one in reading.sources
    }
    for template, source in library.sources.items():
        new = template in others and source.kind == "gamma" and not source.emitters & emitters
        if new and (level := share_of_odds(source, search, library)) >= _SUGGESTED:
            yield Nuclide(
                source.name, source.kind, round(min(level, CREDIBLE), 3), (), (), (), (), False, source
            )


def _calibration_error(
    attribution: Attribution, credible: Sequence[bool], calibration: Sequence[float]
) -> float:
    """In FWHM, at the peaks that are explained, and beyond what the fit's own doubt allows."""
    bumps, found = attribution.bumps, attribution.fit
    given = polyval(np.array([peak.channel for peak in attribution.peaks]), calibration)
    doubt = _ERROR_SIGMAS * np.interp(bumps.energy_kev, KEV, place_uncs(found)) * bumps.energy_kev
    off = np.abs(bumps.energy_kev - given)
    # An unlisted line fits under any scale.
    known = [
        sure and one.name != UNLISTED for one, sure in zip(attribution.contributions, credible, strict=True)
    ]
    explained = np.array(known, dtype=float) @ attribution.expected > attribution.area / 2
    return float(
        np.max(
            off
            / np.maximum(bumps.fwhm_kev, 1e-9)
            * (explained & (off > doubt) & (bumps.energy_kev > SOFT_KEV)),
            initial=0,
        )
    )
