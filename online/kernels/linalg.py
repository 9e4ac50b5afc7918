"""Small dense linear algebra. At these sizes a call into LAPACK costs more than the work."""

import math

import numpy as np

from online.kernels.jit import inner
from online.kernels.layout import Floats


@inner
def cholesky(matrix: Floats, size: int, banded: int) -> None:
    """Factor the lower triangle in place, keeping 1 / L[i, i] on the diagonal.

    The first `banded` rows have only two entries left of the diagonal. The diagonal is raised a little, so
    that a parameter which the data cannot fix gets a huge variance instead of stopping the fit.
    """
    for i in range(size):
        reach = max(i - 2, 0) if i < banded else 0
        floor = 1e-12 * matrix[i, i] + 1e-100
        pivot = matrix[i, i] + floor
        for j in range(reach, i):
            total = matrix[i, j]
            for k in range(np.uint64(max(j - 2, reach) if j < banded else 0), np.uint64(j)):
                total -= matrix[i, k] * matrix[j, k]
            total *= matrix[j, j]
            matrix[i, j] = total
            pivot -= total * total
        matrix[i, i] = 1.0 / math.sqrt(max(pivot, floor))


@inner
def solve(factor: Floats, size: int, banded: int, out: Floats) -> float:
    """Replace b in `out` by the solution x of L L' x = b, and return b . x."""
    gain = 0.0
    for i in range(size):
        total = out[i]
        for k in range(np.uint64(max(i - 2, 0) if i < banded else 0), np.uint64(i)):
            total -= factor[i, k] * out[k]
        total *= factor[i, i]
        out[i] = total
        gain += total * total
    for i in range(size - 1, -1, -1):
        out[i] = total = out[i] * factor[i, i]
        for k in range(np.uint64(max(i - 2, 0) if i < banded else 0), np.uint64(i)):
            out[k] -= factor[i, k] * total
    return gain


@inner
def inverse_diagonal(factor: Floats, size: int, index: int, scratch: Floats) -> float:
    """Element (index, index) of the inverse of L L'. It is cheap for the last parameters."""
    scratch[index] = factor[index, index]
    variance = scratch[index] ** 2
    for i in range(index + 1, size):
        total = 0.0
        for k in range(np.uint64(index), np.uint64(i)):
            total -= factor[i, k] * scratch[k]
        scratch[i] = total * factor[i, i]
        variance += scratch[i] ** 2
    return float(variance)
