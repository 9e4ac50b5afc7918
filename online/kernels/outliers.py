"""Channels that no detector could have filled: ADC spikes, dead channels, overflow and stored times."""

from online.kernels.jit import inner, kernel
from online.kernels.layout import Floats

SIGMAS = 6.0


@inner
def _excess(counts: Floats, i: int) -> float:
    """Positive where channel i stands out more than even the top of a 1.5-channel peak would."""
    near, far = 0.5 * (counts[i - 1] + counts[i + 1]), 0.5 * (counts[i - 2] + counts[i + 2])
    flanks = 0.5 * (abs(counts[i - 1] - counts[i - 2]) + abs(counts[i + 1] - counts[i + 2]))
    beyond = max(counts[i] - max(counts[i - 1], counts[i + 1]), min(counts[i - 1], counts[i + 1]) - counts[i])
    jump = max(min(abs(counts[i] - near), 2.0 * beyond) - 3.0 * flanks, 0.0)
    return float(jump * jump - SIGMAS**2 * (max(near, far) + 0.25 * counts[i] + 1.0))


@kernel
def remove_outliers(counts: Floats, out: Floats) -> int:
    """Copy counts, with each outlier replaced by its neighbours (Zlokazov, section 3).

    Returns how many there were, or -1 if any count is negative or not finite.
    """
    size, invalid, suspects = counts.size, 0, 0
    for i in range(size):
        out[i] = counts[i]
        invalid += not 0.0 <= counts[i] < 1e100
    if invalid:
        return -1
    if size < 8:
        return 0
    # Most spectra have none, and this test alone vectorises.
    below, here, above = counts[: size - 2], counts[1 : size - 1], counts[2:]
    for i in range(size - 2):
        near = 0.5 * (below[i] + above[i])
        suspects += (here[i] - near) ** 2 > SIGMAS**2 * (near + 1.0)
    removed = 0
    for i in range(2, size - 2 if suspects else 0):
        near = 0.5 * (counts[i - 1] + counts[i + 1])
        if (counts[i] - near) ** 2 > SIGMAS**2 * (near + 1.0) and _excess(counts, i) > 0.0:
            out[i] = near
            removed += 1
    for end in range(4):
        i, inward = (1 - end, 1) if end < 2 else (size - 4 + end, -1)
        level = max(out[i + inward], out[i + 2 * inward])
        if out[i] > 3.0 * level + SIGMAS**2:
            out[i] = level
            removed += 1
    return removed
