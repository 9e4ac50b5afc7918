"""Name the sources in a calibrated spectrum, and say what each peak is."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from online.nuclides.alignment import aligned
from online.nuclides.artifacts import Artifact
from online.nuclides.explanation import Candidates, Explanation, Verdict, explain
from online.nuclides.scene import Band, Scene, Survey
from online.nuclides.sources import SHORT_LIVED_ELEMENTS, Kind, Source
from online.nuclides.table import LineTable
from online.results import Analysis

_X_RAY_SOURCES = {"Fe-55": 5.895, "Cd-109": 22.1}
_RANDOM_SUMS = 0.02  # Of the smaller parent. Only one nuclide's own cascade gives more.
_PREFIXES = {"single_escape": "SE", "double_escape": "DE", "compton_edge": "Compton edge"}


class Assignment(NamedTuple):
    text: str
    """For a label: "Bi-214", "Pb Ka1", "SE 2614.5"."""
    origin: str
    nuclide: str | None
    line_kev: float


class CleanLine(NamedTuple):
    """A gamma or alpha peak that one source has to itself, and so can give its activity."""

    peak: int
    energy_kev: float
    yields: float


@dataclass(frozen=True)
class Nuclide:
    name: str
    kind: Kind
    confidence: float
    """From 0 to 1: its share of the odds, against chance and against other sources in the table."""
    emitters: tuple[str, ...]
    peaks: tuple[int, ...]
    """By id."""
    missing_kev: tuple[float, ...]
    """Lines that should have shown and did not."""
    clean: tuple[CleanLine, ...]


@dataclass(frozen=True)
class Identification:
    nuclides: tuple[Nuclide, ...] = ()
    """The most certain first."""
    assignments: Mapping[int, Assignment] = field(default_factory=dict)
    """By the peak's id."""
    calibration_error: float = 0.0
    """How far the calibration puts the strong peaks from their lines, at most, in FWHM."""
    calibration: tuple[float, ...] | None = None
    """The one under which the lines were matched, where that is clearly better than the one given."""


def identify(
    counts: ArrayLike, analysis: Analysis, calibration: Sequence[float], table: LineTable | None = None
) -> Identification:
    if not any(peak.area > 0 for peak in analysis.peaks):
        return Identification()
    survey = Survey(counts, analysis)
    given = Scene(survey, calibration)
    if given.top <= given.low:
        return Identification()
    if _alphas(given):
        given = Scene(survey, calibration, alpha=True)
    candidates = _candidates(table or LineTable.built_in(), given.band, _x_ray_source(given))
    scene = aligned(given, candidates)
    explanation = explain(scene, candidates)
    assignments = _assignments(scene, explanation)
    errors = (np.abs(scene.energy - given.energy) / scene.fwhm)[survey.rank <= 6]
    error = float(errors.max()) if explanation.verdicts else 0.0
    return Identification(
        _nuclides(scene, explanation.verdicts, assignments),
        {survey.peaks[peak].id: assignment for peak, assignment in assignments.items()},
        error,
        scene.calibration if error > 0.2 else None,
    )


def _alphas(scene: Scene) -> bool:
    """Gammas above 3 MeV never outweigh those below."""
    heavy = scene.survey.area[polyval(scene.survey.channel, scene.calibration) > 3000].sum()
    return bool(heavy > scene.survey.area[(scene.energy > 0.08 * scene.top) & (scene.energy <= 3000)].sum())


def _x_ray_source(scene: Scene) -> str:
    """Manganese's and silver's X-rays are taken for the sources that emit them only where they dominate."""
    largest = scene.energy[np.argmax(scene.survey.area)]
    return next((name for name, kev in _X_RAY_SOURCES.items() if abs(largest / kev - 1) < 0.03), "")


@functools.lru_cache(maxsize=128)
def _candidates(table: LineTable, band: Band, favoured: str) -> Candidates:
    costs = {source: cost for source in table.sources if (cost := _cost(source, band)) is not None}
    costs |= {source: 0.0 for source in costs if source.name == favoured}
    return Candidates(list(costs), list(costs.values()))


def _cost(source: Source, band: Band) -> float | None:
    if (source.kind == "alpha") != (band == "alpha") or not source.lines:
        return None
    if source.kind == "x_ray" and source.name in SHORT_LIVED_ELEMENTS:
        return None
    if source.kind == "x_ray" and band == "gamma":
        # Only hard X-rays get into a gamma detector, and mostly those of its shield.
        return source.rarity * 1.3 if source.leading[0].energy_kev > 22 else None
    if source.kind == "gamma" and band == "x_ray" and source.reference != "user":
        # X-rays alone are far more often fluorescence.
        return source.rarity + (0 if source.name in ("Am-241", "Co-57", "Ba-133") else 7)
    return source.rarity


def _assignments(scene: Scene, explanation: Explanation) -> dict[int, Assignment]:
    found: dict[int, Assignment] = {}
    largest: dict[int, float] = {}
    for verdict in explanation.verdicts:
        evidence = verdict.evidence
        columns = (evidence.peak, evidence.line, evidence.expected, evidence.owned)
        for peak, at, expected, owned in zip(*(column.tolist() for column in columns), strict=True):
            explains = owned or expected > 0.5 * scene.survey.area[peak]
            if explains and expected > largest.get(peak, 0):
                line, largest[peak] = evidence.source.lines[at], expected
                text = "annihilation" if line.origin == "annihilation" else line.emitter
                found[peak] = Assignment(text, line.origin, evidence.source.name, line.energy_kev)
    for peak, artifact in sorted(explanation.artifacts.items(), key=lambda item: -scene.survey.area[item[0]]):
        if largest.get(peak, 0) < 0.4 * scene.survey.area[peak]:
            made, area = _artifact(scene, artifact, found), scene.survey.area
            strangers = artifact.origin == "sum" and not made.nuclide and set(artifact.parents) <= set(found)
            if not (strangers and area[peak] > _RANDOM_SUMS * area[list(artifact.parents)].min()):
                found[peak] = made
    return found


def _artifact(scene: Scene, artifact: Artifact, found: Mapping[int, Assignment]) -> Assignment:
    if not artifact.parents:
        return Assignment(artifact.origin, artifact.origin, None, artifact.energy_kev)
    digits = 2 if scene.band == "x_ray" else 1
    parents = [found[at].line_kev if at in found else float(scene.energy[at]) for at in artifact.parents]
    text = "+".join(f"{energy:.{digits}f}" for energy in parents)
    owners = {found[at].nuclide if at in found else None for at in artifact.parents}
    energy = artifact.energy_kev + sum(parents) - float(scene.energy[list(artifact.parents)].sum())
    prefix = (
        f"{artifact.crystal} escape" if artifact.crystal else _PREFIXES.get(artifact.origin, artifact.origin)
    )
    nuclide = owners.pop() if len(owners) == 1 else None
    return Assignment(f"{prefix} {text}", artifact.origin, nuclide, round(energy, 3))


def _nuclides(
    scene: Scene, verdicts: Sequence[Verdict], assignments: Mapping[int, Assignment]
) -> tuple[Nuclide, ...]:
    expected = np.zeros(scene.energy.size)
    for verdict in verdicts:
        expected[verdict.evidence.peak] += verdict.evidence.expected
    found: dict[str, Nuclide] = {}
    for verdict in sorted(verdicts, key=lambda verdict: (-round(verdict.confidence, 3), -verdict.score)):
        evidence, source = verdict.evidence, verdict.evidence.source
        peaks = sorted(peak for peak, assignment in assignments.items() if assignment.nuclide == source.name)
        if not peaks or source.name in found:  # The shells of an element count as one.
            continue
        direct = [assignments[peak].text for peak in peaks if assignments[peak].origin == source.kind]
        alone = evidence.owned & (evidence.expected > 0.9 * expected[evidence.peak])
        clean = [
            CleanLine(scene.survey.peaks[evidence.peak[at]].id, evidence.energy[at], evidence.yields[at])
            for at in np.flatnonzero(alone & (source.kind != "x_ray"))
            if source.lines[evidence.line[at]].origin == source.kind and evidence.peak[at] in peaks
        ]
        found[source.name] = Nuclide(
            source.name,
            source.kind,
            round(verdict.confidence, 3),
            tuple(sorted(set(direct))),
            tuple(scene.survey.peaks[peak].id for peak in peaks),
            evidence.missing_kev,
            tuple(CleanLine(peak, float(energy), float(yields)) for peak, energy, yields in clean),
        )
    return tuple(found.values())
