"""Orthogonal matching pursuit of a spectrum by a library's columns, under many guesses at a detector."""

import math

import numpy as np
from numpy.typing import NDArray

from online.kernels.jit import inner, lean_kernel
from online.kernels.layout import Floats, Index
from online.kernels.linalg import STRIDE, weigh_rows
from online.kernels.response.folding import fold, lay_nodes
from online.kernels.response.layout import Laws

MOST_PICKS = 8  # The ambient counts are the first.
# Rows by column. From TAKEN on: each pick's direction, as its products with the columns.
PRICE, OVERLAP, FULL, NORM, TAKEN = range(5)
COLUMN_ROWS = TAKEN + MOST_PICKS

_LEAST_INSIDE = 0.02  # Of a source's counts. With fewer in range, it is not what the spectrum is made of.
_INDEPENDENT = 1e-3  # Of a column's square. With less of it left by the earlier picks, it is rounding.


@inner
def _weighed(factors: Floats, rows: Floats, end: int, out: Floats) -> None:
    for column in range(Index(out.size)):
        out[column] = 0.0
    for column in range(0, out.size, STRIDE):
        weigh_rows(out, rows, factors, 0, end, column)


@inner
def _pursue(
    columns: Floats, ambient: int, rows: Floats, factors: Floats, picks: NDArray[np.intp], alone: Floats
) -> float:
    """What the picks gain. `alone` gets what each column would, with the ambient counts only."""
    score, picked, bins = 0.0, 0, len(columns)
    for step in range(MOST_PICKS):
        best, best_gain = -1, 0.0
        for k in range(alone.size if step else ambient):
            gain, overlap, norm = -math.inf, rows[OVERLAP, k], rows[NORM, k]
            if norm > _INDEPENDENT * rows[FULL, k] and overlap > 0:
                gain = overlap**2 / (2 * norm) - rows[PRICE, k]
            if step == 1:
                alone[k] = score + gain
            if gain > best_gain:
                best, best_gain = k, gain
        if best < 0:
            if step:
                break
            continue
        cross, unit = rows[TAKEN + picked], 1 / math.sqrt(rows[NORM, best])
        for at in range(Index(bins)):
            factors[at] = unit * columns[at, Index(best)]
        _weighed(factors, columns, bins, cross)
        for old in range(TAKEN, TAKEN + picked):
            factors[old] = -unit * rows[old, best]
        for column in range(0, cross.size, STRIDE):
            weigh_rows(cross, rows, factors, TAKEN, TAKEN + picked, column)
        along = unit * rows[OVERLAP, best]
        for column in range(Index(cross.size)):
            rows[OVERLAP, column] -= along * cross[column]
            rows[NORM, column] -= cross[column] ** 2
        picks[picked], picked, score = best, picked + 1, score + best_gain
    return score


@lean_kernel
def screen(
    scenes: Floats,
    spectra: Floats,
    prices: Floats,
    ambient: int,
    setting: tuple[Floats, Floats, Floats, Floats],
    laws: Laws,
    work: tuple[Floats, Floats, Floats, Floats, Floats],
    out: tuple[Floats, NDArray[np.intp], Floats],
) -> None:
    """For each scene, what `_pursue` gives. The first `ambient` columns of `spectra` are ambient counts."""
    edges, peak, whitening, target = setting
    nodes, folded, columns, rows, factors = work
    scores, picks, alone = out
    for scene in range(len(scenes)):
        lay_nodes(laws, scenes[scene], nodes)
        fold(spectra, edges, peak, laws, 0.0, nodes, folded)
        for at in range(Index(target.size)):
            factors[at] = 1.0
        _weighed(factors, folded, target.size, rows[PRICE])
        for k in range(prices.size):
            rows[PRICE, k] = 0.0 if k < ambient else prices[k] if rows[PRICE, k] > _LEAST_INSIDE else math.inf
            rows[FULL, k] = 0.0
        for at in range(target.size):
            row = columns[at]
            _weighed(whitening[at], folded, at + 1, row)
            for column in range(Index(row.size)):
                rows[FULL, column] += row[column] ** 2
        for k in range(prices.size):
            rows[NORM, k] = rows[FULL, k]
        _weighed(target, columns, target.size, rows[OVERLAP])
        scores[scene] = _pursue(columns, ambient, rows, factors, picks[scene], alone[scene])
