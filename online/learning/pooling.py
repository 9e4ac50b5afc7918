"""Measurements that are learned from as one: weak ones, and repeats of one sample.

A repeat brings more counts but the same blends and the same continuum. Taken one by one, repeats would
pass that common error off as ever firmer knowledge of the shape.
"""

import numpy as np

from online.detector.model import Pool
from online.kernels.layout import Floats

MOST_POOLED = 200  # Over more measurements than this the gain may have drifted, however weak they are.
LEAST_IN_BIN = 10.0  # Counts of the weaker spectrum, for chi-square to hold.
MOST_BINS = 2048
SIGMAS = 4.0  # Of the chi-square as a whole,
LOCAL_SIGMAS = 5.5  # and in any one bin.


def joined(pool: Pool | None, raw: Floats) -> Pool:
    """A pool that is full, or of another size, begins again. It holds whole counts, as it is stored."""
    if pool is None or pool.counts.size != raw.size or pool.measurements >= MOST_POOLED:
        return Pool(np.rint(raw), 1)
    return pool._replace(counts=pool.counts + np.rint(raw), measurements=pool.measurements + 1)


def is_repeat(pool: Pool, raw: Floats) -> bool:
    """Whether a measurement differs from the pool only in its number of counts and by noise."""
    if pool.counts.size != raw.size or not (raw.any() and pool.counts.any()):
        return False
    both = pool.counts + raw
    share = raw.sum() / both.sum()
    finest = max(LEAST_IN_BIN / min(share, 1 - share), both.sum() / MOST_BINS)
    # Fine bins show a narrow line that has moved, and coarse ones a broad one.
    below = np.cumsum(both)
    for step in finest * 8.0 ** np.arange(3):
        starts = np.flatnonzero(np.diff(np.floor(below / step), prepend=0)[:-1] != 0) + 1
        new, held = (np.add.reduceat(values, np.append(0, starts)) for values in (raw, both))
        squared = (new - share * held) ** 2 / (share * (1 - share) * held + 1)
        if (
            squared.sum() > squared.size + SIGMAS * np.sqrt(2 * squared.size)
            or squared.max() > LOCAL_SIGMAS**2
        ):
            return False
    return True
