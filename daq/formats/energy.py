"""Calibrations that files give in another form than a polynomial in the channel."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray

from daq.formats import limits
from daq.formats.spectrum import Spectrum

_HIGHEST_APPROXIMATION = 5


def through_points(points: Sequence[tuple[float, float]], degree: int, warnings: list[str]) -> list[float]:
    """The least-squares polynomial through a few (channel, keV) pairs."""
    distinct = len({channel for channel, _ in points})
    if distinct < 2:
        if points:
            warnings.append("one calibration point is not enough, so the spectrum is taken as uncalibrated")
        return []
    channels, energies = np.array(points).T
    return _fit(channels, energies, min(degree, distinct - 1))


def from_table(channels: ArrayLike, energies: ArrayLike, warnings: list[str]) -> list[float]:
    """The simplest polynomial that gives an energy for every channel as well as they are written."""
    x, y = np.asarray(channels, dtype=float), np.asarray(energies, dtype=float)
    if len(x) < 2 or not y.any():
        return [0.0] if len(x) > 1 else []
    some = np.unique(np.linspace(0, len(x) - 1, 1500).astype(int))
    x, y = x[some], y[some]
    fits = []
    for degree in range(1, min(limits.TERMS, max(2, len(x) - 1))):
        terms = _fit(x, y, degree)
        if np.isnan(terms[0]) or (miss := np.abs(polyval(x, terms) - y)).max() <= 1e-11 * np.ptp(y):
            return terms
        if degree <= _HIGHEST_APPROXIMATION:
            fits.append((terms, np.sqrt(np.mean(miss**2)), miss.max()))
    terms, _, worst = next(fit for fit in fits if fit[1] <= 1.3 * fits[-1][1])
    if worst > 0.5 * np.ptp(y) / np.ptp(x):
        warnings.append(f"the calibration follows the file's energies only to within {worst:.2g} keV")
    return terms


def from_edges(edges: ArrayLike, warnings: list[str]) -> list[float]:
    """Channel i is centred on i, so its lower edge is at i - 1/2."""
    return from_table(np.arange(np.size(edges)) - 0.5, edges, warnings)


def edges_of(terms: Sequence[float], channels: int) -> NDArray[np.float64]:
    return np.asarray(polyval(np.arange(channels + 1) - 0.5, terms))


def counted_from_zero(terms: Sequence[float]) -> list[float]:
    """The same calibration for a file that calls its first channel 1."""
    if not any(terms) or not all(abs(term) < 1e12 for term in terms):
        return list(terms)
    return [float(term) for term in Polynomial(terms)(Polynomial([1, 1])).coef]


def of_order(terms: list[float], order: float | None, where: str, warnings: list[str]) -> list[float]:
    """The terms, with a warning if the file states another order than they have."""
    if terms and order is not None and (len(terms) < order + 1 or any(terms[max(int(order), 0) + 1 :])):
        warnings.append(
            f"{where}: the calibration has {len(terms)} terms but states order {order:g}; all were used"
        )
    return terms


def quadratic(spectrum: Spectrum, form: str, lost: list[str]) -> list[float]:
    """Exactly three terms, for a format that holds no more."""
    terms = list(spectrum.calibration or ())
    if len(terms) > 3:
        x = np.linspace(0, max(len(spectrum.counts) - 1, 1), 257)
        energies = polyval(x, terms)
        terms = _fit(x, energies, 2)
        worst = np.abs(polyval(x, terms) - energies).max()
        lost.append(
            f"{form} holds three calibration terms: the nearest quadratic is off by up to {worst:.2g} keV"
        )
    return [*terms, 0.0, 0.0, 0.0][:3]


def _fit(channels: ArrayLike, energies: ArrayLike, degree: int) -> list[float]:
    x, y = np.asarray(channels, dtype=float), np.asarray(energies, dtype=float)
    if not (np.abs(x).max() < 1e12 and np.abs(y).max() < 1e12 and np.ptp(x) > 1e-6):
        return [np.nan]
    # With `full` a poor fit gives no Python warning; the result is checked like any calibration.
    fitted, _ = Polynomial.fit(x, y, degree, full=True)
    terms = fitted.convert().coef
    matters = np.abs(terms) * np.abs(x).max() ** np.arange(len(terms)) > 1e-13 * np.abs(y).max()
    return [float(f"{term:.13g}") for term in np.where(matters, terms, 0)]
