"""A spectrum as pattern matching sees it: the peaks that are there, and the room for those that are not."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from online.calibration.rebinning import Floats
from online.calibration.widths import widths_at
from online.results import Analysis

Band = Literal["x_ray", "gamma", "alpha"]

X_RAY_TOP_KEV = 250.0


class Survey:
    """In channels, so that one survey serves every calibration that is tried. It needs a peak."""

    def __init__(self, counts: ArrayLike, analysis: Analysis) -> None:
        self.counts = np.maximum(np.asarray(counts, dtype=float), 0)
        self.peaks = peaks = [peak for peak in analysis.peaks if peak.area > 0]
        rows = [(p.channel, p.channel_unc, p.fwhm, p.area, p.area_unc, p.significance) for p in peaks]
        self.channel, channel_unc, self.fwhm, self.area, area_unc, self.significance = np.array(rows).T
        self.channel_unc = np.fmin(channel_unc, self.fwhm)
        self.area_unc = np.fmin(area_unc, self.area)
        self.rank = np.argsort(np.argsort(-self.significance)) + 1
        self.crowded = np.array([bool(peak.flags) for peak in peaks])
        self.size = self.counts.size
        self.rest = np.maximum(self.counts - analysis.model + analysis.background, 0)
        filled = np.flatnonzero(self.counts)
        self.span = (float(filled[0]), self.size - 1.0) if filled.size else (0.0, 0.0)
        self.grid = self._grid()
        self.grid_fwhm = widths_at(self.grid, peaks)
        self.room = self._room(analysis.background)

    def _grid(self) -> Floats:
        coarse = np.linspace(0, self.size - 1, 65)
        steps = np.cumsum(2 * (coarse[1] / np.maximum(widths_at(coarse, self.peaks), 2)))
        return np.asarray(np.interp(np.arange(steps[0], steps[-1] + 1), steps, coarse))

    def _room(self, background: Floats) -> Floats:
        """The largest area that could lie at each point of the grid without having been reported."""
        reach = np.maximum(self.grid_fwhm, 2) * np.array([[-1.8], [-0.6], [0.6], [1.8]])
        below = np.concatenate([[0], np.cumsum(self.rest)])
        left, middle, right = np.diff(
            np.interp(self.grid + 0.5 + reach, np.arange(below.size), below), axis=0
        )
        excess = np.maximum(middle - (left + right) / 2, 0) / 0.76
        under = np.maximum(np.interp(self.grid, np.arange(self.size), background) * self.grid_fwhm, middle)
        # Broad peaks are hard to tell from the continuum's own bends, however many counts there are.
        doubt = np.minimum(2 * self.grid_fwhm / np.maximum(self.grid, 1), 0.3)
        room = excess + 6 * np.sqrt(under) + 10 + doubt * under
        # No peak is found near the discriminator or the last channel, so none can be missed there.
        low, high = self.span[0] + 2.5 * self.grid_fwhm + 0.003 * self.size, self.size - 1.5 * self.grid_fwhm
        return np.where((low < self.grid) & (self.grid < high), room, 1e30)


class Scene:
    """A survey under one calibration. `slack_kev` is that calibration's doubt at each peak."""

    def __init__(
        self, survey: Survey, calibration: Sequence[float], slack_kev: ArrayLike = 0.0, alpha: bool = False
    ) -> None:
        self.survey, self.calibration = survey, tuple(calibration)
        self.energy: Floats = np.maximum.accumulate(np.maximum(polyval(survey.channel, calibration), 1e-3))
        self.grid: Floats = np.maximum.accumulate(polyval(survey.grid, calibration))
        derivative = [power * term for power, term in enumerate(calibration)][1:]
        slope = np.maximum(polyval(survey.channel, derivative), 1e-9)
        self.fwhm: Floats = survey.fwhm * slope
        self.low, self.top = max(float(polyval(survey.span[0], calibration)), 0.5), float(self.grid[-1])
        self.band: Band = "alpha" if alpha else "x_ray" if self.top < X_RAY_TOP_KEV else "gamma"
        self.between = (self.energy[1:] + self.energy[:-1]) / 2
        # Fits of neighbours, blends and a scintillator's kinks move a peak by a share of its width.
        loose = np.where(survey.crowded, 0.14, 0.08) * self.fwhm + (0.01 if self.band == "x_ray" else 0.04)
        if alpha:
            loose = 0.2 * self.fwhm + 5
        else:
            loose += np.where(self.fwhm > 0.08 * self.energy, 0.06 * self.fwhm, 0)
        self.own_sigma: Floats = np.hypot(survey.channel_unc * slope, loose)
        self.sigma: Floats = np.hypot(self.own_sigma, slack_kev)
        # Peaks as strong as this one are about this far apart, if spread evenly in log energy.
        spacing = self.energy * (0.8 if alpha else 4.0) / (survey.rank + 1)
        self.surprise: Floats = np.log(np.maximum(spacing / (self.sigma * math.sqrt(2 * math.pi)), 1))

    def nearest(self, energy: ArrayLike) -> np.ndarray:
        return np.asarray(np.searchsorted(self.between, np.asarray(energy, dtype=float)))

    def room(self, energy: Floats) -> Floats:
        """For unreported peaks at these energies, some of which a neighbour's fit may have swallowed."""
        near = self.nearest(energy)
        hidden = self.survey.area[near] * np.exp(-1.5 * ((energy - self.energy[near]) / self.fwhm[near]) ** 2)
        return np.asarray(np.interp(energy, self.grid, self.survey.room) + 0.6 * hidden)

    @cached_property
    def resolution(self) -> float:
        """The relative FWHM that the strongest peaks would have at 662 keV."""
        strongest = np.argsort(self.survey.rank)[:3]
        return float((self.fwhm / np.sqrt(662 * self.energy))[strongest].min())

    @property
    def scintillator(self) -> bool:
        return self.band != "alpha" and self.resolution > 0.015
