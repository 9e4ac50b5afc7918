"""The model of a whole spectrum, its slopes, and how far it is from the counts."""

import math

from online.kernels.jit import brief_lean_kernel, inner
from online.kernels.lanes import add_product, load, product, same, store, total
from online.kernels.layout import LANES, Floats, Index
from online.kernels.response.folding import fold, lay_nodes
from online.kernels.response.layout import (
    BENEATH,
    CHORD,
    CHORDS,
    COUNT,
    COUNTS,
    LOSS,
    MEASURED,
    MODEL,
    OFFSET,
    PARTS,
    PEAK,
    SIZE,
    WEIGHT,
    WIDTH,
    Laws,
    Terms,
)

_TAILS = 8.0  # Student's degrees of freedom.
_BLEND = 2.5  # How sharply the weight of a chord falls off: smoothly, but over its neighbours only.
_LEAST_COUNTS = 1e-3  # In a bin, so that a stray count rules nothing out.


@brief_lean_kernel
def weigh_parts(log_chords: Floats, values: Floats, out: Floats) -> None:
    """Into rows of PARTS: each chord's weight, its slope by the mean chord, and each part's weight."""
    step, nearest, summed, mean = log_chords[1] - log_chords[0], math.inf, 0.0, 0.0
    for chord in range(CHORDS):
        out[1, chord] = (values[CHORD] - log_chords[chord]) / step
        nearest = min(nearest, out[1, chord] ** 2)
    for chord in range(CHORDS):
        out[0, chord] = math.exp(-_BLEND * (out[1, chord] ** 2 - nearest))
        summed += out[0, chord]
        mean += out[0, chord] * out[1, chord]
    for chord in range(CHORDS):
        out[0, chord] /= summed
        out[1, chord] = -2 * _BLEND / step * (out[1, chord] - mean / summed) * out[0, chord]
    for part in range(PARTS):
        out[2, part] = 1.0 if part == PEAK else math.exp(values[part])


@brief_lean_kernel
def weigh_bins(bins: Floats) -> float:
    """Fill the rows LOSS and WEIGHT for the MODEL, and return the whole loss."""
    loss = 0.0
    for at in range(Index(bins.shape[1])):
        counts, size, model = bins[MEASURED, at], bins[SIZE, at], bins[MODEL, at]
        half_deviance = counts * math.log(max(counts, 1e-9) / model)
        half_deviance -= (counts + size) * math.log((counts + size) / (model + size))
        excess = 1 + 2 * max(half_deviance, 0.0) / _TAILS
        bins[LOSS, at] = _TAILS / 2 * math.log(excess)
        bins[WEIGHT, at] = 1 / (excess * model * (1 + model / size))
        loss += bins[LOSS, at]
    return loss


@inner
def _mix(terms: Terms, values: Floats, weights: Floats, nodes: Floats, columns: Floats) -> None:
    """By node: the slopes by the parameters before WIDTH, then each way's counts; and their sum as COUNTS."""
    ways = terms.ends.size
    for node in range(Index(len(columns))):
        for column in range(Index(columns.shape[1])):
            columns[node, column] = 0.0
        nodes[COUNTS, node] = 0.0
    chord_slopes = nodes[COUNTS]
    for way in range(ways):
        amount = math.exp(values[COUNT + way])
        first, second = product(amount, load(weights[2], 0)), product(amount, load(weights[2], LANES))
        for node in range(Index(terms.ends[way])):
            parts, row = terms.spectra[Index(way), node], columns[node]
            low, high, low_slope, high_slope = same(0.0), same(0.0), same(0.0), same(0.0)
            for chord in range(CHORDS):
                one, other = load(parts, chord * PARTS), load(parts, chord * PARTS + LANES)
                weight, slope = weights[0, chord], weights[1, chord]
                low, high = add_product(low, weight, one), add_product(high, weight, other)
                low_slope, high_slope = (
                    add_product(low_slope, slope, one),
                    add_product(high_slope, slope, other),
                )
            store(row, 0, add_product(load(row, 0), first, low))
            store(row, LANES, add_product(load(row, LANES), second, high))
            row[Index(WIDTH + way)] = total(add_product(product(first, low), second, high))
            chord_slopes[node] += total(add_product(product(first, low_slope), second, high_slope))
    for node in range(Index(len(columns))):
        row = columns[node]
        counts = total(load(row, 0)) + total(load(row, LANES))
        # The peaks' weight is fixed, and the chord has their number.
        row[CHORD], nodes[COUNTS, node] = chord_slopes[node], counts


@inner
def evaluate(
    terms: Terms,
    laws: Laws,
    values: Floats,
    work: tuple[Floats, Floats, Floats, Floats],
    bins: Floats,
    jacobian: Floats,
) -> float:
    """Fill `bins` and `jacobian`, and return the loss. The column after the slopes gets the residuals."""
    weights, nodes, columns, folded = work
    weigh_parts(laws.log_chords, values, weights)
    lay_nodes(laws, values, nodes)
    _mix(terms, values, weights, nodes, columns)
    fold(columns, terms.edges, terms.peak, laws, values[OFFSET], nodes, folded)
    ways = terms.ends.size
    unfolded = COUNT + ways
    knots = unfolded + terms.unfolded.shape[1]
    for k in range(terms.unfolded.shape[1]):
        weights[0, k] = math.exp(values[unfolded + k])
    for at in range(len(jacobian)):
        row, found, log_factor, model = jacobian[at], folded[at], 0.0, _LEAST_COUNTS
        for k in range(Index(terms.smooth.shape[1])):
            log_factor += terms.smooth[at, k] * values[Index(knots) + k]
        factor = math.exp(log_factor)
        for k in range(Index(WIDTH)):
            row[k] = factor * found[k]
        for k in range(Index(COUNT - WIDTH)):
            row[Index(WIDTH) + k] = factor * found[Index(columns.shape[1]) + k]
        for k in range(Index(ways)):
            row[Index(COUNT) + k] = factor * found[Index(WIDTH) + k]
        for k in range(Index(terms.unfolded.shape[1])):
            row[Index(unfolded) + k] = factor * terms.unfolded[at, k] * weights[0, k]
        for k in range(Index(COUNT), Index(knots)):
            model += row[k]
        for k in range(Index(terms.smooth.shape[1])):
            row[Index(knots) + k] = model * terms.smooth[at, k]
        bins[MODEL, at] = model + bins[BENEATH, at]
        row[values.size] = bins[MEASURED, at] - bins[MODEL, at]
    return weigh_bins(bins)
