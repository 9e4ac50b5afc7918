"""Calibrations that files give in another form than a polynomial in the channel."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike


def through_points(
    points: Sequence[tuple[float, float]], degree: int, warnings: list[str]
) -> list[float] | None:
    """The least-squares polynomial through a few (channel, keV) pairs."""
    distinct = len({channel for channel, _ in points})
    if distinct < 2:
        if points:
            warnings.append("one calibration point is not enough, so the spectrum is taken as uncalibrated")
        return None
    channels, energies = np.array(points).T
    return _fit(channels, energies, min(degree, distinct - 1))


def _fit(channels: ArrayLike, energies: ArrayLike, degree: int) -> list[float]:
    x, y = np.asarray(channels, dtype=float), np.asarray(energies, dtype=float)
    if not (np.abs(x).max() < 1e12 and np.abs(y).max() < 1e12 and np.ptp(x) > 1e-6):
        return [np.nan]
    # With `full` a poor fit gives no Python warning; the result is checked like any calibration.
    fitted, _ = Polynomial.fit(x, y, degree, full=True)
    return [float(f"{term:.12g}") for term in fitted.convert().coef]
