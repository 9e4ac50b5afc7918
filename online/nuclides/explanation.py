"""Share a scene's peaks out among sources, the best supported first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from online.calibration.rebinning import Floats
from online.nuclides.artifacts import VAGUE, Artifact, artifacts
from online.nuclides.evidence import Evidence, weigh
from online.nuclides.scene import Scene
from online.nuclides.sources import Source

_CONTENDER = 4.0  # Rivals this far behind no longer shake the confidence.


class Candidates:
    """Sources with the log odds against each, and their leading lines side by side for quick looks."""

    def __init__(self, sources: Sequence[Source], costs: Sequence[float]) -> None:
        self.sources, self.costs = tuple(sources), np.array(costs, dtype=float)
        self.energy = np.array([line.energy_kev for source in sources for line in source.leading])
        sizes = [len(source.leading) for source in sources]
        self.starts = np.cumsum([0, *sizes[:-1]])
        self.place = np.concatenate([np.arange(size) for size in sizes])
        """Of each line among its source's."""

    def promise(self, scene: Scene, surprise: Floats) -> Floats:
        """A generous guess at each source's score."""
        near = scene.nearest(self.energy)
        close = (
            np.abs(self.energy - scene.energy[near]) < np.maximum(0.65 * scene.fwhm, 3 * scene.sigma)[near]
        )
        telling = (self.energy > 35) | (self.place == 0) | (scene.band == "x_ray")
        gains = np.where(close & telling & (surprise[near] > 0), surprise[near] + 1.5, 0)
        inside = (scene.low < self.energy) & (self.energy < scene.top)
        absent = ~close & inside & (self.place == 0) & (self.energy > 100)
        return np.asarray(np.add.reduceat(gains - 3 * absent, self.starts) - self.costs)


@dataclass(frozen=True)
class Verdict:
    evidence: Evidence
    score: float
    """With the odds against the source taken off."""
    confidence: float


@dataclass(frozen=True)
class Explanation:
    verdicts: tuple[Verdict, ...]
    artifacts: dict[int, Artifact]
    """Peaks that could be artifacts, whether or not a source owns them."""


def explain(scene: Scene, candidates: Candidates, least: float = 0.0) -> Explanation:
    """Accept sources while one scores above `least`."""
    made = artifacts(scene)
    surprise, left = scene.surprise.copy(), scene.survey.area.copy()
    for peak, artifact in made.items():
        # What the detector may have made itself says little for any nuclide.
        surprise[peak] = min(surprise[peak], 2.5 if artifact.origin in VAGUE else 1.0)
    verdicts: list[Verdict] = []
    known: dict[int, Evidence | None] = {}
    open_ = np.ones(len(candidates.sources), dtype=bool)
    while True:
        promise = np.where(open_, candidates.promise(scene, np.where(left > 0, surprise, 0)), -np.inf)
        scored: list[tuple[float, int, Evidence]] = []
        top = least
        for at in np.argsort(-promise).tolist():
            if promise[at] <= max(least - 1, min(top, 20) - _CONTENDER):
                break
            if at not in known:
                known[at] = weigh(candidates.sources[at], scene, left, surprise)
            if evidence := known[at]:
                scored.append((evidence.score - float(candidates.costs[at]), at, evidence))
                top = max(top, scored[-1][0])
        if top <= least:
            return Explanation(tuple(verdicts), made)
        score, at, evidence = max(scored, key=lambda item: item[0])
        open_[at] = False
        taken = _take(evidence, left)
        verdicts.append(Verdict(evidence, score, _confidence(evidence, score, scored, taken)))
        # A source that had no case does not gain one by losing peaks.
        open_[[at for score, at, _ in scored if score < least - 2]] = False
        known = {at: old for at, old in known.items() if not (old and taken[old.peak].any())}


def _take(evidence: Evidence, left: Floats) -> np.ndarray:
    """Reduce what is left of the peaks, and tell which are now used up."""
    before = left[evidence.peak]
    whole = np.where(evidence.owned, before < 1.6 * evidence.expected, before < 1.2 * evidence.expected)
    left[evidence.peak] = np.where(whole, 0, before - evidence.expected)
    taken = np.zeros(left.size, dtype=bool)
    taken[evidence.peak[evidence.owned | whole]] = True
    return taken


def _confidence(
    winner: Evidence, score: float, scored: list[tuple[float, int, Evidence]], taken: np.ndarray
) -> float:
    """The winner's share of the odds, against nothing and against other readings of the same peaks."""
    odds = 1 + math.exp(min(-score, 50))
    for other, _, rival in scored:
        related = rival.source.name == winner.source.name or rival.source.emitters & winner.source.emitters
        if not related and taken[rival.peak[rival.owned]].mean() > 0.5:
            odds += math.exp(other - score)
    return 1 / odds
