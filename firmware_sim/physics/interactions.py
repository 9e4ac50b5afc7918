"""Where the energy of one line ends up: peaks, escape peaks and the Compton continuum.

The efficiencies are smooth laws of the right size for common crystals, not the result of transport.
"""

import math

import numpy as np
from scipy.special import ndtr

from firmware_sim.physics.detectors import Detector, Floats
from firmware_sim.physics.shape import FWHM_PER_SIGMA

ELECTRON_KEV = 510.999

# Per material: the energy below which the window absorbs, the knee above which the full-energy
# efficiency falls, and the power with which it does.
_EFFICIENCY = {
    "germanium": (50.0, 150.0, 0.9),
    "scintillator": (25.0, 250.0, 1.0),
    "cdte": (4.0, 80.0, 2.3),
    "silicon": (1.2, 13.0, 2.8),
}

# Per material: the absorption edge, the energy of the X-ray that may escape, and its share at the edge.
_FLUORESCENCE = {
    "cdte": ((26.71, 23.17, 0.12), (31.81, 27.47, 0.05)),
    "silicon": ((1.839, 1.74, 0.025),),
}


def efficiency(detector: Detector, energy: float) -> float:
    if detector.material == "alpha":
        return 1.0
    window, knee, power = _EFFICIENCY[detector.material]
    return math.exp(-((window / energy) ** 3)) / math.pow(1 + (energy / knee) ** 3, power / 3)


def peaks_of(detector: Detector, energy: float) -> list[tuple[float, float]]:
    """The energies and relative areas of the full-energy peak and its escape peaks."""
    peaks = [(energy, 1.0)]
    for edge, x_ray, share in _FLUORESCENCE.get(detector.material, ()):
        if energy > edge:
            peaks.append((energy - x_ray, share * (edge / energy) ** 1.5))
    if detector.material in ("germanium", "scintillator") and energy > 1500:
        pairs = 0.06 * ((energy - 2 * ELECTRON_KEV) / 1000) ** 2
        peaks += [(energy - ELECTRON_KEV, pairs), (energy - 2 * ELECTRON_KEV, 0.7 * pairs)]
    return peaks


def continuum(detector: Detector, energy: float, grid: Floats) -> Floats:
    """Scattered counts per keV at the energies of `grid`, for each count in the full-energy peak."""
    if detector.material not in ("germanium", "scintillator") or energy < 60:
        return np.zeros_like(grid)
    scattered = (3.0 if detector.material == "germanium" else 1.2) * (energy / 1000) ** 1.1
    edge = energy / (1 + ELECTRON_KEV / (2 * energy))
    below_edge, below_peak = (_below(detector, limit, grid) for limit in (edge, energy))
    # Photons that scatter more than once fill the valley between the edge and the peak.
    valley = np.clip((energy - grid) / (energy - edge), 0, 1)
    repeated = below_peak * valley / ((energy + edge) / 2)
    once = _klein_nishina(energy, edge, grid) * below_edge
    back = _backscatter(detector, energy - edge, grid)
    return np.asarray(scattered * (0.83 * once + 0.14 * repeated + 0.03 * back))


def _below(detector: Detector, limit: float, grid: Floats) -> Floats:
    # Bound electrons move, which blurs an edge even in a perfect detector.
    sigma = math.hypot(float(detector.width_kev(limit)) / FWHM_PER_SIGMA, 0.004 * limit)
    return np.asarray(ndtr((limit - grid) / sigma))


def _klein_nishina(energy: float, edge: float, grid: Floats) -> Floats:
    """The density of the recoil electron's energy, held at its last value beyond the edge."""
    k = energy / ELECTRON_KEV
    s = np.linspace(0, edge / energy, 200)
    density = 2 + (s / (k * (1 - s))) ** 2 + s / (1 - s) * (s - 2 / k)
    return np.asarray(np.interp(grid, s * energy, density / (density.mean() * edge)))


def _backscatter(detector: Detector, lowest: float, grid: Floats) -> Floats:
    """Photons that come back from the shield: a broad hump, steeper on its low side."""
    blur = float(detector.width_kev(lowest)) / FWHM_PER_SIGMA
    low, high = math.hypot(0.08 * lowest, blur), math.hypot(0.25 * lowest, blur)
    z = (grid - lowest) / np.where(grid < lowest, low, high)
    return np.asarray(np.exp(-0.5 * z**2) / (math.sqrt(math.pi / 2) * (low + high)))
