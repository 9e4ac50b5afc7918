"""The running path: what one readout's analysis hands to the next."""

import math
from dataclasses import dataclass, field

import numpy as np

from online.kernels.layout import CHANNEL, FAINT, HIDDEN, KNOWN, LOG_FWHM, STATE, Floats
from online.profile import Profile
from online.response import Response
from online.stages import Fitted, fit

# The widths and every decision are reviewed from nothing after this much growth, or this many readouts.
REVIEW_GROWTH, REVIEW_READOUTS = 1.5, 64
CLOSE_LOOK_GROWTH = 1.05
LONGEST_ROSTER = 4096


@dataclass(frozen=True, slots=True)
class Trail:
    profile: Profile
    channels: int
    total: float
    response: Response | None
    components: Floats
    reviewed_total: float
    readouts: int = 0
    """Since the last review."""
    roster: Floats = field(default_factory=lambda: np.empty((0, 2)))
    next_id: int = 1

    def leads_to(self, profile: Profile, channels: int, total: float) -> bool:
        """Whether a spectrum can be a later readout of the same measurement."""
        return self.profile is profile and self.channels == channels and 0 < self.total <= total

    def what_to_add(self, total: float) -> int:
        """Faint hints that came to nothing are followed up again only when the counts have grown a little."""
        stage_before, stage = (math.log(counts, CLOSE_LOOK_GROWTH) // 1 for counts in (self.total, total))
        return HIDDEN | FAINT if stage > stage_before else HIDDEN

    def is_fresh(self, total: float) -> bool:
        return total < REVIEW_GROWTH * self.reviewed_total and self.readouts < REVIEW_READOUTS


def with_known_peaks(reviewed: Fitted, trail: Trail, counts: Floats, total: float) -> Fitted:
    """Give the last readout's peaks that a review has missed their lower threshold, so that they do not flicker."""
    known = trail.components[trail.components[:, STATE].astype(int) & KNOWN != 0]
    found = reviewed.components
    edges = np.r_[-np.inf, found[:, CHANNEL], np.inf]
    place = np.searchsorted(edges, known[:, CHANNEL])
    apart = np.minimum(known[:, CHANNEL] - edges[place - 1], edges[place] - known[:, CHANNEL])
    missed = known[apart > 1.5 * np.exp(known[:, LOG_FWHM])]
    if not len(missed):
        return reviewed
    missed[:, 0] *= total / trail.total
    seeds = np.concatenate([found, missed])
    return fit(counts, reviewed.response, seeds[np.argsort(seeds[:, CHANNEL])])
