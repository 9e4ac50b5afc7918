"""Where a fit's model leaves the counts. Between the peaks that is the continuum's to mend."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from online.fitting.single_pass import Fitted
from online.kernels.layout import BACKGROUND, COUNTS, LAW, PEAKS
from online.kernels.mending import mend_continuum
from online.kernels.misfit import find_misfits

MISFIT_GAP = 2.0  # FWHM. Stretches nearer than this are reported as one.
ROLL_ON = 0.5  # FWHM above the discriminator, over which it still takes counts away.


class Misfit(NamedTuple):
    """A range of channels where the model leaves the counts by more than noise and more than 5 %."""

    first_channel: int
    last_channel: int
    excess: float
    """(model - counts) / counts, in its worst stretch."""


def misfits(fitted: Fitted) -> tuple[Misfit, ...]:
    rows = fitted.spectrum
    law = fitted.kernel_input.scale[LAW]
    start = min(fitted.start + int(ROLL_ON * law[fitted.start] + 2) * (fitted.start > 0), fitted.end)
    marks = find_misfits(rows, start, fitted.end, fitted.kernel_input.settings.excess_variance)
    if not marks.any():
        return ()
    found: list[Misfit] = []
    changes = np.flatnonzero(np.diff(marks, prepend=0, append=0) != 0).tolist()
    for first, end in pairwise(changes):
        if not marks[first]:
            continue
        sums = rows[:, first:end].sum(axis=1)
        excess = float((max(sums[BACKGROUND] + sums[PEAKS], 0) - sums[COUNTS]) / max(sums[COUNTS], 1))
        if found and first - found[-1].last_channel <= MISFIT_GAP * law[first]:
            first, _, before = found.pop()
            excess = max(excess, before, key=abs)
        found.append(Misfit(first, end - 1, excess))
    return tuple(found)


def mended(fitted: Fitted) -> tuple[Fitted, tuple[Misfit, ...]]:
    """With the continuum led back to the counts where it has left them; and the misfits that remain.

    The fit only shapes the continuum near peaks. Elsewhere it is an envelope, which passes under broad
    bumps and cuts corners.
    """
    if not misfits(fitted):
        return fitted, ()
    rows, kernel_input = fitted.spectrum.copy(), fitted.kernel_input
    excess_variance = kernel_input.settings.excess_variance
    mend_continuum(rows, fitted.start, fitted.end, kernel_input.scale, fitted.reported, excess_variance)
    better = replace(fitted, spectrum=rows)
    return better, misfits(better)
