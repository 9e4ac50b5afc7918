"""The line table's sources as templates for a whole spectrum."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from online.detector.cascades import ELECTRON_KEV, branches
from online.kernels.layout import Floats
from online.kernels.response.layout import WIDTH
from online.nuclides.priors import COMPANIES
from online.nuclides.sources import Source
from online.nuclides.table import LineTable
from online.response.ambient import SOIL, ambient, bremsstrahlung, own_activity
from online.response.crystal import USUAL_CRYSTAL
from online.response.grid import on_grid
from online.response.library import Library
from online.response.parameters import REFERENCE_KEV
from online.response.templates import Template, Way, ways_of

SOFT_KEV = 45.0  # A line below it depends on the wrapping as much as on the source.

_RAREST = 4.5  # A few broad peaks would fit one of the rarer hundreds by chance.
# Log odds. The table's rarities are for sharp peaks; with these, all sources' chances add up to about a half.
_BASE_COST, _RARITY_WEIGHT = 1.5, 1.5
_LINELESS_COST, _OWN_ACTIVITY_COST, _SECOND_SOURCE_COST = 5.0, 4.0, 1.0
_FLUORESCENT, _FLUORESCENCE_SHARE = ("Pb", "W", "Ba", "U"), (0.01, 1.5)  # Shields, walls and ores.
# Uranium, its ores and glazes; thoriated tungsten.
_PARTNERS, _PARTNER_FAVOUR = ({"U-238", "U-235"}, {"U-238", "U"}, {"Th-232", "W"}), 3.5
_COMPANY_FAVOUR = 2.0
# The peaks' width tells which crystal's own activity there may be. These are log odds.
_LANTHANUM_WIDTH = math.log(0.055 * REFERENCE_KEV)
_IF_SHARP, _IF_BROAD = {"LaBr3": 2.5, "La-138": -6.0, "LYSO": -6.0}, {"LaBr3": -6.0}
_SOFTEST_KEV, _SOFTEST_SUMMED_KEV, _RAREST_PAIR = 12.0, 20.0, 0.01


class SourceLibrary(Library):
    def __init__(self, table: LineTable, crystal: str | None, named: Sequence[Source]) -> None:
        material, self._any_crystal = crystal or USUAL_CRYSTAL, crystal is None
        self.natural = {name: table.named(name)[0] for name in SOIL}
        self.lead = table.named("Pb")[0]
        self.sources: dict[Template, Source] = {}
        for source in table.sources:
            if source.kind == "gamma" and (source.rarity <= _RAREST or source in named):
                photons = _photons(source)
                cost = _BASE_COST + _RARITY_WEIGHT * min(source.rarity, _RAREST)
                if np.any(photons):
                    pairs = functools.partial(_pairs, source)
                    self.sources[
                        Template(source.name, ways_of(*photons), material, cost, find_pairs=pairs)
                    ] = source
        for shell in (table.named(element)[0] for element in _FLUORESCENT):
            way = Way("fluorescence", on_grid(*shell.columns[:2]), spread=0.1)
            cost = _RARITY_WEIGHT * shell.rarity
            self.sources[Template(shell.name, [way], material, cost, _FLUORESCENCE_SHARE)] = shell
        positrons = [Way("annihilation", on_grid(ELECTRON_KEV, 1.0), spread=0.1)]
        others = [
            bremsstrahlung(material, _LINELESS_COST),
            Template("annihilation", positrons, material, _LINELESS_COST),
        ]
        for own in ("LaBr3", "LYSO"):
            if crystal in (own, None):
                others.append(own_activity(own, material, 0.0 if crystal else _OWN_ACTIVITY_COST))
        lines = {name: np.add(*_photons(source)[:2]) for name, source in self.natural.items()}
        super().__init__(ambient(lines, on_grid(*self.lead.columns[:2]), material), [*self.sources, *others])

    def favour(self, templates: Sequence[Template], detector: Floats) -> float:
        names = {one.name for one in templates if one in self.sources}
        together = sum(max(len(names & company) - quorum, 0) for quorum, company in COMPANIES)
        partners = sum(pair <= names for pair in _PARTNERS)
        second = len(names - set(SOIL)) > 1
        by_width = _IF_SHARP if detector[WIDTH] < _LANTHANUM_WIDTH else _IF_BROAD
        own = sum(by_width.get(one.name, 0.0) for one in templates) if self._any_crystal else 0.0
        return _PARTNER_FAVOUR * partners + _COMPANY_FAVOUR * together - _SECOND_SOURCE_COST * second + own


@functools.lru_cache(maxsize=8)
def library_of(table: LineTable, crystal: str | None, named: tuple[Source, ...] = ()) -> SourceLibrary:
    """`named` are in it however rare they are."""
    return SourceLibrary(table, crystal, named)


def rare_among(sources: Sequence[Source]) -> tuple[Source, ...]:
    return tuple(source for source in sources if source.kind == "gamma" and source.rarity > _RAREST)


def _photons(source: Source) -> list[Floats]:
    """Per decay, on the grid: the hard gammas, the hard X-rays, and the soft lines."""
    energy, yields, x_ray = source.columns[:3]
    soft = energy < SOFT_KEV
    return [
        on_grid(energy, yields * kind)
        for kind in (~soft * (1 - x_ray), ~soft * x_ray, soft * (energy > _SOFTEST_KEV))
    ]


def _pairs(source: Source) -> Floats:
    members = source.members or ((source, 1.0),)
    rows = [branch.pairs * (1, 1, share) for member, share in members for branch in branches(member.name)]
    pairs = np.concatenate([np.zeros((0, 3)), *rows])
    return np.asarray(pairs[(pairs[:, :2].min(axis=1) > _SOFTEST_SUMMED_KEV) & (pairs[:, 2] > _RAREST_PAIR)])
