"""The spectrum that a source leaves, in all the ways that a fit may mix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from online.kernels.layout import Floats
from online.kernels.response.layout import BACKSCATTER, CONTINUUM, ESCAPES, PARTS, PEAK, RIM, TAIL
from online.response.crystal import CHORDS_CM, deposits, rim, tail
from online.response.grid import EDGES_KEV, KEV, NODES, cumulative, looked_up, on_grid
from online.response.transport import backscattered, from_within, through

_BULK = "concrete", 40.0  # In g/cm2: a large sample, or a wall in between.
_LEAD = "Pb", 2.5  # A container, or an ore's own uranium.
_COUNTED = slice(int(np.searchsorted(KEV, 20.0)), None)
_HARD = int(np.searchsorted(KEV, 1000.0))
_EVEN_KEV = np.arange(0, KEV[-1] + 6, 6.0)  # Sums are convolved on these edges.
_MOST_PAIRS = 16
_NEGLIGIBLE = 1e-14
# Two photons give more light than one of their summed energy, so a sum lies up to this much higher.
_SUM_STRETCHES = 1.0, 1.04
_SUMS_USUAL, _SUMS_SPREAD = 0.015, 1.5  # The share of all photons that the crystal meets.


class Way(NamedTuple):
    """One way in which a source shows."""

    name: str
    lines: Floats
    """Unscattered photons, on the grid."""
    scattered: Floats | float = 0.0
    usual: float = 1.0
    """Its amount beside the source's other ways."""
    spread: float = 1.0
    """Of that amount's logarithm."""
    inside: bool = False
    """Whether these are not photons, but what is left in the crystal."""
    look: int = 0
    """If not 0, the source is also looked for with the ways of this number in the lead."""


@dataclass(frozen=True, eq=False)
class Template:
    name: str
    ways: Sequence[Way]
    material: str
    cost: float = 0.0
    """The log odds against meeting it."""
    share: tuple[float, float] = (0.15, 2.5)
    """Its usual share of a spectrum's counts, and the spread of that share's logarithm."""
    find_pairs: Callable[[], Floats] | None = None

    @cached_property
    def pairs(self) -> Floats:
        """Rows of two photons' energies and how often both are emitted. Their sums are the last ways."""
        pairs = self.find_pairs() if self.find_pairs else np.zeros((0, 3))
        return np.asarray(pairs[np.argsort(-pairs[:, 2])[:_MOST_PAIRS]])

    @cached_property
    def usual(self) -> Floats:
        return np.array([way.usual for way in self.ways] + [_SUMS_USUAL] * self._sum_ways)

    @cached_property
    def spread(self) -> Floats:
        return np.array([way.spread for way in self.ways] + [_SUMS_SPREAD] * self._sum_ways)

    @cached_property
    def spectra(self) -> Floats:
        """By way, chord, part and node. For each chord, the usual mix of the ways holds one count."""
        spectra = spectra_of(self.ways, self.material)
        total = np.maximum(self.usual[: len(self.ways)] @ counts_in(spectra), 1e-12)
        if self._sum_ways:
            below = cumulative(_sums(self.pairs, self.material))
            edges = (np.broadcast_to(EDGES_KEV / stretch, below.shape) for stretch in _SUM_STRETCHES)
            spectra = np.concatenate([spectra, [np.diff(looked_up(below, one)) for one in edges]])
        return np.asarray(spectra / total[:, None, None], dtype=np.float32)

    @cached_property
    def by_node(self) -> np.ndarray:
        """`spectra` by way and node."""
        return np.ascontiguousarray(self.spectra.reshape(len(self.spectra), -1, NODES).swapaxes(1, 2))

    @cached_property
    def ends(self) -> np.ndarray:
        """For each way, the node from which it is empty."""
        return np.asarray(NODES - np.argmax(self.by_node.max(axis=2)[:, ::-1] > 0, axis=1))

    @property
    def _sum_ways(self) -> int:
        return len(_SUM_STRETCHES) if len(self.pairs) else 0


def spectra_of(ways: Sequence[Way], material: str) -> np.ndarray:
    """By way, chord, part and node."""
    lines, scattered = (
        _single([way.lines for way in ways]),
        _single([way.scattered + np.zeros(NODES) for way in ways]),
    )
    photons, back = lines + scattered, _single(lines @ _backscattered())
    scatters = scattered.any(axis=1)
    spectra = np.zeros((len(ways), CHORDS_CM.size, PARTS, NODES), np.float32)
    for at, (peak, escapes, continuum, tails, rims) in enumerate(_matrices(material)):
        rows = spectra[:, at]
        rows[:, PEAK], rows[:, ESCAPES] = lines * peak, lines @ escapes
        partial = np.concatenate([photons, *back]) @ continuum
        rows[:, CONTINUUM] = partial[: len(ways)] + scattered * peak
        rows[scatters, CONTINUUM] += scattered[scatters] @ escapes
        rows[:, BACKSCATTER:] = (back * peak + partial[len(ways) :].reshape(back.shape)).swapaxes(0, 1)
        rows[:, TAIL], rows[:, RIM] = (photons * peak) @ tails, (lines * peak) @ rims
    for at, way in enumerate(ways):
        if way.inside:
            spectra[at] = 0
            spectra[at, :, PEAK], spectra[at, :, CONTINUUM] = lines[at], scattered[at]
    return spectra


def _single(values: ArrayLike) -> np.ndarray:
    """In single precision, and without what would make its products denormal, and so slow."""
    values = np.asarray(values, dtype=np.float32)
    return np.where(values < _NEGLIGIBLE, np.float32(0), values)


@lru_cache(maxsize=8)
def _matrices(material: str) -> list[tuple[np.ndarray, ...]]:
    """For each chord: its deposits, and where counts go from the tail and the rim."""
    shared = _single(tail()), _single(rim(material))
    return [(*map(_single, deposits(material, chord)), *shared) for chord in CHORDS_CM.tolist()]


@cache
def _backscattered() -> np.ndarray:
    return _single(backscattered())


def counts_in(spectra: Floats) -> Floats:
    """By way and chord: what the photons leave directly, above the usual discriminator."""
    return np.asarray(spectra[:, :, : CONTINUUM + 1, _COUNTED].sum(axis=(2, 3)))


def from_body(name: str, lines: Floats, body: tuple[str, float], usual: float, spread: float) -> Way:
    """The lines as they come out of a body that holds them, scaled so that hard ones keep their strength."""
    direct, scatter = from_within(*body)
    return Way(name, lines * direct / direct[_HARD], lines @ scatter / direct[_HARD], usual, spread)


def ways_of(gammas: Floats, x_rays: Floats, soft: Floats) -> list[Way]:
    """A source may be bare, in bulk or behind lead. Any wrapping takes its X-rays and soft lines first."""
    ways = [
        Way("bare", gammas, spread=1.3),
        from_body("bulk", gammas, _BULK, 0.15, 1.6)._replace(look=1),
        Way("shielded", gammas * through(*_LEAD), usual=0.05, spread=2.0, look=1),
    ]
    others = Way("X-rays", x_rays, usual=0.8, spread=1.2), Way("soft", soft, usual=0.4, spread=1.3)
    return ways + [way for way in others if way.lines.any()]


def _sums(pairs: Floats, material: str) -> Floats:
    """By chord, part and node: both photons of a decay, if both meet the crystal."""
    energies, which = np.unique(pairs[:, :2], return_inverse=True)
    first, second = which.reshape(-1, 2).T
    lines = np.array([on_grid(energy, 1.0) for energy in energies])
    spectra = np.zeros((CHORDS_CM.size, PARTS, NODES))
    for at, chord in enumerate(CHORDS_CM.tolist()):
        peak, _, continuum = deposits(material, chord)
        whole = lines @ peak
        spectra[at, PEAK] = on_grid(pairs[:, :2].sum(axis=1), pairs[:, 2] * whole[first] * whole[second])
        parts = cumulative(np.array([lines * peak, lines @ continuum]))
        even = np.diff(looked_up(parts, np.broadcast_to(_EVEN_KEV, (*parts.shape[:2], _EVEN_KEV.size))))
        sharp, broad = np.fft.rfft(even, 2 * even.shape[-1])
        product = (sharp[first] + broad[first]) * broad[second] + broad[first] * sharp[second]
        summed = np.maximum(np.fft.irfft(pairs[:, 2] @ product)[: _EVEN_KEV.size - 1], 0)
        below = np.interp(EDGES_KEV, _EVEN_KEV + _EVEN_KEV[1] / 2, cumulative(summed))
        spectra[at, CONTINUUM] = np.diff(below)
    return spectra
