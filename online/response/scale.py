"""A fitted energy scale as a polynomial, and how sure that scale is."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from online.kernels.layout import Floats
from online.kernels.response.layout import PEAK
from online.response import parameters
from online.response.fit import Fit
from online.response.grid import KEV
from online.response.search import Reading, Search

_NODES = 12  # At which the fitted scale holds the polynomial, evenly in the root of the energy.
_NODE_UNC, _NODE_UNC_KEV = 0.015, 3.0  # And at least this loosely, so that the peaks themselves decide.
_MARK_TAILS, _NODE_TAILS, _REWEIGHTINGS = (
    5.0,
    3.0,
    8,
)  # Student's degrees of freedom, and the rounds that it takes.
_WORTH_A_TERM = 4.0  # In chi-square.
_MOST_DEGREE = 3
_APART, _APART_KEV = 0.04, 2.0  # Two scales that differ by less agree.
_CLEAR_ABOVE_KEV = 45.0  # Softer peaks are X-rays that many sources share.


class Marks(NamedTuple):
    """Peaks of known energy."""

    channel: Floats
    energy_kev: Floats
    unc_kev: Floats


_NO_MARKS = Marks(*np.zeros((3, 0)))


def polynomial(found: Fit, marks: Marks = _NO_MARKS, degree: int | None = None) -> tuple[float, ...]:
    """Through the marks, and between and beyond them along the fitted scale. It rises in all channels."""
    binned = found.setting.binned
    low, high = found.energy_at(binned.channel(binned.edges[[0, -1]]))
    energy = np.linspace(low**0.5, high**0.5, _NODES) ** 2
    unc = np.hypot(np.hypot(np.interp(energy, KEV, place_uncs(found)), _NODE_UNC) * energy, _NODE_UNC_KEV)
    x = np.r_[marks.channel, found.channel_at(energy)] / binned.channels
    energy, unc = np.r_[marks.energy_kev, energy], np.r_[marks.unc_kev, unc]
    best, least = np.zeros(2), np.inf
    for order in [degree] if degree else range(1, _MOST_DEGREE + 1):
        terms, cost = _through(x[:, None] ** np.arange(order + 1) / unc[:, None], energy / unc)
        cost += _WORTH_A_TERM * order
        if not best.any() or (cost < least and polyval(np.linspace(0, 1, 33), polyder(terms)).min() > 0):
            best, least = terms, cost
    return tuple((best / float(binned.channels) ** np.arange(best.size)).tolist())


def _through(rows: Floats, target: Floats) -> tuple[Floats, float]:
    """The terms, and their cost. One point that no polynomial can meet must not pull it off the others."""
    tails = np.r_[np.full(target.size - _NODES, _MARK_TAILS), np.full(_NODES, _NODE_TAILS)]
    excess = np.ones(target.size)
    for _ in range(_REWEIGHTINGS):
        terms = np.linalg.lstsq(rows / excess[:, None] ** 0.5, target / excess**0.5)[0]
        excess = 1 + (rows @ terms - target) ** 2 / tails
    return np.asarray(terms), float(tails @ np.log(excess))


def place_uncs(found: Fit) -> Floats:
    """Relative, on the grid."""
    return parameters.place_uncs(found.detector, found.covariance)


def anchor(found: Fit) -> tuple[float, float]:
    """The energy whose place is known best, and its relative uncertainty."""
    edges = found.setting.binned.edges
    uncs = np.where((edges[0] < found.places) & (found.places < edges[-1]), place_uncs(found), np.inf)
    return float(KEV[np.argmin(uncs)]), float(uncs.min())


def agree(one: Reading, other: Reading, at_kev: float) -> bool:
    """Far from its lines, a scale may be as unsure as it likes."""
    places = [np.interp(at_kev, KEV, reading.fit.places) for reading in (one, other)]
    return bool(abs(places[1] - places[0]) < _APART * places[0] + _APART_KEV * np.exp(one.gain))


def _clearest_kev(found: Fit) -> float:
    peaks = sum(found.part_of(template, [PEAK]).sum(axis=0) for template in found.templates)
    clearness = found.in_bins(np.atleast_2d(peaks * (KEV > _CLEAR_ABOVE_KEV)))[:, 0] ** 2 / found.model
    return float(np.interp(found.setting.binned.centres[np.argmax(clearness)], found.places, KEV))


def sureness(search: Search, at_kev: float | None = None) -> float:
    """The share of the odds that lies with the best reading's scale: by default, at its clearest peak."""
    at_kev = at_kev or _clearest_kev(search.best.fit)
    return float(search.shares() @ [agree(search.best, reading, at_kev) for reading in search.readings])
