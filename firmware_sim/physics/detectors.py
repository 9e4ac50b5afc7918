"""Detectors: their resolution, tails and drift."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.choices import choose
from firmware_sim.physics.sources import TRIPLE_ALPHA

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Detector:
    """A detector and its amplifier. Vary one with `dataclasses.replace(DETECTORS["hpge"], ...)`."""

    material: Literal["germanium", "scintillator", "cdte", "silicon", "alpha"] = "germanium"
    channels: int = 8192
    full_scale_kev: float = 3000.0
    fwhm_kev: tuple[float, float, float] = (0.8, 1.7e-3, 3e-7)  # FWHM^2 = a + b E + c E^2
    gain: float = 1.0  # relative to the stored calibration
    tail_share: float = 0.0  # of a peak's area
    tail_length: float = 0.7  # in widths of the Gaussian core, so it grows with the peak
    step: float = 0.0  # the shelf below a peak, as a fraction of its height
    electronic_share: float = 0.0
    electronic_length: float = 6.0  # in channels, the same all along the spectrum
    gain_drift: float = 0.0  # the relative amplitude of a sine
    shape_drift: float = 0.0  # the same, for the width and the tail's share
    drift_period_s: float = 86400.0
    pile_up_s: float = 0.0  # pulses closer than this are summed
    background: float = 0.03  # the share of the counts in a smooth continuum
    source: str = "eu152"  # what it looks at unless told otherwise

    def __post_init__(self) -> None:
        object.__setattr__(self, "fwhm_kev", tuple(self.fwhm_kev))
        positive = "channels full_scale_kev gain tail_length electronic_length drift_period_s"
        for name in positive.split():
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"a detector's {name} must be above zero")
        for name in ("tail_share", "step", "electronic_share", "background", "pile_up_s"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"a detector's {name} must lie between 0 and 1")
        for name in ("gain_drift", "shape_drift"):
            if not abs(getattr(self, name)) < 1:
                raise ValueError(f"a detector's {name} must lie between -1 and 1")
        if len(self.fwhm_kev) != 3 or min(self.fwhm_kev) < 0 or not 0 < sum(self.fwhm_kev) < math.inf:
            raise ValueError("a detector's fwhm_kev must be three terms, none negative and not all zero")

    def calibration(self) -> tuple[float, float]:
        """keV as a polynomial in the channel, at a gain of 1."""
        return 0.0, self.full_scale_kev / self.channels

    def width_kev(self, energy_kev: ArrayLike) -> Floats:
        a, b, c = self.fwhm_kev
        energy = np.asarray(energy_kev, dtype=float)
        return np.asarray(np.sqrt(a + b * energy + c * energy**2))

    def at(self, time_s: float) -> "Detector":
        """The detector as it has drifted by then, in steps too fine to see, so responses can be cached."""
        if not (self.gain_drift or self.shape_drift):
            return self
        phase = math.sin(2 * math.pi * time_s / self.drift_period_s)
        gain_step = 0.01 * float(self.width_kev(self.full_scale_kev)) / self.full_scale_kev
        gain = 1 + round(self.gain_drift * phase / gain_step) * gain_step
        width = 1 + round(self.shape_drift * phase / 0.002) * 0.002
        a, b, c = (term * width**2 for term in self.fwhm_kev)
        return replace(
            self,
            gain=self.gain * gain,
            fwhm_kev=(a, b, c),
            tail_share=min(1.0, self.tail_share * width),
            gain_drift=0.0,
            shape_drift=0.0,
        )


_HPGE = Detector(tail_share=0.1, step=0.002, gain_drift=3e-5, shape_drift=0.01)
_NAI = Detector("scintillator", 1024, 3000.0, (4.0, 2.9, 5e-4), gain_drift=2e-3, shape_drift=0.01)

DETECTORS = {
    "hpge": _HPGE,
    "hpge-tailed": replace(_HPGE, tail_share=0.2, electronic_share=0.3, electronic_length=6.0),
    "nai": replace(_NAI, source="cs137,co60"),
    "csi": replace(_NAI, fwhm_kev=(9.0, 3.2, 5e-4), source="cs137,k40"),
    "labr": replace(_NAI, channels=2048, fwhm_kev=(4.0, 0.52, 2e-5), gain_drift=5e-4),
    "cdte": Detector(
        "cdte", 2048, 150.0, (0.12, 2.6e-3, 2e-5), tail_share=0.4, tail_length=1.5, step=0.004, source="am241"
    ),
    "silicon": Detector(
        "silicon", 2048, 30.0, (0.0036, 2.35e-3, 0.0), tail_share=0.03, step=5e-4, source="fe55"
    ),
    "alpha": Detector(
        "alpha", 4096, 8000.0, (290.0, 0.0, 0.0), 1.0, 0.7, 1.0, 3e-4, background=0.001, source=TRIPLE_ALPHA
    ),
}


def detector_of(detector: str | Detector) -> Detector:
    if isinstance(detector, Detector):
        return detector
    aliases = {"sdd": "silicon", "si": "silicon", "xray": "silicon", "labr3": "labr"}
    return choose("detector", aliases.get(detector.lower(), detector), DETECTORS)
