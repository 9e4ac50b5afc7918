"""The instrument function taps(q) / (1 - pole * q), applied and undone.

Beschastnov and Zdanovich (1984), equations 2 and 3. Writing an exponential as a pole makes both cost
O(1) per channel. `side` is +1 where the tail lies above the peak and -1 where it lies below.
"""

from online.kernels.jit import inner, lean_kernel
from online.kernels.layout import Floats, Index


@lean_kernel
def undo_exponential(counts: Floats, pole: float, side: int, before: float, out: Floats) -> None:
    """A pure exponential needs no recursion, so this runs at the speed of a copy."""
    size, gain = counts.size, 1.0 / (1.0 - pole)
    if side > 0:
        out[0] = gain * (counts[0] - pole * before)
        here, behind, result = counts[1:], counts[: size - 1], out[1:]
    else:
        out[size - 1] = gain * (counts[size - 1] - pole * before)
        here, behind, result = counts[: size - 1], counts[1:], out[: size - 1]
    # Stores that straddle two cache lines would halve the speed.
    head = min(8 - int(result.ctypes.data // 8 % 8), size - 1)
    for i in range(head):
        result[i] = gain * (here[i] - pole * behind[i])
    for i in range(Index(head), Index(size - 1)):
        result[i] = gain * (here[i] - pole * behind[i])


@lean_kernel
def undo(
    counts: Floats, taps: Floats, pole: float, side: int, before: float, history: Floats, out: Floats
) -> None:
    """Equation 3. `before` is the last input and `history` the last outputs, the newest first."""
    size, gain = counts.size, 1.0 / taps[0]
    for done in range(size):
        i = done if side > 0 else size - 1 - done
        rest = counts[i] - pole * before
        for lag in range(1, taps.size):
            rest -= taps[lag] * (out[i - side * lag] if lag <= done else history[lag - done - 1])
        before = counts[i]
        out[i] = gain * rest


@inner
def blur(values: Floats, taps: Floats, pole: float, side: int) -> None:
    """Equation 2, in place."""
    size = values.size
    for done in range(size - 1, -1, -1):
        i = done if side > 0 else size - 1 - done
        total = 0.0
        for lag in range(min(taps.size, done + 1)):
            total += taps[lag] * values[i - side * lag]
        values[i] = total
    total = 0.0
    for done in range(size):
        i = done if side > 0 else size - 1 - done
        total = values[i] + pole * total
        values[i] = total
