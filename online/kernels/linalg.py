"""Small symmetric systems. At these sizes a call into LAPACK costs more than the work.

A matrix is its upper triangle, in rows padded with zeros to whole lanes, and column `size` holds the
right-hand side. The first `banded` unknowns are each coupled to only two of the others.
"""

import numpy as np

from online.kernels.jit import inner
from online.kernels.lanes import add_product, load, load_before, product, same, store, total
from online.kernels.layout import LANES, Floats, Index

STRIDE = 4 * LANES  # Four sums at a time, as each must wait for its last term.
UNIT = np.eye(2 * LANES)[LANES].copy()  # A lane of it has a one where it is wanted, or none.


def padded(size: int) -> int:
    """To whole strides."""
    return -(-size // STRIDE) * STRIDE


@inner
def weigh_rows(out: Floats, rows: Floats, factors: Floats, first: int, end: int, column: int) -> None:
    """Add those rows, each times its factor, over one stride."""
    a, b = load(out, column), load(out, column + LANES)
    c, d = load(out, column + 2 * LANES), load(out, column + 3 * LANES)
    for k in range(Index(first), Index(end)):
        row, factor = rows[k], factors[k]
        a, b = add_product(a, factor, load(row, column)), add_product(b, factor, load(row, column + LANES))
        c = add_product(c, factor, load(row, column + 2 * LANES))
        d = add_product(d, factor, load(row, column + 3 * LANES))
    store(out, column, a)
    store(out, column + LANES, b)
    store(out, column + 2 * LANES, c)
    store(out, column + 3 * LANES, d)


@inner
def eliminate(matrix: Floats, size: int, banded: int, inverse_pivot: Floats, factors: Floats) -> float:
    """Gaussian elimination in place, which leaves D U of U' D U. Returns b . x for the solution x.

    The diagonal is raised a little, so that a parameter which the data cannot fix gets a huge variance
    instead of stopping the fit.
    """
    gain = 0.0
    for i in range(Index(size)):
        row, reach = matrix[i], Index(max(int(i) - 2, 0) if i < banded else 0)
        floor = 1e-12 * row[i] + 1e-100
        for k in range(reach, i):
            factors[k] = -matrix[k, i] * inverse_pivot[k]
        # Two lanes at a time, as each sum must wait for its last term.
        for j in range(int(i) // LANES * LANES, size + 1, 2 * LANES):
            near, far = load(row, j), load(row, j + LANES)
            for k in range(reach, i):
                near = add_product(near, factors[k], load(matrix[k], j))
                far = add_product(far, factors[k], load(matrix[k], j + LANES))
            store(row, j, near)
            store(row, j + LANES, far)
        inverse_pivot[i] = 1.0 / max(row[i] + floor, floor)
        gain += row[Index(size)] ** 2 * inverse_pivot[i]
    return gain


@inner
def substitute(matrix: Floats, size: int, inverse_pivot: Floats, out: Floats) -> None:
    """The solution of an eliminated system."""
    for i in range(size - 1, -1, -1):
        row, known = matrix[Index(i)], same(0.0)
        # The newest unknown is added alone: it has not yet reached memory that a lane could load.
        for j in range(i + 2, size, LANES):
            known = add_product(known, load_before(row, j, size), load_before(out, j, size))
        newest = row[Index(i + 1)] * out[Index(i + 1)] if i + 1 < size else 0.0
        out[Index(i)] = (row[Index(size)] - total(known) - newest) * inverse_pivot[Index(i)]


@inner
def variances(
    matrix: Floats, size: int, first: int, inverse_pivot: Floats, scratch: Floats, out: Floats
) -> None:
    """The inverse's diagonal from `first` on, by eliminating a lane of unit vectors at a time."""
    for start in range(first, size, LANES):
        variance = same(0.0)
        for i in range(Index(start), Index(size)):
            reduced = load(UNIT, LANES - min(int(i) - start, LANES))
            for k in range(Index(start), i):
                reduced = add_product(reduced, -matrix[k, i], load(scratch[k], 0))
            solved = product(reduced, inverse_pivot[i])
            store(scratch[i], 0, solved)
            variance = add_product(variance, reduced, solved)
        store(out, start, variance)
