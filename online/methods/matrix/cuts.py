"""Build a matrix from events, cut spectra out of it, and smooth it."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter

from online.kernels.layout import Floats

Matrix: TypeAlias = NDArray[Any]
Axis: TypeAlias = Literal["x", "y"]
MOST_CELLS = 1 << 26


@dataclass(frozen=True)
class Cut:
    counts: Floats
    variance: Floats


def as_matrix(counts: ArrayLike) -> Matrix:
    """Checked, but not copied: a matrix may fill much of the memory."""
    matrix = np.asarray(counts)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or not matrix.size:
        raise ValueError(
            f"a matrix needs two axes of numbers, not the shape {matrix.shape} of {matrix.dtype}"
        )
    if not 0 <= matrix.min() <= matrix.max() < 1e18:
        raise ValueError("a matrix must hold counts that are finite and not negative")
    return matrix


def histogram(x: ArrayLike, y: ArrayLike, width: int = 1) -> Matrix:
    """Count events by channel. Cell `i` holds the channels from `i * width` to `(i + 1) * width - 1`."""
    events = np.asarray(x), np.asarray(y)
    if events[0].ndim != 1 or events[0].shape != events[1].shape or not events[0].size or width < 1:
        raise ValueError("x and y must be rows of equal length, not empty, and the width at least 1")
    if not all(0 <= channels.min() <= channels.max() < 1e18 for channels in events):
        raise ValueError("channels must be finite and not negative")
    across, up = (np.rint(channels).astype(np.int64) // width for channels in events)
    columns, rows = int(across.max()) + 1, int(up.max()) + 1
    if columns * rows > MOST_CELLS:
        raise ValueError(
            f"{columns} x {rows} cells are more than the limit of {MOST_CELLS:,}; use wider cells"
        )
    return np.bincount(across * rows + up, minlength=columns * rows).reshape(columns, rows)


def projection(counts: ArrayLike, onto: Axis) -> Floats:
    return np.asarray(_turned(counts, onto).sum(axis=1, dtype=float))


def gate(counts: ArrayLike, on: Axis, first: int, last: int, *, subtract: bool = False) -> Cut:
    """The spectrum along the other axis, in coincidence with the channels `first` to `last`.

    `subtract` takes off what is in coincidence with the continuum, as seen in a band on either side.
    """
    matrix = _turned(counts, on)
    if not 0 <= first <= last < len(matrix):
        raise ValueError(f"the gate must run upwards and lie within 0 to {len(matrix) - 1}")
    gross, width = matrix[first : last + 1].sum(axis=0, dtype=float), last + 1 - first
    if not subtract:
        return Cut(gross, gross)
    band = min((width + 1) // 2, first, len(matrix) - 1 - last)
    if not band:
        raise ValueError("the gate reaches the edge, which leaves no room for a background band")
    sides = matrix[np.r_[first - band : first, last + 1 : last + 1 + band]].sum(axis=0, dtype=float)
    share = width / (2 * band)
    return Cut(gross - share * sides, gross + share**2 * sides)


def smooth(counts: ArrayLike, length: float = 3.0) -> Floats:
    """Equation 54, along one axis and then the other, over about `length` channels. The total is kept.

    Curvature is penalised less where it stands out of the noise, so peaks and ridges keep their height.
    """
    result = as_matrix(counts).astype(float)
    if not length > 0 or min(result.shape) < 3:
        raise ValueError("smoothing needs a positive length and at least 3 x 3 channels")
    pilot = gaussian_filter(result, 1.0)
    for _ in range(2):
        # The pilot's second difference has about a twentieth of a cell's variance.
        bend = np.diff(pilot, 2) ** 2 / (0.052 * (pilot[:, 1:-1] + 1))
        stiffness = length**4 / (1 + (bend / 4) ** 2)
        result = np.array([_spline(*pair) for pair in zip(result, stiffness, strict=True)]).T
        pilot = pilot.T
    return result


def _spline(line: Floats, stiffness: Floats) -> Floats:
    bands = np.zeros((3, line.size))
    bands[0] = 1 + np.convolve(stiffness, [1, 4, 1])
    bands[1, :-1] = np.convolve(stiffness, [-2, -2])
    bands[2, :-2] = stiffness
    return np.asarray(solveh_banded(bands, line, lower=True, check_finite=False))


def _turned(counts: ArrayLike, first: Axis) -> Matrix:
    if first not in ("x", "y"):
        raise ValueError(f"the axis must be 'x' or 'y', not {first!r}")
    return as_matrix(counts) if first == "x" else as_matrix(counts).T
