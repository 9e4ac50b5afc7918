"""What a fit of the whole spectrum says of the peaks that a search has found in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from online.kernels.layout import Floats
from online.kernels.response.layout import ESCAPES, PEAK, TAIL
from online.peak import Peak
from online.response import parameters
from online.response.fit import Fit

_REACH = 1.3  # FWHM on either side, over which a bump is told from the continuum.


class Bumps(NamedTuple):
    """A value or a row for each peak."""

    energy_kev: Floats
    fwhm_kev: Floats
    """The detector's, or the peak's own if that is wider."""
    overlap: Floats
    """How much of a count at each node of the grid its area would hold."""
    seen: Floats
    """The area of the bump in the counts, above a straight line."""
    unc: Floats
    continuum: Floats
    """The same in the continuum of the model: its edges, backscatter and humps."""
    filters: Floats
    """Over the bins: what gives such areas."""


def bumps(found: Fit, peaks: Sequence[Peak]) -> Bumps:
    binned = found.setting.binned
    channel, own = np.array([(peak.channel, peak.fwhm) for peak in peaks]).reshape(-1, 2).T
    place, law = binned.nominal(channel), parameters.widths(found.detector)
    own = binned.nominal(channel + own / 2) - binned.nominal(channel - own / 2)
    fwhm = np.maximum(np.interp(place, found.places, law), own)
    overlap = 0.5 ** (2 * ((found.places - place[:, None]) / fwhm[:, None]) ** 2)
    overlap *= np.interp(place, binned.centres, found.factor)[:, None]
    lines = sum(found.part_of(template, [PEAK, ESCAPES, TAIL]).sum(axis=0) for template in found.templates)
    filters = _filters(binned.edges, place, fwhm)
    return Bumps(
        found.energy_at(channel),
        found.energy_at(binned.channel(place + fwhm / 2)) - found.energy_at(binned.channel(place - fwhm / 2)),
        overlap,
        filters @ binned.counts,
        np.sqrt(filters**2 @ (found.model + (binned.misfit * found.model) ** 2)),
        filters @ (found.model - found.in_bins(np.atleast_2d(lines))[:, 0]),
        filters,
    )


def crests(found: Fit) -> np.ndarray:
    """Whether the model in each bin lies above the mean of what it is a FWHM to either side."""
    binned = found.setting.binned
    density = found.model / np.diff(binned.edges)
    fwhm = np.interp(binned.centres, found.places, parameters.widths(found.detector))
    below, above = (np.interp(binned.centres + side * fwhm, binned.centres, density) for side in (-1, 1))
    return np.asarray(2 * density > below + above)


def _filters(edges: Floats, place: Floats, fwhm: Floats) -> Floats:
    """Rows of weights that give the area of a Gaussian on a straight line."""
    width = np.diff(edges)
    z = ((edges[1:] + edges[:-1]) / 2 - place[:, None]) / np.maximum(
        fwhm, 1.5 * np.interp(place, edges[1:], width)
    )[:, None]
    bell = 0.5 ** (4 * z**2) * width
    shapes = np.stack(
        [bell / np.maximum(bell.sum(axis=1, keepdims=True), 1e-30), width + 0 * z, width * z], axis=1
    )
    weighted = shapes * np.clip(_REACH + 0.25 - np.abs(z), 0, 0.5)[:, None] / width
    return np.asarray((np.linalg.pinv(weighted @ shapes.swapaxes(1, 2), 1e-12) @ weighted)[:, 0])
