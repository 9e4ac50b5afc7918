"""Channels that no detector could have filled: ADC spikes, dead channels, overflow and stored times."""

from online.kernels.jit import brief_lean_kernel, inner
from online.kernels.layout import Floats

SIGMAS = 6.0
BLOCK = 64


@inner
def _excess(counts: Floats, i: int) -> float:
    """Positive where channel i stands out more than even the top of a 1.5-channel peak would."""
    near, far = 0.5 * (counts[i - 1] + counts[i + 1]), 0.5 * (counts[i - 2] + counts[i + 2])
    flanks = 0.5 * (abs(counts[i - 1] - counts[i - 2]) + abs(counts[i + 1] - counts[i + 2]))
    beyond = max(counts[i] - max(counts[i - 1], counts[i + 1]), min(counts[i - 1], counts[i + 1]) - counts[i])
    jump = max(min(abs(counts[i] - near), 2.0 * beyond) - 3.0 * flanks, 0.0)
    return float(jump * jump - SIGMAS**2 * (max(near, far) + 0.25 * counts[i] + 1.0))


@brief_lean_kernel
def remove_outliers(counts: Floats, out: Floats) -> tuple[int, float]:
    """Copy counts, with each outlier replaced by its neighbours (Zlokazov, section 3).

    Returns how many there were, or -1 if any count is negative or not finite; and the total that is left.
    """
    size, invalid, total = counts.size, 0, 0.0
    for i in range(size):
        out[i] = counts[i]
        total += out[i]
        invalid += not (out[i] >= 0.0) & (out[i] < 1e100)
    if invalid:
        return -1, total
    if size < 8:
        return 0, total
    removed = 0
    for first in range(2, size - 2, BLOCK):
        # Most blocks have no suspect, and this test alone vectorises.
        last, suspects = min(first + BLOCK, size - 2), 0
        below, here, above = out[first - 1 :], out[first:last], out[first + 1 :]
        for i in range(here.size):
            near = 0.5 * (below[i] + above[i])
            suspects += (here[i] - near) ** 2 > SIGMAS**2 * (near + 1.0)
        for i in range(first, last if suspects else first):
            if _excess(out, i) > 0.0:
                out[i] = 0.5 * (out[i - 1] + out[i + 1])
                total += out[i] - counts[i]
                removed += 1
    for end in range(4):
        i, inward = (1 - end, 1) if end < 2 else (size - 4 + end, -1)
        level = max(out[i + inward], out[i + 2 * inward])
        if out[i] > 3.0 * level + SIGMAS**2:
            total += level - out[i]
            out[i] = level
            removed += 1
    return removed, total
