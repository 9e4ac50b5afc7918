"""The bits in a component's STATE column."""

from online.kernels.jit import inner
from online.kernels.layout import ANY_EDGE, EDGE_SHIFT, STATE, Floats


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
