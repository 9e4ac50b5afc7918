"""How sure each source of a whole spectrum's best reading is."""

import math

import numpy as np

from online.nuclides.attribution import Attribution, Contribution
from online.nuclides.library import SOFT_KEV, SourceLibrary
from online.nuclides.sources import Source
from online.response.bumps import crests
from online.response.fit import losses
from online.response.grid import KEV
from online.response.search import Search

CREDIBLE = 0.5  # From this confidence on, a source's lines are expected to show.

# What the model leaves out can look like a weak source, however many counts there are. So the log odds for
# one are bounded by how far its peaks stand out of the rest, or else by the peak search's word on them.
_STANDING_OUT, _STANDING_POWER = 25.0, 3
_FOUND, _PER_VARIANCE = 3.0, 1 / 8
_TELLING = 0.05  # Of its highest peak. Lower ones are not looked at.
_MAIN_SHARE = 0.3  # Of the counts. A source with that much is no flaw of the model.
# The natural lines are everywhere, so it takes only this log likelihood for them to be evident.
_EVIDENT = 6.0
_FAINT_AMBIENT = 0.25  # Of the counts. Under a stronger source, a series of the room needs two peaks.
_SUGGESTED = 0.6


def share_of_odds(source: Source, search: Search, library: SourceLibrary) -> float:
    """Of the readings that hold the source, or a part of the same series."""
    kin = {
        one
        for one, other in library.sources.items()
        if other is source or (source.kind == "gamma" and other.emitters & source.emitters)
    }
    return float(search.shares() @ [not kin.isdisjoint(reading.sources) for reading in search.readings])


def confidences(attribution: Attribution, search: Search, library: SourceLibrary) -> list[float]:
    """For each contribution. What has no name is taken as it was fitted."""
    return [
        _confidence(at, attribution, search, library) if one.source else 1.0
        for at, one in enumerate(attribution.contributions)
    ]


def _confidence(at: int, attribution: Attribution, search: Search, library: SourceLibrary) -> float:
    one, found = attribution.contributions[at], attribution.fit
    assert one.source
    owned = [p for p in attribution.owned_by(at) if attribution.kind_of(p, one) == "line"]
    peaks, hard = found.in_bins(np.array([one.peaks, one.peaks * (KEV > SOFT_KEV)])).T
    share, evident = _share(one, attribution), 0.0
    if one.source in library.natural.values():
        without = np.maximum(found.model - peaks, 1e-3)
        needed = min((losses(found.setting.binned, without) - found.loss).sum(), peaks**2 @ found.weights)
        evident = _logistic(needed - _EVIDENT)
        faint = found.counts_of(library.ambient).sum() < _FAINT_AMBIENT * found.model.sum()
        if len(owned) < 1 + (faint and bool(one.source.members)) and share < _MAIN_SHARE:
            evident = min(evident, _SUGGESTED)
    if one.template is library.ambient:
        return evident
    telling = peaks if share > _MAIN_SHARE else hard
    # On the flank of a strong peak, a source may only be standing in for its tail.
    standing = float(np.max(telling / found.model * (telling > _TELLING * telling.max()) * crests(found)))
    seen = [attribution.peaks[p].significance for p in owned if attribution.bumps.energy_kev[p] > SOFT_KEV]
    bound = max(
        _STANDING_OUT * standing**_STANDING_POWER,
        _FOUND * bool(seen) + _PER_VARIANCE * np.sum(np.square(seen)),
    )
    bounded = 1.0 if share > 2 * _MAIN_SHARE else _logistic(bound - search.cost(one.template))
    return max(min(share_of_odds(one.source, search, library), bounded), evident)


def _share(one: Contribution, attribution: Attribution) -> float:
    found = attribution.fit
    ambient = found.templates[0]
    columns = found.jacobian[:, found.columns(ambient)]
    counts = sum(columns[:, at].sum() for at, way in enumerate(ambient.ways) if way.name == one.name)
    if one.template is not ambient:
        counts += found.counts_of(one.template).sum()
    return float(counts / found.model.sum())


def _logistic(log_odds: float) -> float:
    return 1 / (1 + math.exp(min(-log_odds, 50)))
