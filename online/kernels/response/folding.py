"""From energies left in a crystal to counts in bins."""

import math

from online.kernels.jit import brief_lean_kernel, inner, lean_kernel
from online.kernels.layout import Floats, Index
from online.kernels.linalg import STRIDE, weigh_rows
from online.kernels.response.layout import (
    BELOW,
    COUNT,
    COUNTS,
    DENSITY,
    FWHM,
    GAIN,
    MOMENT,
    MOVED,
    OFFSET,
    PLACE,
    REACH,
    SHARE,
    SHARPNESS,
    STEPS,
    WIDENED,
    WIDTH,
    Laws,
)

_FOLDED = 3.0  # FWHM. A node adds nothing to a bin that is further off.


@brief_lean_kernel
def lay_nodes(laws: Laws, values: Floats, nodes: Floats) -> None:
    """Fill the rows PLACE, FWHM and SHARPNESS."""
    gain = math.exp(values[GAIN])
    for node in range(Index(laws.kev.size)):
        log_place, log_width = 0.0, 0.0
        for k in range(Index(COUNT - WIDTH)):
            log_place += laws.of_place[node, k] * values[Index(WIDTH) + k]
            log_width += laws.of_width[node, k] * values[Index(WIDTH) + k]
        nodes[PLACE, node] = laws.kev[node] * math.exp(log_place) + values[OFFSET]
        nodes[FWHM, node] = math.sqrt(math.exp(2 * log_width) + (gain * laws.least_fwhm[node]) ** 2)
        nodes[SHARPNESS, node] = 1 / nodes[FWHM, node]


@inner
def _pass_edge(edge: float, table: Floats, nodes: Floats, first: int, end: int, slopes: bool) -> None:
    """For these nodes, from the last edge to this one."""
    last = table.shape[1] - 1.000001
    for node in range(Index(first), Index(end)):
        z = (edge - nodes[PLACE, node]) * nodes[SHARPNESS, node]
        at = (z + REACH) * STEPS
        at = (at if at < last else last) if at > 0.0 else 0.0
        cell, above = Index(int(at)), Index(int(at) + 1)
        past = at - int(at)
        below = table[0, cell] + past * (table[0, above] - table[0, cell])
        nodes[SHARE, node], nodes[BELOW, node] = below - nodes[BELOW, node], below
        if slopes:
            density = nodes[COUNTS, node] * (table[1, cell] + past * (table[1, above] - table[1, cell]))
            nodes[MOVED, node] = (nodes[DENSITY, node] - density) * nodes[SHARPNESS, node]
            nodes[WIDENED, node] = nodes[MOMENT, node] - z * density
            nodes[DENSITY, node], nodes[MOMENT, node] = density, z * density


@lean_kernel
def fold(
    spectra: Floats, edges: Floats, table: Floats, laws: Laws, offset: float, nodes: Floats, out: Floats
) -> None:
    """Into `out`, by bin, each column of `spectra`, which has a row for each node and is padded to strides.

    `table` has the peak's integral and its density, and `nodes` has been laid. If `out` has a stride more,
    that gets the slopes of the row COUNTS by the parameters from WIDTH on.
    """
    columns, count = spectra.shape[1], laws.kev.size
    slopes = out.shape[1] > columns
    for node in range(Index(count)):
        nodes[BELOW, node] = nodes[DENSITY, node] = nodes[MOMENT, node] = 0.0
    first, end = 0, 0
    for at in range(edges.size):
        while end < count and nodes[PLACE, end] - _FOLDED * nodes[FWHM, end] <= edges[at]:
            end += 1
        _pass_edge(edges[at], table, nodes, first, end, slopes)
        if at:
            row, moved = out[at - 1], 0.0
            for column in range(Index(row.size)):
                row[column] = 0.0
            for column in range(0, columns, STRIDE):
                weigh_rows(row, spectra, nodes[SHARE], first, end, column)
            if slopes:
                for node in range(Index(first), Index(end)):
                    moved += nodes[MOVED, node]
                    nodes[MOVED, node] *= nodes[PLACE, node] - offset
                weigh_rows(row[columns:], laws.of_place, nodes[MOVED], first, end, 0)
                weigh_rows(row[columns:], laws.of_width, nodes[WIDENED], first, end, 0)
                row[columns + OFFSET - WIDTH] = moved
        while first < end and nodes[PLACE, first] + _FOLDED * nodes[FWHM, first] < edges[at]:
            first += 1
