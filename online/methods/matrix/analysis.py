"""Search a matrix, let the fit decide, and find the background with its ridges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from online.kernels.layout import Floats
from online.methods.matrix.cuts import Matrix, as_matrix
from online.methods.matrix.fitting import (
    LOG_FWHM_X,
    LOG_FWHM_Y,
    REACH,
    VOLUME,
    Density,
    Window,
    X,
    Y,
    gaussian,
)
from online.methods.matrix.search import Cells, binned, propose

NEIGHBOURHOOD = REACH + 1.0  # FWHM, within which other peaks are fitted along.
MOST_NEIGHBOURS = 8
DIAGONAL = 0.7  # The correlation of what is no peak, but a photon scattered from one detector into the other.


@dataclass(frozen=True)
class MatrixPeak:
    """Uncertainties are one standard deviation, widened where `chi2` exceeds 1."""

    x: float
    x_unc: float
    y: float
    y_unc: float
    volume: float
    """Net counts, above the continuum and the ridges."""
    volume_unc: float
    fwhm_x: float
    fwhm_y: float
    correlation: float
    significance: float
    chi2: float


def find_peaks(
    counts: ArrayLike,
    fwhm_x: ArrayLike,
    fwhm_y: ArrayLike,
    *,
    shape: Density | None = None,
    threshold: float = 5.0,
) -> tuple[MatrixPeak, ...]:
    """The peaks by rising x. Each expected FWHM is one number or one per channel; the fit refines it."""
    matrix = as_matrix(counts)
    if not threshold >= 3:
        raise ValueError(f"the threshold must be at least 3 standard deviations, not {threshold}")
    x, y = _axes(matrix, fwhm_x, fwhm_y)
    cells, kept = binned(matrix, x, y), np.empty((0, 6))
    proposals = propose(cells, x, y, 0.8 * threshold)
    for across, up in proposals:
        seed = _seed(cells, x, y, across, up)
        if not (_distances(seed, kept) < 0.5).any():
            own, peak = _judge(cells, Window.around(seed, x, y, shape or gaussian), seed, kept)
            if peak.significance > 0.8 * threshold:
                kept = np.vstack([kept, own])
    # Each was fitted before its weaker neighbours were known. The weakest are judged again first.
    found = []
    for index in reversed(range(len(kept))):
        others = np.delete(kept, index, axis=0)
        own, peak = _judge(cells, Window.around(kept[index], x, y, shape or gaussian), kept[index], others)
        if peak.significance > threshold:
            kept[index] = own
            if abs(peak.correlation) < DIAGONAL:
                found.append(peak)
        else:
            kept = others
    return tuple(sorted(found, key=lambda peak: (peak.x, peak.y)))


def refine_widths(counts: ArrayLike, fwhm_x: ArrayLike, fwhm_y: ArrayLike) -> tuple[Floats, Floats]:
    """Scale rough widths, such as those of the projections, to suit the matrix's clearest peaks."""
    matrix = as_matrix(counts)
    x, y = _axes(matrix, fwhm_x, fwhm_y)
    for _ in range(4):
        cells, ratios = binned(matrix, x, y), []
        for across, up in propose(cells, x, y, 8.0)[:12]:
            seed = _seed(cells, x, y, across, up)
            window = replace(Window.around(seed, x, y, gaussian), width_unc=0.4)
            own, peak = _judge(cells, window, seed, np.empty((0, 6)))
            if peak.significance > 10 and abs(peak.correlation) < 0.4:
                ratios.append((own - seed)[[LOG_FWHM_X, LOG_FWHM_Y]])
        if not ratios or np.abs(ratio := np.median(ratios, axis=0)).max() < 0.1:
            break
        x, y = _axes(matrix, x.fwhm * math.exp(ratio[0]), y.fwhm * math.exp(ratio[1]))
    return x.fwhm, y.fwhm


def background(
    counts: ArrayLike,
    fwhm_x: ArrayLike,
    fwhm_y: ArrayLike,
    peaks: Sequence[MatrixPeak] = (),
    *,
    shape: Density | None = None,
) -> Floats:
    """The continuum and the coincidence ridges, once the peaks are taken off.

    A mean along x keeps the ridges that run along x, and likewise for y. Their sum holds the
    continuum twice, so the mean along both is taken off again.
    """
    rest = as_matrix(counts).astype(float)
    x, y = _axes(rest, fwhm_x, fwhm_y)
    channels = [Cells(np.arange(axis.fwhm.size + 1), axis.fwhm) for axis in (x, y)]
    for peak in peaks:
        row = np.array([1, peak.x, peak.y, math.log(peak.fwhm_x), math.log(peak.fwhm_y), peak.correlation])
        window = Window.around(row, channels[0], channels[1], shape or gaussian, 4.0)
        rest[window.cut] -= peak.volume * window.unit_peaks(row[None])[0]
    wide, high = (2 * round(3 * float(np.median(axis.fwhm))) + 1 for axis in (x, y))
    along_x = uniform_filter1d(rest, wide, axis=0)
    return np.asarray(np.maximum(along_x + uniform_filter1d(rest - along_x, high, axis=1), 0))


def _axes(matrix: Matrix, *widths: ArrayLike) -> tuple[Cells, Cells]:
    axes = []
    for given, size in zip(widths, matrix.shape, strict=True):
        fwhm = np.asarray(given, dtype=float)
        if fwhm.shape not in ((), (size,)) or not (fwhm > 0).all() or not 4 * np.median(fwhm) <= size:
            raise ValueError(f"a FWHM must be positive and at most a quarter of the axis's {size} channels")
        axes.append(Cells.following(np.broadcast_to(np.clip(fwhm, 0.8, size), size)))
    return axes[0], axes[1]


def _seed(cells: Floats, x: Cells, y: Cells, across: float, up: float) -> Floats:
    volume = cells[x.around(across, 0.5), y.around(up, 0.5)].max()
    return np.array([volume, across, up, math.log(x.fwhm_at(across)), math.log(y.fwhm_at(up)), 0.0])


def _distances(peak: Floats, others: Floats) -> Floats:
    """In FWHM, along the axis where it is larger."""
    apart = np.abs(others[:, [X, Y]] - peak[[X, Y]]) / np.exp(peak[[LOG_FWHM_X, LOG_FWHM_Y]])
    return np.asarray(apart.max(axis=1))


def _judge(cells: Floats, window: Window, seed: Floats, others: Floats) -> tuple[Floats, MatrixPeak]:
    """Fit a peak with its neighbours, and then a scattering ridge in its place."""
    apart = _distances(seed, others)
    nearest = np.argsort(apart)[:MOST_NEIGHBOURS]
    group = np.vstack([seed, others[nearest[apart[nearest] < NEIGHBOURHOOD]]])
    basis = window.background(group)
    fit = window.fit(cells, group, basis)
    without = window.fit(cells, group[1:], np.vstack([basis, window.diagonals(seed)]))
    chi2 = fit.cost / max(basis.shape[1] - len(basis) - 3 * len(group), 1)
    (volume, x, y, wide, high, tilt), unc = fit.values[:6].tolist(), (fit.unc * max(chi2, 1) ** 0.5).tolist()
    significance = math.sqrt(max(without.cost - fit.cost, 0) / max(chi2, 1))
    widths = math.exp(wide), math.exp(high)
    return fit.values[:6], MatrixPeak(
        x, unc[X], y, unc[Y], volume, unc[VOLUME], *widths, tilt, significance, chi2
    )
