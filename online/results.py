"""What an analysis returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from online.kernels.layout import BACKGROUND, PEAKS, Floats
from online.stages import compensated

if TYPE_CHECKING:
    from online.running import Trail


@dataclass(slots=True)
class Peak:
    """Uncertainties are one standard deviation, and include those of the peak shape."""

    id: int
    """Stays the same from one readout to the next."""
    channel: float
    """Midway between the half-height points, after compensation."""
    channel_unc: float
    area: float
    """Net counts, tails included."""
    area_unc: float
    fwhm: float
    """In channels, after compensation."""
    significance: float
    """The square root of the fall in chi-square that this peak brings."""
    chi2: float
    """Reduced chi-square within 2.5 FWHM."""
    flags: tuple[str, ...] = ()
    """Any of "multiplet", "wide" (wider than the law), "at_bound" and "poor_fit"."""
    energy_kev: float | None = None
    energy_unc_kev: float | None = None
    """From `channel_unc` alone: the calibration's own error is not known here."""


@dataclass(slots=True, eq=False)
class Analysis:
    peaks: tuple[Peak, ...]
    """By rising channel."""
    flags: tuple[str, ...]
    """Any of "outliers_removed", "resolution_changed", "profile_not_applicable" and "adc_pattern"."""
    _counts: Floats = field(repr=False)
    _spectrum: Floats = field(repr=False)
    _trail: "Trail" = field(repr=False)
    _growth: float = field(
        default=1.0, repr=False
    )  # Of the counts, in the readouts since `_spectrum` was fitted.
    _readouts: int = field(default=0, repr=False)

    @property
    def background(self) -> Floats:
        """Per channel: everything that is not a reported peak."""
        return np.asarray(self._growth * self._spectrum[BACKGROUND])

    @property
    def model(self) -> Floats:
        """Per channel: the background and the peaks, to compare with the raw counts."""
        return np.asarray(self._growth * (self._spectrum[BACKGROUND] + self._spectrum[PEAKS]))

    @property
    def compensated(self) -> Floats:
        """The counts without outliers and without the instrument function."""
        fitted = self._trail.fitted
        return compensated(self._counts, fitted.response.instrument if fitted else None)


@dataclass(frozen=True)
class Lesson:
    """What became of a measurement that was offered for learning."""

    learned: bool
    singlets: int
    """How many peaks were trusted."""
    flags: tuple[str, ...] = ()
    """Any of "resolution_changed" and "shape_changed" if it departs from the history, "restarted" if that
    was dropped, and "adc_pattern" if its channels are periodically uneven."""
