"""The bits in a component's STATE column."""

from online.kernels.jit import inner
from online.kernels.layout import STATE, Floats


@inner
def has(peak: Floats, bits: int) -> bool:
    return int(peak[STATE]) & bits != 0


@inner
def mark(peak: Floats, bits: int) -> None:
    peak[STATE] = int(peak[STATE]) | bits
