"""A component's row, and the bits in its STATE column."""

from online.kernels.jit import inner
from online.kernels.layout import ANY_EDGE, COLUMNS, EDGE_SHIFT, STATE, Floats


@inner
def has(peak: Floats, bits: int) -> bool:
    return int(peak[STATE]) & bits != 0


@inner
def mark(peak: Floats, bits: int) -> None:
    peak[STATE] = int(peak[STATE]) | bits


@inner
def edge_kind(peak: Floats) -> int:
    """-1 for a peak; else 0, 1 or 2 for a falling, a rising or a Compton edge."""
    return ((int(peak[STATE]) & ANY_EDGE) >> EDGE_SHIFT) - 1


@inner
def copy(peak: Floats, to: Floats) -> None:
    for column in range(COLUMNS):
        to[column] = peak[column]
