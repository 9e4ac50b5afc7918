"""The detector's free parameters, what they do, and what is known of them beforehand."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from online.kernels.layout import Floats
from online.kernels.linalg import padded
from online.kernels.response.folding import lay_nodes
from online.kernels.response.layout import (
    BACKSCATTER,
    CHORD,
    CHORDS,
    CONTINUUM,
    COUNT,
    ESCAPES,
    FWHM,
    GAIN,
    HUMP,
    KINK_COUNT,
    KINKS,
    LIGHT_POWER,
    NODE_ROWS,
    OFFSET,
    PARTS,
    PLACE,
    RIM,
    SATURATION,
    TAIL,
    WALLS,
    WIDTH,
    WIDTH_BEND,
    WIDTH_POWER,
    Laws,
)
from online.kernels.response.model import weigh_parts
from online.response.binning import quadratic_spline
from online.response.crystal import CHORDS_CM
from online.response.grid import KEV, ROOT_STEP

REFERENCE_KEV = 662.0
USUAL_RESOLUTION, WIDTH_GROWTH = (
    0.08,
    0.58,
)  # The FWHM as a share of that energy, and its power of the energy.
_LOG = np.log(KEV / REFERENCE_KEV)
_KINKS_KEV = np.geomspace(30, 2600, KINK_COUNT)

OF_CRYSTAL = slice(GAIN)
"""Those that stay as they are from one measurement to the next."""

_PLACES, _WIDTHS = np.zeros((2, KEV.size, COUNT))
_PLACES[:, GAIN] = _WIDTHS[:, GAIN] = _WIDTHS[:, WIDTH] = 1
_PLACES[:, LIGHT_POWER] = np.log(np.hypot(KEV, 50) / REFERENCE_KEV)
_PLACES[:, SATURATION] = (KEV - REFERENCE_KEV) / 2000
_PLACES[:, KINKS:] = quadratic_spline(
    np.abs(np.log(KEV[:, None] / _KINKS_KEV)) / np.diff(np.log(_KINKS_KEV))[0]
)
_WIDTHS[:, SATURATION] = (2 * KEV - REFERENCE_KEV) / 2000
_WIDTHS[:, WIDTH_POWER], _WIDTHS[:, WIDTH_BEND] = _LOG, _LOG**2
_LEAST_FWHM = 2.2 * ROOT_STEP * np.sqrt(KEV)  # Narrower peaks would show the grid as a comb.
_PADDING = (0, 0), (0, padded(COUNT - WIDTH) - (COUNT - WIDTH))
LAWS = Laws(
    KEV,
    _LEAST_FWHM,
    np.pad(_PLACES[:, WIDTH:], _PADDING),
    np.pad(_WIDTHS[:, WIDTH:], _PADDING),
    np.log(CHORDS_CM),
)


class Prior(NamedTuple):
    mean: Floats
    spread: Floats

    def but(self, changes: Mapping[int, tuple[float, float]]) -> "Prior":
        other = Prior(self.mean.copy(), self.spread.copy())
        for index, (mean, spread) in changes.items():
            other.mean[index], other.spread[index] = mean, spread
        return other


_CRYSTAL = {
    CHORD: (math.log(2.0), 0.9),
    ESCAPES: (0.0, 0.7),
    CONTINUUM: (0.05, 0.33),
    TAIL: (math.log(0.05), 1.1),
    RIM: (math.log(0.05), 1.3),
    BACKSCATTER: (math.log(0.04), 0.9),
    WALLS: (math.log(0.04), 1.0),
    HUMP: (math.log(0.03), 1.0),
    WIDTH: (math.log(USUAL_RESOLUTION * REFERENCE_KEV), 0.4),
    WIDTH_POWER: (WIDTH_GROWTH, 0.1),
    WIDTH_BEND: (0.01, 0.02),
}
# A stored calibration has taken up most of what is particular to the crystal and its electronics.
_CALIBRATED = [(0, 0.06), (0, 4.5), (0, 0.015), (0, 0.015), *[(0, 0.015)] * _KINKS_KEV.size]
# Alkali halides give about a tenth more light per keV at 60 keV than at 662.
_UNCALIBRATED = [(0, 0.3), (0, 20), (-0.025, 0.025), (0, 0.04), *[(0, 0.012)] * _KINKS_KEV.size]
CALIBRATED, UNCALIBRATED = (
    Prior(*np.array([*_CRYSTAL.values(), *scale]).T) for scale in (_CALIBRATED, _UNCALIBRATED)
)

# A silicon photomultiplier runs out of cells, and an amplifier out of range; or a scale is bent or shifted
# otherwise. These are tried, each this seldom, where a plain scale leaves doubt.
ODD_SCALES = ({SATURATION: (-0.16, 0.08)}, {SATURATION: (-0.34, 0.1)}, {SATURATION: (0.14, 0.08)})
ODD_SCALE_CHANCE = 0.03

# Sharp peaks are a lanthanum halide's or CZT's, and that loses many counts from them to trapped charge.
SHARP_FWHM_KEV = 0.04 * REFERENCE_KEV
TRAPPING = {CONTINUUM: (0.3, 0.45), TAIL: (-2.0, 1.3)}


def laid_nodes(values: Floats) -> Floats:
    nodes = np.zeros((NODE_ROWS, KEV.size))
    lay_nodes(LAWS, np.ascontiguousarray(values), nodes)
    return nodes


def places(values: Floats) -> Floats:
    """Where each energy of the grid is counted, in nominal keV."""
    return np.asarray(laid_nodes(values)[PLACE])


def place_uncs(values: Floats, covariance: Floats) -> Floats:
    """Of `places`, relative."""
    slopes = _PLACES.copy()
    slopes[:, OFFSET] = math.exp(-values[GAIN]) / KEV
    return np.asarray(np.sqrt(np.sum(slopes @ covariance[:COUNT, :COUNT] * slopes, axis=1)))


def widths(values: Floats) -> Floats:
    return np.asarray(laid_nodes(values)[FWHM])


def mixing(values: Floats) -> np.ndarray:
    """The weight of each chord's each part."""
    weights = np.zeros((3, PARTS))
    weigh_parts(LAWS.log_chords, np.ascontiguousarray(values), weights)
    return np.outer(weights[0, :CHORDS], weights[2]).astype(np.float32)
