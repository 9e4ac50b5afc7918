"""Ids that last from one readout to the next."""

import math

import numpy as np

from online.kernels.jit import brief_kernel
from online.kernels.layout import AREA, CHANNEL, IDENTITY, KNOWN, LOG_FWHM, REPORTED, STATE, Floats


@brief_kernel
def assign_ids(components: Floats, roster: Floats, next_id: int) -> tuple[Floats, int]:
    """Give each reported component the id of the roster's peak in its place, or a new one.

    The roster has rows of (channel, id), sorted like the components. It keeps peaks that have faded,
    so one that returns gets its old id. Returns the new roster and the next unused id.
    """
    owner = np.empty(len(roster), np.int64)
    owner[:] = -1
    low = 0
    for c in range(len(components)):
        reported = int(components[c, STATE]) & REPORTED != 0
        components[c, IDENTITY], components[c, STATE] = (
            0.0,
            int(components[c, STATE]) & ~KNOWN | (KNOWN if reported else 0),
        )
        while low + 1 < len(roster) and roster[low + 1, 0] + roster[low, 0] < 2.0 * components[c, CHANNEL]:
            low += 1
        if (
            not reported
            or not len(roster)
            or abs(roster[low, 0] - components[c, CHANNEL]) > math.exp(components[c, LOG_FWHM])
        ):
            continue
        # When a peak splits, the stronger part keeps its id.
        if owner[low] < 0 or components[owner[low], AREA] < components[c, AREA]:
            owner[low] = c
    for r in range(len(roster)):
        if owner[r] >= 0:
            components[owner[r], IDENTITY] = roster[r, 1]

    merged = np.empty((len(roster) + len(components), 2))
    count = r = 0
    for c in range(len(components) + 1):
        channel = components[c, CHANNEL] if c < len(components) else math.inf
        while r < len(roster) and roster[r, 0] < channel:
            if owner[r] < 0:
                merged[count, 0], merged[count, 1] = roster[r, 0], roster[r, 1]
                count += 1
            r += 1
        if c < len(components) and int(components[c, STATE]) & REPORTED:
            if components[c, IDENTITY] == 0.0:
                components[c, IDENTITY] = next_id
                next_id += 1
            merged[count, 0], merged[count, 1] = channel, components[c, IDENTITY]
            count += 1
    return merged[:count], next_id
