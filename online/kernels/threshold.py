"""How significant a peak must be, when the user has not said.

Noise makes a peak of significance t about RATE * exp(-t**2 / 2) times per FWHM of spectrum. The
threshold allows a fixed number of those, and a few more in a spectrum that is rich in weak peaks: there
a bump at the threshold is more likely to be one of them (it bounds the false discovery rate).
"""

import math

from online.kernels.jit import inner
from online.kernels.layout import DISTANCE, Floats

RATE = 0.22
FALSE_PER_SPECTRUM, FALSE_PER_WEAK_PEAK = 0.17, 0.05
LOWEST, MOST_FALSE = 3.2, 1.05
FEWEST_WIDTHS = 400  # A scintillator has few, but the continuum under them is less certain.
WEAK = 4.8, 10.0  # Scores of the search that are surely peaks, and still weak ones.


@inner
def automatic_threshold(scale: Floats, start: int, end: int, found: Floats) -> float:
    """For the channels from `start` to `end`, where the search has `found` rows of (channel, area, score)."""
    widths, weak = scale[DISTANCE, end - 1] - scale[DISTANCE, start], 0
    for proposal in found:
        weak += WEAK[0] < proposal[2] < WEAK[1]
    allowed = min(FALSE_PER_SPECTRUM + FALSE_PER_WEAK_PEAK * weak, MOST_FALSE)
    return math.sqrt(max(2 * math.log(RATE * max(widths, FEWEST_WIDTHS) / allowed), LOWEST**2))
