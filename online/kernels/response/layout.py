"""The order of a response's parts and parameters, and the memory that its kernels share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from online.kernels.layout import Floats

PEAK, ESCAPES, CONTINUUM, TAIL, RIM, BACKSCATTER, WALLS, HUMP = range(PARTS := 8)
CHORDS, KINK_COUNT = 4, 8

# In logarithms: the mean chord in cm; the weight of each part of a template but its peaks, under the part's
# own number; the FWHM at the reference energy, its power of the energy, and how that power changes.
CHORD = 0
WIDTH, WIDTH_POWER, WIDTH_BEND = range(PARTS, PARTS + 3)
# The scale. Light per keV falls with energy by a power, and saturates; the kinks are what that leaves.
GAIN, OFFSET, LIGHT_POWER, SATURATION, KINKS = range(PARTS + 3, PARTS + 8)
COUNT = KINKS + KINK_COUNT

REACH, STEPS = 4.0, 64  # A peak's table spans this many FWHM on either side, in so many steps each.

# Rows by node. BELOW to MOMENT hold at the edge last passed, and the rest for the bin that ends there.
PLACE, FWHM, SHARPNESS, COUNTS, BELOW, DENSITY, MOMENT, SHARE, MOVED, WIDENED = range(NODE_ROWS := 10)
# Rows by bin. SIZE is the negative binomial's, and BENEATH is what is known to lie under the model.
MEASURED, SIZE, BENEATH, MODEL, WEIGHT, LOSS, FACTORS = range(BIN_ROWS := 7)


class Laws(NamedTuple):
    """How the parameters from WIDTH on place and widen each node. Their columns are padded to a stride."""

    kev: Floats
    least_fwhm: Floats
    of_place: Floats
    of_width: Floats
    log_chords: Floats


class Terms(NamedTuple):
    """What a model is made of. Its values are the detector's, then one for each way and each column here."""

    spectra: NDArray[np.float32]
    """By way and node: each chord's parts."""
    ends: NDArray[np.intp]
    """By way: the node from which it is empty."""
    edges: Floats
    peak: Floats
    unfolded: Floats
    smooth: Floats
