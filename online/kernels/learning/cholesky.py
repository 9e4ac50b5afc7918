"""Cholesky's decomposition of many small matrices, for each of which LAPACK would be mostly overhead."""

import math

from online.kernels.jit import lean_kernel
from online.kernels.layout import Floats, Index
from online.kernels.linalg import STRIDE, weigh_rows

LEAST_PIVOT = 1e-14  # Of its diagonal element. Below is only rounding.


@lean_kernel
def decompose(matrices: Floats, work: Floats, pivots: Floats, inverses: Floats) -> None:
    """Each matrix as L D L'. `pivots` gets D, and `inverses`, unless it is empty, the inverse of L sqrt(D).

    `work` has two rows more than a matrix. Its rows and those of `inverses` are padded, and start as zeros.
    """
    size = pivots.shape[1]
    factors, reciprocals = work[size], work[size + 1]
    for m in range(len(matrices)):
        for i in range(size):
            given, row = matrices[m, i], work[i]
            for j in range(Index(size)):
                row[j] = given[j]
            for k in range(Index(i)):
                factors[k] = -work[k, Index(i)] * reciprocals[k]
            for column in range(i // STRIDE * STRIDE, size, STRIDE):
                weigh_rows(row, work, factors, 0, i, column)
            # A pivot that is only rounding must not be divided into the later rows.
            least = LEAST_PIVOT * abs(given[i]) + 1e-100
            pivots[m, i] = max(abs(row[i]), least)
            reciprocals[i] = 1.0 / pivots[m, i] if row[i] > least else 0.0
            if len(inverses):
                inverses[m, i, i] = 1.0
                for column in range(0, i, STRIDE):
                    weigh_rows(inverses[m, i], inverses[m], factors, column, i, column)
        for i in range(size if len(inverses) else 0):
            row, scale = inverses[m, i], 1.0 / math.sqrt(pivots[m, i])
            for j in range(Index(row.size)):
                row[j] *= scale
