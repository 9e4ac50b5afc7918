"""Correct a model's width law and shape with the singlets of one spectrum."""

from dataclasses import replace

import numpy as np

from online.detector.model import DetectorModel
from online.detector.shape_table import CORE, Shape, shares_of
from online.fitting.settings import Settings
from online.kernels.layout import ANCHOR, AREA, CHANNEL, LEAST_MISFIT, LOG_LAW, Floats
from online.learning.corrector import correct
from online.learning.shape_residuals import ShapeResiduals
from online.learning.singlets import Survey
from online.numerics.quick import median

YOUNG = 3  # Measurements, after which a model's history counts for more than a newcomer.
MOST_ROUNDS = 6
MANY = 12  # Singlets. With fewer the rounds close in slowly, if at all, and one does not foretell the next.
# The next round would move a table about a fifth as far as the last. After a move of STILL of the height,
# that is half of what any peak may differ from it; after FARTHEST_MOVE typical errors, less than one.
STILL, FARTHEST_MOVE = 2.5 * LEAST_MISFIT, 3.0
MOTIONLESS = 0.001  # Of the height.
GOOD_GUESS = 0.15  # In log. Under first widths any further off, the singlets were chosen badly.
REJUDGE = 10  # How far the tables depart from their start is costly to judge, so later only this often.


def corrected(
    old: DetectorModel,
    current: DetectorModel,
    survey: Survey,
    counts: Floats,
    settings: Settings,
    straight: bool = False,
    thorough: bool = False,
) -> tuple[DetectorModel, int]:
    """Correct `old`, by a survey made with `current`. Also returns how many singlets were trusted.

    While that changes much, the singlets are fitted again with the result. With `straight`, the continuum
    under them may not bend. With `thorough`, or few singlets, it goes on until the tables are at rest.
    """
    assert old.law is not None
    trusted = 0
    settle = old.measurements < REJUDGE or old.measurements % REJUDGE == 0
    for _ in range(MOST_ROUNDS):
        if not len(survey.peaks):
            break
        shape, posterior, trusted = old.shape, old.posterior, 0
        if survey.alone.any():
            residuals = survey.residuals or ShapeResiduals.gather(
                survey.fitted, survey.singlets, current.shape, old.posterior.firmness, straight
            )
            shape, posterior, trusted = correct(shape, posterior, current.shape, residuals, settle)
        law = old.law.with_widths(survey.peaks[:, CHANNEL], survey.log_fwhm, survey.variance)
        moved, guessed = (shape.tables - current.shape.tables)[:, CORE], current.measurements == 0
        if thorough or len(survey.singlets) <= MANY:
            settled = not guessed and _is_at_rest(moved, shape, survey.singlets)
        else:
            settled = _is_near_rest(moved, shape, survey.singlets) and (
                not guessed or _was_well_guessed(survey)
            )
        current = replace(old, measurements=old.measurements + 1, law=law, shape=shape, posterior=posterior)
        if settled:
            break
        survey = Survey.of(counts, current, settings)
        survey = survey.agreeing() if old.measurements < YOUNG else survey.on_law(law)[0]
    return replace(current, departures=0), max(trusted, int(current is not old))


def _is_at_rest(moved: Floats, after: Shape, singlets: Floats) -> bool:
    """Whether the tables have moved by less than they are known to."""
    return bool(np.abs(moved).max() < max(MOTIONLESS, after.typical_error * bool(len(singlets))))


def _is_near_rest(moved: Floats, after: Shape, singlets: Floats) -> bool:
    """Whether the next round would, where the singlets are."""
    farthest = np.abs(moved).max()
    if farthest < STILL:
        return True
    squares = np.mean((shares_of(singlets[:, ANCHOR]) @ moved) ** 2, axis=1)
    typical = np.sqrt(squares @ singlets[:, AREA] / singlets[:, AREA].sum())
    return bool(typical < after.typical_error and farthest < FARTHEST_MOVE * after.typical_error)


def _was_well_guessed(survey: Survey) -> bool:
    off = np.abs(survey.log_fwhm - survey.peaks[:, LOG_LAW])
    return median(off) < GOOD_GUESS
