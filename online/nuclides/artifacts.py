"""Peaks that the detector makes out of other peaks: escapes, sums, annihilation and scattering."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from online.nuclides.scene import Scene
from online.nuclides.sources import ELECTRON_KEV

# The crystal's element, its X-ray, its K edge, the highest parent and the largest share that escapes.
_SEMICONDUCTORS = (
    ("Si", 1.740, 1.84, 20, 0.03),
    ("Ge", 9.876, 11.1, 100, 0.2),
    ("Cd", 23.11, 26.7, 150, 0.25),
    ("Te", 27.38, 31.8, 150, 0.12),
)
_SCINTILLATORS = (("I", 28.5, 33.2, 130, 0.3),)

# These can fall almost anywhere, so meeting one says less.
VAGUE = ("sum", "backscatter", "compton_edge")


class Artifact(NamedTuple):
    origin: str
    energy_kev: float
    most: float
    """The largest area that is plausible."""
    parents: tuple[int, ...] = ()
    crystal: str = ""


def artifacts(scene: Scene) -> dict[int, Artifact]:
    """For each peak that could be one, the artifact that lies closest."""
    possible = list(_possible(scene)) if scene.band != "alpha" else []
    if not possible:
        return {}
    energy, most = np.array([(item.energy_kev, item.most) for item in possible]).T
    near = scene.nearest(energy)
    z = np.abs(energy - scene.energy[near]) / (1.3 * scene.sigma[near])
    fitting = np.flatnonzero(z < 2.5)
    found: dict[int, Artifact] = {}
    for at in sorted(fitting.tolist(), key=lambda at: z[at] + 2 * (possible[at].origin in VAGUE)):
        peak = int(near[at])
        if scene.survey.area[peak] <= most[at] and peak not in possible[at].parents:
            found.setdefault(peak, possible[at])
    return found


def _possible(scene: Scene) -> Iterator[Artifact]:
    energy, area = scene.energy.tolist(), scene.survey.area.tolist()
    if scene.top > ELECTRON_KEV:
        yield Artifact("annihilation", ELECTRON_KEV, np.inf)
    largest = np.argsort(-scene.survey.area).tolist()
    for at in np.flatnonzero((scene.energy > 1250) & (scene.survey.significance > 8)).tolist():
        # Small crystals lose the most: near 3 MeV their escape peaks outgrow the full one.
        most = area[at] * (0.01 + 0.6 * ((energy[at] - 2 * ELECTRON_KEV) / 1000) ** 2)
        yield Artifact("single_escape", energy[at] - ELECTRON_KEV, 0.5 * most, (at,))
        yield Artifact("double_escape", energy[at] - 2 * ELECTRON_KEV, most, (at,))
    for crystal, x_ray, edge, highest, share in _SCINTILLATORS if scene.scintillator else _SEMICONDUCTORS:
        if scene.band == "x_ray" or crystal in ("Ge", "I"):
            for at in largest[:4]:
                if edge < energy[at] < highest:
                    yield Artifact("x_ray_escape", energy[at] - x_ray, share * area[at], (at,), crystal)
    if scene.scintillator:
        yield from _scattering(scene)
    # With wide peaks, sums of many parents would fall on everything.
    parents = largest[: 3 if scene.scintillator else 5 if scene.band == "x_ray" else 12]
    for one, other in combinations_with_replacement(sorted(parents), 2):
        share = 0.03 if one == other or scene.band == "x_ray" else 0.15
        most = share * min(area[one], area[other])
        yield Artifact("sum", energy[one] + energy[other], most, (one, other))


def _scattering(scene: Scene) -> Iterator[Artifact]:
    """At a scintillator's resolution, the main line's backscatter and Compton edge look like peaks."""
    main = int(np.argmax(scene.survey.area * scene.energy))
    energy, area = float(scene.energy[main]), float(scene.survey.area[main])
    if energy > 400:
        back = energy / (1 + 2 * energy / ELECTRON_KEV)
        yield Artifact("backscatter", 1.05 * back, 0.4 * area, (main,))
        yield Artifact("compton_edge", energy - back - 0.6 * float(scene.fwhm[main]), 0.2 * area, (main,))
