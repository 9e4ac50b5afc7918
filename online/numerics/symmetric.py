"""Positive definite matrices, one or a stack of them, several times as fast as NumPy's general routines."""

import numpy as np

from online.kernels.layout import Floats
from online.kernels.learning.cholesky import decompose
from online.kernels.linalg import padded

# glibc hands freed memory back, and must then fault it in again, until it has once seen a block this large.
np.empty(2**20)

_NO_INVERSES = np.empty((0, 0, 0))


def pivots(matrices: Floats) -> Floats:
    """Their product is the determinant, and the last is what all other unknowns leave of the last one."""
    return _decomposed(matrices, False)[1]


def whitening(matrices: Floats) -> tuple[Floats, Floats]:
    """The W for which W' W is the inverse; and the pivots."""
    inverses, found = _decomposed(matrices, True)
    return inverses[..., : matrices.shape[-1]].reshape(matrices.shape), found


def inverse(matrices: Floats) -> Floats:
    return squared(whitening(matrices)[0])


def squared(matrices: Floats) -> Floats:
    """M' M."""
    return np.asarray(matrices.swapaxes(-1, -2) @ matrices)


def _decomposed(matrices: Floats, invert: bool) -> tuple[Floats, Floats]:
    size = matrices.shape[-1]
    stack, width = np.require(matrices, float, ["C", "W"]).reshape(-1, size, size), padded(size)
    found, inverses = (
        np.empty((len(stack), size)),
        np.zeros((len(stack), size, width)) if invert else _NO_INVERSES,
    )
    decompose(stack, np.zeros((size + 2, width)), found, inverses)
    return inverses, found.reshape(matrices.shape[:-1])
