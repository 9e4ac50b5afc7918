"""The shape with which a crystal blurs each energy, as `fold` takes it."""

import numpy as np

from online.kernels.layout import Floats
from online.kernels.response.layout import REACH, STEPS

Z = np.linspace(-REACH, REACH, int(2 * REACH * STEPS) + 1)
_WINGS, _WING_WIDTH = 0.01, 2.0  # Real crystals give uneven light, which adds a broader share.


def table_of(shape: Floats) -> Floats:
    """From a peak's heights at `Z`: its integral and its density."""
    below = np.concatenate([[0], np.cumsum(shape[1:] + shape[:-1])]) / 2
    return np.array([below / below[-1], shape * STEPS / below[-1]])


USUAL_PEAK = table_of(0.5 ** (4 * Z**2) + _WINGS / _WING_WIDTH * 0.5 ** (4 * (Z / _WING_WIDTH) ** 2))
