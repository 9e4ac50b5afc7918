"""A model of the detector from one spectrum alone."""

from dataclasses import replace

import numpy as np

from online.detector.instrument import InstrumentFunction
from online.detector.model import DetectorModel
from online.detector.posterior import DEPARTURES
from online.detector.width_law import WidthLaw
from online.fitting.conditioning import conditioned
from online.fitting.goodness import CHANCE, CLEAR_RATIO, EQUAL_RATIO, beats, chi2_under_peaks, is_as_good
from online.fitting.preparation import kernel_input_of
from online.fitting.settings import Settings
from online.fitting.single_pass import FEWEST_CHANNELS, Fitted, fit
from online.kernels.layout import CHANNEL, LOG_FWHM, SIGNIFICANCE, Floats
from online.learning.adc import learned_widths, periodic_widths, ripple_of
from online.learning.analytic_start import fitted_to, started_from
from online.learning.correction import corrected
from online.learning.first_widths import first_width_law
from online.learning.satellites import BELOW, satellites
from online.learning.singlets import FEW, LEAST_SIGNIFICANCE, Survey, neutral
from online.shapes import AnalyticShape

SHOULDER = 0.03  # Of the height. A table that leaves its start by less has taken in no line worth finding.
STRONG = 20.0  # Sigmas. The tail of a weaker peak is too faint to pass for peaks.
SHARP_ENOUGH = 15.0  # FWHM in channels. A wider peak cannot tell whether uneven channels shift their edges.


def from_scratch(
    raw: Floats, settings: Settings, engaged: bool = False, kept: bool = True
) -> tuple[DetectorModel | None, int]:
    """The model and its number of singlets; with none, its widths are a guess. None if there is no peak.

    Channels move with the instrument function, so one that is `engaged` is not given up on a near tie.
    A model that is not to be `kept` need only be good enough for this spectrum.
    """
    if raw.size < FEWEST_CHANNELS:
        return None, 0
    instrument = settings.instrument if isinstance(settings.instrument, InstrumentFunction) else None
    empty = DetectorModel(instrument=instrument, channel_widths=periodic_widths(raw))
    model, singlets = _first_model(empty, raw, settings, kept)
    if model is None:
        return None, 0
    if singlets and settings.instrument == "auto":
        model, singlets = _with_instrument(model, raw, settings, CLEAR_RATIO if engaged else EQUAL_RATIO) or (
            model,
            singlets,
        )
    if model.channel_widths or model.ripple:
        widths = learned_widths(raw, fit_with(model, raw, settings), model.channel_widths, None)
        model = replace(model, channel_widths=widths or model.channel_widths)
    return model, singlets


def fit_with(model: DetectorModel, raw: Floats, settings: Settings) -> Fitted:
    """To judge a model by."""
    return fit(conditioned(raw, model).values, kernel_input_of(model, neutral(settings)))


def _first_model(
    empty: DetectorModel, raw: Floats, settings: Settings, thorough: bool
) -> tuple[DetectorModel | None, int]:
    counts = conditioned(raw, empty).values
    guess = first_width_law(counts, empty.instrument, ripple_of(counts) or 0.0)
    if guess is None:
        return None, 0
    empty = replace(empty, ripple=ripple_of(counts, guess.at(np.arange(counts.size, dtype=float))[0]) or 0.0)
    if isinstance(start := settings.shape, AnalyticShape):
        empty = replace(empty, shape=started_from(start, start))
    empty = _with_edges_settled(replace(empty, law=guess), raw, settings)
    counts = conditioned(raw, empty).values
    survey = Survey.of(counts, empty, settings).agreeing()
    if isinstance(start, AnalyticShape) and start.is_open and len(survey.singlets):
        empty = replace(empty, shape=started_from(fitted_to(start, survey.fitted, survey.singlets), start))
        survey = Survey.of(counts, empty, settings).agreeing()
    if not len(survey.peaks):
        return empty, 0
    lawless = replace(empty, law=WidthLaw(counts.size))
    model, singlets = corrected(lawless, empty, survey, counts, settings, thorough=thorough)
    if singlets > FEW or np.abs(model.shape.tables - empty.shape.tables).max() < SHOULDER:
        return model, singlets
    # What so few peaks show as their shape may be weaker lines beside them.
    lines = (
        sum(satellites(survey.fitted, peak) for peak in survey.singlets) if model.instrument is None else 0
    )
    if not np.any(lines):
        # With no shoulder there, weak peaks below them may be a long tail, part of which the continuum took.
        long_tailed = model.posterior.departure == DEPARTURES[-1]
        if not (long_tailed and _has_weak_followers(fitted := fit_with(model, raw, settings))):
            return model, singlets
        tailed, found = corrected(lawless, empty, survey, counts, settings, straight=True)
        other = fit_with(tailed, raw, settings)
        simpler = found and len(other.reported) < len(fitted.reported) and not beats(fitted, other)
        return (tailed, found) if simpler else (model, singlets)
    rest = np.maximum(counts - lines, 0)
    parted, found = corrected(lawless, empty, Survey.of(rest, empty, settings).agreeing(), rest, settings)
    if not found or beats(fit_with(model, raw, settings), fit_with(parted, raw, settings)):
        return model, singlets
    return parted, found


def _has_weak_followers(fitted: Fitted) -> bool:
    peaks = fitted.reported
    weak, strong = peaks[peaks[:, SIGNIFICANCE] < LEAST_SIGNIFICANCE], peaks[peaks[:, SIGNIFICANCE] > STRONG]
    below = (strong[:, CHANNEL] - weak[:, CHANNEL, None]) / np.exp(strong[:, LOG_FWHM])
    return bool(np.any((below > 0) & (below < BELOW)))


def _with_edges_settled(model: DetectorModel, raw: Floats, settings: Settings) -> DetectorModel:
    """Uneven channels shift their edges, unless narrow peaks clearly say that they do not."""
    assert model.law is not None
    if not model.channel_widths or model.law.at(np.array([raw.size / 2]))[0][0] > SHARP_ENOUGH:
        return model
    other = replace(model, channel_widths=replace(model.channel_widths, shifts_edges=False))
    surveys = (Survey.of(conditioned(raw, one).values, one, settings) for one in (model, other))
    shifted, unshifted = (chi2_under_peaks(survey.fitted) for survey in surveys)
    return other if unshifted + CHANCE < shifted else model


def _with_instrument(
    plain: DetectorModel, raw: Floats, settings: Settings, ratio: float
) -> tuple[DetectorModel, int] | None:
    """The model behind an estimated instrument function, if there is a tail and undoing it pays."""
    from online.learning.instrument_estimate import estimate_instrument  # SciPy is slow to import.

    survey = Survey.of(conditioned(raw, plain).values, plain, settings).agreeing()
    if (instrument := estimate_instrument(survey.fitted, survey.singlets)) is None:
        return None
    empty = DetectorModel(instrument=instrument, channel_widths=plain.channel_widths)
    behind, singlets = _first_model(empty, raw, settings, thorough=True)
    if behind is None or not singlets:
        return None
    return (
        (behind, singlets)
        if is_as_good(fit_with(behind, raw, settings), fit_with(plain, raw, settings), ratio)
        else None
    )
