"""What a finished measurement does to a model: it founds it, waits in a pool, corrects it or is refused."""

from dataclasses import dataclass, replace

import numpy as np

from online.detector.model import DetectorModel, Pool
from online.fitting.conditioning import conditioned
from online.fitting.goodness import FAR_RATIO, beats, better, is_as_good, is_doubtful
from online.fitting.preparation import applies
from online.fitting.settings import Settings
from online.fitting.single_pass import FEWEST_CHANNELS, Fitted
from online.kernels.layout import (
    AREA,
    LAW,
    SIGNIFICANCE,
    Floats,
)
from online.learning.adc import learned_widths, periodic_widths, ripple_of
from online.learning.correction import REJUDGE, YOUNG, corrected
from online.learning.corrector import MEMORY, change
from online.learning.first_model import fit_with, from_scratch
from online.learning.pooling import is_repeat, joined
from online.learning.probation import tried
from online.learning.shape_residuals import ShapeResiduals
from online.learning.singlets import Survey

FOUNDING = 30  # Repeats of one sample from which a model is made anew. As long as the corrector's memory.
TEACHING_SIGNIFICANCE = 15.0  # Of all singlets together. Less gives widths to no better than a tenth.
STRONGER = 2.0  # Times the counts of the usual measurement.
PATIENCE = 5  # Departures in a row that mean the detector has changed for good.
AUTO_TRIES = 10  # Measurements in which to look for an instrument function.
# Widths surely off the law by this factor, in log, are another resolution. A young law is itself unsure.
CHANGED_RESOLUTION, YOUNG_RESOLUTION = 0.03, 0.08
# A shape has changed if the rms change, per height, is beyond this and beyond so many of its usual errors.
LEAST_CHANGE, CHANGE_ERRORS = 0.004, 3.0
# A young model whose singlets come to disagree this much, and twice as much as before, is two shapes in one.
MIXED_MISFIT, MISFIT_GROWTH = 0.008, 2.0


@dataclass(frozen=True)
class Lesson:
    """What became of a measurement that was offered for learning."""

    learned: bool
    singlets: int
    """How many peaks were trusted."""
    flags: tuple[str, ...] = ()
    """Any of "resolution_changed" and "shape_changed" if it departs from the history, "restarted" if that
    was dropped, "rolled_back" if the last lessons proved harmful and were undone, "pooled" if it is too weak
    to teach alone, and "adc_pattern" if its channels are uneven."""


def learn(model: DetectorModel, raw: Floats, settings: Settings) -> tuple[DetectorModel, Lesson]:
    if raw.size < FEWEST_CHANNELS or not raw.any():
        return model, Lesson(False, 0)
    if not applies(model, raw.size, settings):
        taught, lesson = _found(model, raw, settings)
    elif model.pool and model.pool.founding and model.measurements < FOUNDING and is_repeat(model.pool, raw):
        taught, lesson = _found_again(model, joined(model.pool, raw), settings)
    else:
        taught, lesson = _go_on(model, raw, settings)
    pattern = ("adc_pattern",) if taught.channel_widths and taught.channels == raw.size else ()
    return taught, replace(lesson, flags=lesson.flags + pattern)


def was_founded_on(model: DetectorModel, raw: Floats) -> bool:
    """Whether the model was made of this very sample, and of at least as many counts."""
    pool = model.pool
    return bool(pool and pool.founding and raw.sum() <= pool.counts.sum() and is_repeat(pool, raw))


def improved_by(model: DetectorModel, raw: Floats, settings: Settings) -> DetectorModel | None:
    """The model corrected with a spectrum, for that spectrum's own analysis. None if it teaches nothing."""
    counts = conditioned(raw, model).values
    survey, flags = _against_history(model, Survey.of(counts, model, settings))
    return None if flags or not len(survey.singlets) else corrected(model, model, survey, counts, settings)[0]


def _found(model: DetectorModel, raw: Floats, settings: Settings) -> tuple[DetectorModel, Lesson]:
    """There is no model for such spectra yet."""
    pool = _waiting(model, raw)
    fresh, singlets = from_scratch(pool.counts if pool.measurements > 1 else raw, settings)
    if fresh is None or not singlets:
        return replace(model, pool=pool), Lesson(False, 0, ("pooled",))
    return _founded(fresh, pool), Lesson(True, singlets, ("restarted",) if model.measurements else ())


def _found_again(model: DetectorModel, pool: Pool, settings: Settings) -> tuple[DetectorModel, Lesson]:
    """Nothing of a weak start lasts, unless it explains the whole pool better than a new one does."""
    fresh, singlets = from_scratch(pool.counts, settings, engaged=model.instrument is not None)
    if fresh is not None:
        old, new = (fit_with(one, pool.counts, settings) for one in (model, fresh))
        # One region, such as the noise at the discriminator, may make a weak start look far better.
        if is_as_good(old, new) and (not singlets or (beats(old, new, FAR_RATIO) and better(new, old) > 0)):
            return replace(model, pool=pool), Lesson(False, 0, ("pooled",))
    if fresh is None or not singlets:  # What the first counts seemed to teach, more of them do not bear out.
        return DetectorModel(pool=pool._replace(founding=False)), Lesson(False, 0, ("restarted", "pooled"))
    return _founded(fresh, pool), Lesson(True, singlets)


def _founded(fresh: DetectorModel, pool: Pool) -> DetectorModel:
    return replace(fresh, measurements=pool.measurements, pool=pool._replace(founding=True))


def _waiting(model: DetectorModel, raw: Floats) -> Pool:
    """With the measurements that have taught nothing yet."""
    return joined(None if model.pool and model.pool.founding else model.pool, raw)


def _go_on(model: DetectorModel, raw: Floats, settings: Settings) -> tuple[DetectorModel, Lesson]:
    pool = _waiting(model, raw)
    raw = pool.counts if pool.measurements > 1 else raw
    counts = conditioned(raw, model).values
    survey, fitted = Survey.of(counts, model, settings), fit_with(model, raw, settings)
    if (restart := _better_start(model, fitted, pool, settings)) is not None:
        return restart
    if np.sum(survey.peaks[:, SIGNIFICANCE] ** 2) < TEACHING_SIGNIFICANCE**2:
        return replace(model, pool=pool), Lesson(False, 0, ("pooled",))
    model, rolled_back = tried(replace(model, pool=None), fitted, raw, settings)
    notes = ("rolled_back",) if rolled_back else ()
    survey, flags = _against_history(model, Survey.of(counts, model, settings) if rolled_back else survey)
    if not flags:
        known = _with_adc(model, raw, fitted, survey)
        taught, singlets = corrected(known, known, survey, counts, settings)
        if model.measurements >= YOUNG or taught.shape.misfit <= max(
            MISFIT_GROWTH * model.shape.misfit, MIXED_MISFIT
        ):
            measurements = model.measurements + pool.measurements * (singlets > 0)
            return replace(taught, measurements=measurements), Lesson(singlets > 0, singlets, notes)
        # While the history is short, a measurement that will not blend with it may be the better teacher.
        return _restarted(taught, pool, settings, ("shape_changed",)) or (taught, Lesson(True, singlets))
    lasting = model.departures + 1 >= min(PATIENCE, model.measurements)
    refused = replace(model, departures=model.departures + 1), Lesson(False, 0, flags + notes)
    return (lasting and _restarted(model, pool, settings, flags)) or refused


def _better_start(
    model: DetectorModel, fitted: Fitted, pool: Pool, settings: Settings
) -> tuple[DetectorModel, Lesson] | None:
    """A young model gives way at once to one that is far better, or that has found an instrument function."""
    looking = settings.instrument == "auto" and model.instrument is None
    if model.measurements >= AUTO_TRIES or not (looking or is_doubtful(fitted)):
        return None
    fresh, singlets = from_scratch(pool.counts, settings)
    if fresh is None or not singlets:
        return None
    own = fit_with(fresh, pool.counts, settings)
    if looking and fresh.instrument and is_as_good(own, fitted):
        return _founded(fresh, pool), Lesson(True, singlets)
    if model.measurements < YOUNG and beats(own, fitted, FAR_RATIO):
        return _founded(fresh, pool), Lesson(True, singlets, ("shape_changed", "restarted"))
    return None


def _restarted(
    model: DetectorModel, pool: Pool, settings: Settings, flags: tuple[str, ...]
) -> tuple[DetectorModel, Lesson] | None:
    """With a model from these counts alone, if that explains them better than the given one does."""
    fresh, singlets = from_scratch(pool.counts, settings)
    if (
        fresh is None
        or not singlets
        or better(*(fit_with(one, pool.counts, settings) for one in (model, fresh))) <= 0
    ):
        return None
    return _founded(fresh, pool), Lesson(True, singlets, (*flags, "restarted"))


def _with_adc(model: DetectorModel, raw: Floats, fitted: Fitted, survey: Survey) -> DetectorModel:
    known, uneven = model.channel_widths, ripple_of(raw)
    # An ADC in which as many counts have shown no pattern is searched again only now and then.
    stronger = (
        survey.peaks[:, AREA].sum() * min(model.measurements, MEMORY)
        > STRONGER * model.posterior.counts.sum()
    )
    due = known or uneven or stronger or model.measurements % REJUDGE == 0 or is_doubtful(fitted)
    periodic = replace(model, channel_widths=periodic_widths(raw) if due else None)
    ripple = ripple_of(conditioned(raw, periodic).values, fitted.kernel_input.scale[LAW])
    if ripple is not None:
        model = replace(model, ripple=model.ripple + (ripple - model.ripple) / YOUNG)
    if not (known or periodic.channel_widths or uneven):
        return model
    return replace(model, channel_widths=learned_widths(raw, fitted, known, known))


def _against_history(model: DetectorModel, survey: Survey) -> tuple[Survey, tuple[str, ...]]:
    """The singlets to learn from, and the ways in which they depart from the model."""
    assert model.law is not None
    young = model.measurements < YOUNG
    on_law, factor = survey.on_law(model.law)
    survey = survey.agreeing() if young else on_law
    flags = ["resolution_changed"] if factor > (YOUNG_RESOLUTION if young else CHANGED_RESOLUTION) else []
    if len(survey.singlets):
        residuals = ShapeResiduals.gather(
            survey.fitted, survey.singlets, model.shape, model.posterior.firmness
        )
        survey = replace(survey, residuals=residuals)
        usual = model.shape.rms_error(residuals.anchor, residuals.area)
        if change(model.shape, residuals) > max(LEAST_CHANGE, CHANGE_ERRORS * usual, model.shape.misfit):
            flags.append("shape_changed")
    return survey, tuple(flags)
