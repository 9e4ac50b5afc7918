"""The energy that a photon leaves in a crystal, before the resolution blurs it."""

import functools
from typing import NamedTuple

import numpy as np

from online.detector.attenuation import CRYSTALS, attenuation
from online.detector.cascades import ELECTRON_KEV
from online.kernels.layout import Floats
from online.kernels.response.layout import CHORDS
from online.response.grid import EDGES_KEV, KEV, NODES, cumulative, looked_up
from online.response.transport import klein_nishina, scattered_out, through

USUAL_CRYSTAL = "unknown"
CHORDS_CM = np.geomspace(0.3, 12.0, CHORDS)  # Responses between these mean chords are interpolated.

_HOUSING = "Al", 0.25  # In g/cm2, with the reflector.
_ELECTRON_G_CM2_PER_MEV = 0.3  # From this near the surface, an electron or its bremsstrahlung gets out.
_MOST_KEPT = 0.85  # Of the energy, when it does.
_BACKSCATTERED_KEV = 170.0  # The least that a scattered annihilation photon takes with it.
# The K X-ray and the K edge of the heaviest element, in keV.
FLUORESCENCE = {
    "NaI": (28.6, 33.2),
    "CsI": (29.8, 34.6),
    "LaBr3": (33.4, 38.9),
    "CeBr3": (34.7, 40.4),
    "GAGG": (43.0, 50.2),
    "LYSO": (54.1, 63.3),
    "BGO": (77.1, 90.5),
    "CZT": (25.0, 29.0),
    "CdTe": (25.0, 29.0),
}
# With its size left free, CsI stands in for any crystal, if some of its X-rays are as soft as cadmium's.
_STAND_IN, _STAND_IN_X_RAYS = "CsI", ((29.8, 0.6), (23.5, 0.4))
_LIGHT_ELEMENT = 9.9, 11.1  # Germanium's. Silicon's lies under the grid.
_K_X_RAYS = 0.7  # For each absorption: the K shell's share, times its fluorescence yield.
_TAIL = 0.035  # Of the energy: the mean loss of a count whose light or charge is collected badly.


class Deposits(NamedTuple):
    """For each photon that meets the detector: a row for its energy, and a column for what it leaves."""

    peak: Floats
    """One value for each energy: the chance that all of it is left."""
    escapes: Floats
    continuum: Floats


def fluorescence(crystal: str) -> tuple[float, float]:
    return FLUORESCENCE.get(crystal, FLUORESCENCE[_STAND_IN])


@functools.lru_cache(maxsize=64)
def deposits(crystal: str, chord_cm: float) -> Deposits:
    material = _STAND_IN if crystal == USUAL_CRYSTAL else crystal
    depth = chord_cm * CRYSTALS[material].density_g_cm3
    mass = attenuation(material, KEV)
    interacts = -np.expm1(-mass.removing * depth) * through(*_HOUSING)
    leaving = scattered_out(material, depth)
    continuum = -np.diff(looked_up(cumulative(leaving), KEV[:, None] - EDGES_KEV))
    pair = mass.pair / mass.removing
    peak = 1 - leaving.sum(axis=1) - pair

    at = int(np.searchsorted(KEV, ELECTRON_KEV))
    gone = float(np.exp(-mass.removing[at] * depth / 2))
    whole, partly = (1 - gone) * peak[at], (1 - gone) * (1 - peak[at])
    # Of the two annihilation photons none, one or both are lost; or they leave a part of their energy.
    escapes = pair[:, None] * (
        2 * gone * whole * _shifted(ELECTRON_KEV) + gone**2 * _shifted(2 * ELECTRON_KEV)
    )
    continuum += (pair * partly * (2 - partly))[:, None] * _spread(
        KEV - 2 * ELECTRON_KEV, KEV - _BACKSCATTERED_KEV
    )
    peak += pair * whole**2

    x_ray, edge = FLUORESCENCE.get(material, _LIGHT_ELEMENT)
    ratio = attenuation(material, x_ray).removing / mass.removing
    # From a half space that is lit from the front (Axel, 1954).
    fluorescent = _K_X_RAYS / 2 * (1 - ratio * np.log1p(1 / ratio)) * (edge < KEV) * peak
    for kev, share in _STAND_IN_X_RAYS if crystal == USUAL_CRYSTAL else ((x_ray, 1.0),):
        escapes += share * fluorescent[:, None] * _shifted(kev)
    peak -= fluorescent

    leaks = -np.expm1(-_ELECTRON_G_CM2_PER_MEV * KEV / 1000 / depth)
    stays = (interacts * (1 - leaks))[:, None]
    leaked = (interacts * leaks)[:, None] * _spread(0 * KEV, _MOST_KEPT * KEV)
    return Deposits(stays[:, 0] * peak, stays * escapes, stays * continuum + leaked)


@functools.cache
def rim(crystal: str) -> Floats:
    """What a photon leaves that scatters at the crystal's rim. A soft one gets out nowhere else."""
    mass = attenuation(_STAND_IN if crystal == USUAL_CRYSTAL else crystal, KEV)
    recoil = -np.diff(looked_up(cumulative(klein_nishina()), KEV[:, None] - EDGES_KEV))
    return np.asarray((mass.compton / mass.removing)[:, None] * recoil)


@functools.cache
def tail() -> Floats:
    """Where the counts of a peak go that are collected badly."""
    return np.asarray(np.diff(np.exp(np.minimum(EDGES_KEV / KEV[:, None] - 1, 0) / _TAIL)))


@functools.cache
def _shifted(loss_kev: float) -> Floats:
    return np.asarray(
        np.maximum(
            1 - np.abs(np.interp(KEV - loss_kev, KEV, np.arange(NODES), -1)[:, None] - np.arange(NODES)), 0
        )
    )


def _spread(low: Floats, high: Floats) -> Floats:
    return np.asarray(np.diff(np.clip((EDGES_KEV - low[:, None]) / (high - low)[:, None], 0, 1)))
