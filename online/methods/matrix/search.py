"""Propose peaks, on cells that follow the peak width along each axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d, gaussian_filter, map_coordinates

from online.kernels.layout import Floats
from online.methods.matrix.cuts import Matrix

CELLS_PER_FWHM = 2.5


@dataclass(frozen=True)
class Cells:
    """One axis. Cells are whole channels, so that their counts stay independent."""

    edges: NDArray[np.int64]
    fwhm: Floats
    """Per channel."""

    @classmethod
    def following(cls, fwhm: Floats) -> Self:
        edges = [0]
        while edges[-1] < fwhm.size:
            edges.append(edges[-1] + max(round(fwhm[edges[-1]] / CELLS_PER_FWHM), 1))
        return cls(np.minimum(edges, fwhm.size), fwhm)

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges).astype(float)

    @property
    def centres(self) -> Floats:
        return np.asarray((self.edges[1:] + self.edges[:-1] - 1) / 2)

    def fwhm_at(self, channel: float) -> float:
        return float(self.fwhm[min(max(round(channel), 0), self.fwhm.size - 1)])

    def around(self, channel: float, reach: float) -> slice:
        """The cells within `reach` FWHM, and at least three on either side."""
        span = max(reach * self.fwhm_at(channel), 3.5)
        first, last = np.searchsorted(self.edges - 0.5, [channel - span, channel + span])
        return slice(max(int(first) - 1, 0), min(int(last), self.edges.size - 1))


def binned(matrix: Matrix, x: Cells, y: Cells) -> Floats:
    rows = np.add.reduceat(matrix, y.edges[:-1], axis=1, dtype=float)
    return np.asarray(np.add.reduceat(rows, x.edges[:-1], axis=0))


def propose(cells: Floats, x: Cells, y: Cells, threshold: float) -> Floats:
    """Rows of (x, y), the strongest first.

    The filter bends along both axes at once. It is blind to whatever is a function of x plus a
    function of y, and so to ridges, even where they cross.
    """
    area = np.outer(x.widths.astype(np.float32), y.widths.astype(np.float32))
    density = cells.astype(np.float32) / area
    (bell_x, bend_x), (bell_y, bend_y) = _filters(x), _filters(y)
    signal = _separable(density, bend_x, bend_y)
    # Midway between the variance with a peak and without, as the likelihood ratio has it.
    variance = _separable((density + 0.3 / area) / area, _blunted(bend_x**2), _blunted(bend_y**2))
    score = signal / np.sqrt(variance)
    found, reach = [], bell_x.size // 2
    for i, j in np.argwhere(score[2:-2, 2:-2] > threshold) + 2:
        if signal[i, j] < signal[i - 1 : i + 2, j - 1 : j + 2].max():
            continue
        offsets = np.arange(-2 * reach, 2 * reach + 1)
        patch = density.take(i + offsets, axis=0, mode="clip").take(j + offsets, axis=1, mode="clip")
        near = patch[reach:-reach, reach:-reach]
        # Diagonal to a peak its two negative lobes make a positive one, which is hollow along each axis.
        if bend_x @ near @ bell_y > 0 and bell_x @ near @ bend_y > 0 and not _is_diagonal(patch):
            found.append((-score[i, j], x.centres[i], y.centres[j]))
    return np.array(sorted(found)).reshape(-1, 3)[:, 1:]


def _is_diagonal(patch: Matrix) -> bool:
    """Whether the middle lies on a falling ridge, of photons that scattered between the detectors."""
    net, middle = patch - np.median(patch, axis=0), len(patch) // 2
    net = gaussian_filter(net - np.median(net, axis=1, keepdims=True), 0.8)
    net -= np.median(net)
    angles = np.radians(np.arange(21, 70, 3))[:, None, None]
    along = np.outer([-1, 1], np.linspace(0.3, 1, 9) * middle)
    sides = map_coordinates(net, [middle + along * np.cos(angles), middle - along * np.sin(angles)], order=1)
    return bool(np.median(sides, axis=2).min(axis=1).max() > 0.3 * net[middle, middle])


def _filters(axis: Cells) -> tuple[Floats, Floats]:
    """A bell as wide as a peak, and the same with its mean taken off by a wider one."""
    sigma = max(float(np.median(axis.fwhm[axis.edges[:-1]] / axis.widths)) / 2.355, 0.5)
    bell, wide = (np.exp(-0.5 * (np.arange(-6, 7) / width) ** 2) for width in (sigma, 2.5 * sigma))
    return bell / bell.sum(), bell / bell.sum() - wide / wide.sum()


def _blunted(weights: Floats) -> Floats:
    return np.asarray(0.5 * weights + 0.5 * weights.mean())


def _separable(values: Matrix, along_x: Floats, along_y: Floats) -> Matrix:
    rows = correlate1d(values, along_y, axis=1, mode="nearest")
    return np.asarray(correlate1d(rows, along_x, axis=0, mode="nearest"))
